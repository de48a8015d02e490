import { readFileSync, statSync } from "node:fs";
import util from "node:util";
import { PerdureError } from "../base/errors.js";
import { readTextFile } from "../base/text-file.js";

/** The first that sets a variable wins, as in the frameworks that read both. */
const NAMES = [".env.local", ".env"];

export interface EnvValue {
  file: string;
  value: string;
}

/** What the `.env` files of the working directory say. Nothing is put into the environment. */
export function readEnvFiles(): Map<string, EnvValue> {
  const variables = new Map<string, EnvValue>();
  for (const file of NAMES) {
    for (const [name, value] of Object.entries(parse(file))) {
      if (value.trim() && !variables.has(name)) variables.set(name, { file, value: value.trim() });
    }
  }
  return variables;
}

/** The file is the application's, so nothing in it may stop perdure. It may even be a folder, or a secret store's pipe. */
function parse(file: string): Record<string, string> {
  try {
    if (!statSync(file).isFile()) return {};
    // Node 20's parser takes a line that sets nothing, and any indentation, as part of the next name.
    const assignments = read(file).match(/(?<=^[ \t]*(?:export[ \t]+)?)\w+[ \t]*=.*/gm) ?? [];
    return Object.assign({}, ...assignments.map((line) => util.parseEnv(`${line.replace(/\s*=\s*/, "=")}\n`)));
  } catch {
    return {};
  }
}

function read(file: string): string {
  try {
    return readTextFile(file);
  } catch (error) {
    if (!(error instanceof PerdureError)) throw error;
    // In some code page. A value that is not ASCII is refused later, for its replacement character.
    return readFileSync(file, "utf8");
  }
}
