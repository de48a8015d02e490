import { existsSync, readFileSync } from "node:fs";
import { createRequire, isBuiltin } from "node:module";
import { dirname, join, relative, resolve, sep } from "node:path";
import type * as tsconfig from "get-tsconfig";
import { type PathConditionsMap, resolveImports } from "resolve-pkg-maps";
import { resolveSource } from "../../loader/resolve.js";

/** What the nearest tsconfig.json or jsconfig.json says, with the projects that it refers to. */
interface Settings {
  aliases: ((specifier: string) => string[])[];
  /** Where a build puts its output, and where the sources of that may be. */
  builds: { output: string; sources: string[] }[];
}

const require = createRequire(import.meta.url);

/** Finds the project's file that a specifier means. It serves one lint: what it has read may be edited after that. */
export class Resolver {
  readonly #found = new Map<string, string | undefined>();
  readonly #settings = new Map<string, Settings>();
  readonly #reads = new Map<string, string>();

  /** Nothing for a package, and for what is missing or is no script. */
  find(specifier: string, importer: string): string | undefined {
    if (specifier === "perdure" || isBuiltin(specifier)) return undefined;
    const folder = dirname(importer);
    const key = `${folder}\0${specifier}`;
    if (!this.#found.has(key)) this.#found.set(key, firstScript(this.#candidates(specifier, folder)));
    return this.#found.get(key);
  }

  #candidates(specifier: string, folder: string): string[] {
    if (/^\.\.?(\/|$)/.test(specifier)) return [resolve(folder, specifier)];
    try {
      const { aliases, builds } = this.#settingsOf(folder);
      const aliased = aliases.flatMap((alias) => alias(specifier));
      const imported = specifier.startsWith("#") ? packageImports(specifier, folder) : [];
      return [...aliased, ...imported.flatMap((path) => [...sourcesOfBuilt(path, builds), path])];
    } catch {
      // The settings are broken, which the compiler reports.
      return [];
    }
  }

  #settingsOf(folder: string): Settings {
    if (this.#settings.has(folder)) return this.#settings.get(folder)!;
    const path = ["tsconfig.json", "jsconfig.json"].map((name) => join(folder, name)).find(existsSync);
    const settings =
      path || folder === dirname(folder) ? readSettings(path, this.#reads) : this.#settingsOf(dirname(folder));
    this.#settings.set(folder, settings);
    return settings;
  }
}

function firstScript(candidates: string[]): string | undefined {
  for (const candidate of candidates) {
    // As TypeScript reads it, whatever the importer's language: with any ending, and the source before its build.
    const path = resolveSource(candidate, "importer.ts");
    if (path)
      return /(?<!\.d)\.[cm]?[jt]sx?$/.test(path) && !path.split(sep).includes("node_modules") ? path : undefined;
  }
  return undefined;
}

function readSettings(path: string | undefined, reads: Map<string, string>): Settings {
  if (!path) return { aliases: [], builds: [] };
  const { parseTsconfig, createPathsMatcher } = require("get-tsconfig") as typeof tsconfig;
  const read = (file: string): tsconfig.TsConfigResult => ({ path: file, config: parseTsconfig(file, reads) });
  const main = read(path);
  const referred = (main.config.references ?? [])
    .map((reference) => resolve(dirname(path), reference.path))
    .filter((file) => file.endsWith(".json") && existsSync(file));
  const projects = [main, ...referred.map(read)];
  return {
    aliases: projects.flatMap((project) => createPathsMatcher(project) ?? []),
    builds: projects.flatMap(({ path: file, config }) => {
      const { outDir, rootDir } = config.compilerOptions ?? {};
      const sources = (rootDir ? [rootDir] : ["src", "."]).map((source) => resolve(dirname(file), source));
      return outDir ? { output: resolve(dirname(file), outDir), sources } : [];
    }),
  };
}

/** What `imports` in the nearest package.json gives for `#name`. */
function packageImports(specifier: string, folder: string): string[] {
  const manifest = join(folder, "package.json");
  if (!existsSync(manifest)) return folder === dirname(folder) ? [] : packageImports(specifier, dirname(folder));
  const { imports } = JSON.parse(readFileSync(manifest, "utf8").replace(/^\uFEFF/, "")) as {
    imports?: PathConditionsMap;
  };
  try {
    const targets = imports ? resolveImports(imports, specifier, ["node", "import", "require"]) : [];
    return targets.filter((target) => target.startsWith("./")).map((target) => join(folder, target));
  } catch {
    // It has no such entry.
    return [];
  }
}

function sourcesOfBuilt(path: string, builds: Settings["builds"]): string[] {
  return builds
    .filter(({ output }) => path.startsWith(output + sep))
    .flatMap(({ output, sources }) => sources.map((source) => join(source, relative(output, path))));
}
