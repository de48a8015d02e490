// People name their database in places that perdure does not read, and would get the default store without knowing.
import { existsSync } from "node:fs";
import { resolve } from "node:path";
import type { Source } from "./config-file.js";
import { type EnvValue, readEnvFiles } from "./env-file.js";
import { singleton } from "../base/process-singletons.js";

export const DEFAULT_STORE = ".perdure/perdure.db";

const DATABASE = "PERDURE_DATABASE_URL";
const SCHEMA = "PERDURE_SCHEMA";
const MISSPELLED = /^PERDURE_*(DB|DATA_?BASE|POSTGRES|PG|SQLITE|STORE|URL)/i;
const MISNAMED = ["perdure.json", ...["jsonc", "js", "mjs", "cjs", "ts"].map((end) => `perdure.config.${end}`)];

const state = singleton("storeChoice", () => ({ isCommand: false }));

/** A program loads `.env` for itself, if it wants to. A command has nobody to do that for it. */
export function allowEnvFile(): void {
  state.isCommand = true;
}

/**
 * For when neither the options nor the environment name a database. `configured` is what the configuration file names.
 * A store that is in use is never left for the one in `.env`.
 */
export function lookForStore(configured: unknown): { source?: Source; notice?: string } {
  const files = readEnvFiles();
  const named = files.get(DATABASE);
  const isNew = configured === undefined && !existsSync(DEFAULT_STORE);
  if (named && isNew && state.isCommand) {
    return { source: sourceOf(named, files.get(SCHEMA)), notice: `Using ${DATABASE} from ${named.file}.` };
  }
  if (named && named.value !== (configured ?? DEFAULT_STORE)) {
    const store = configured === undefined ? DEFAULT_STORE : "the one in perdure.config.json";
    const remedy = state.isCommand
      ? "Export the variable, or give --database"
      : `Export the variable, or load that file, as node --env-file=${named.file} does`;
    return { notice: `${DATABASE} in ${named.file} is not used: the store is ${store}. ${remedy}.` };
  }
  if (configured !== undefined) return {};
  if (/[\\/]\.next[\\/]standalone(?:[\\/]|$)/.test(process.cwd())) {
    return { notice: `The next build deletes ${resolve(DEFAULT_STORE)}, with every run in it. Set ${DATABASE}.` };
  }
  const variables = [...Object.keys(process.env).filter((name) => process.env[name]?.trim()), ...files.keys()];
  const unread =
    variables.find((name) => MISSPELLED.test(name)) ??
    MISNAMED.find((name) => existsSync(name)) ??
    variables.find((name) => name === "DATABASE_URL" && isNew && state.isCommand);
  if (unread === undefined || named) return {};
  const remedy = `To use another, set ${DATABASE}, or "database" in perdure.config.json.`;
  return { notice: `${unread} is not read: the store is ${DEFAULT_STORE}. ${remedy}` };
}

function sourceOf(database: EnvValue, schema: EnvValue | undefined): Source {
  return {
    values: { database: database.value, schema: process.env[SCHEMA]?.trim() ? undefined : schema?.value },
    locate: ([key]) => (key === "schema" ? `${SCHEMA} in ${schema?.file}` : `${DATABASE} in ${database.file}`),
  };
}
