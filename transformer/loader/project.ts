import { existsSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join, sep } from "node:path";
import type * as tsconfig from "get-tsconfig";
import type { Format } from "../rules/emitter.js";
import { readUnicode } from "./source-text.js";

/** What a file's tsconfig.json and package.json say about it. */
export interface Project {
  compilerOptions: tsconfig.TsConfigJson.CompilerOptions;
  /** The paths that `paths` and `baseUrl` give for a specifier. */
  aliases(specifier: string): string[];
  /** Absent where neither file says, and each file's syntax decides. */
  format?: Format;
}

/** get-tsconfig reads as UTF-8, and finds no settings at all in UTF-16. It asks its cache first, so that reads for it. */
class Reads extends Map<string, unknown> {
  override get(key: string): unknown {
    const file = /^readFileSync:(.*):utf8$/s.exec(key)?.[1];
    if (file !== undefined && !this.has(key)) this.set(key, readUnicode(file));
    return super.get(key);
  }
}

const projects = new Map<string, Project>();
const reads = new Reads();

export function projectOf(filename: string): Project {
  const folder = dirname(filename);
  if (!projects.has(folder)) projects.set(folder, readProject(folder));
  return projects.get(folder)!;
}

function readProject(folder: string): Project {
  const { getTsconfig, createPathsMatcher } = createRequire(import.meta.url)("get-tsconfig") as typeof tsconfig;
  // The application's tsconfig.json is not its dependencies'.
  const found = folder.split(sep).includes("node_modules") ? null : getTsconfig(folder, "tsconfig.json", reads);
  const compilerOptions = found?.config.compilerOptions ?? {};
  const emitsCommonJs = /^(?:commonjs|node)/i.test(compilerOptions.module ?? "");
  return {
    compilerOptions,
    aliases: (found && createPathsMatcher(found)) ?? (() => []),
    format: packageType(folder) ?? (emitsCommonJs ? "commonjs" : undefined),
  };
}

function packageType(folder: string): Format | undefined {
  const manifest = join(folder, "package.json");
  if (!existsSync(manifest)) return folder === dirname(folder) ? undefined : packageType(dirname(folder));
  const { type } = JSON.parse(readFileSync(manifest, "utf8").replace(/^\uFEFF/, "")) as { type?: string };
  return type === "module" || type === "commonjs" ? type : undefined;
}
