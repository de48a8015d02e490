import { statSync } from "node:fs";
import { isBuiltin } from "node:module";
import { dirname, extname, isAbsolute, join, resolve } from "node:path";
import { projectOf } from "./project.js";

/** Files that Node can't run as they are. */
export function needsStripping(filename: string): boolean {
  return /\.(?:[cm]?ts|[jt]sx)$/.test(filename);
}

/** The file that a specifier means as TypeScript reads it, or nothing where Node's own rules are to decide. */
export function resolveSource(specifier: string, parent: string): string | undefined {
  const isPath = /^\.\.?(?:[/\\]|$)/.test(specifier) || isAbsolute(specifier);
  const path = resolve(dirname(parent), specifier);
  if (!needsStripping(parent)) return isPath && !isFile(path) ? sourcesOf(path).find(isFile) : undefined;
  if (isPath) return candidatesFor(path).find(isFile);
  const { aliases, compilerOptions } = projectOf(parent);
  // With `baseUrl`, a folder src/events/ would hide Node's own module. Only an alias that names it is meant to.
  if (isBuiltin(specifier) && !Object.keys(compilerOptions.paths ?? {}).some((alias) => names(alias, specifier))) {
    return undefined;
  }
  // Nor does a script or a database that is called like a package hide that.
  return aliases(specifier)
    .flatMap(candidatesFor)
    .find((file) => extname(file) !== "" && isFile(file));
}

function names(alias: string, specifier: string): boolean {
  return alias === specifier || (alias.endsWith("/*") && specifier.startsWith(alias.slice(0, -1)));
}

/** The source comes first, so that a stale build beside it is not what runs. */
function candidatesFor(path: string): string[] {
  const completed = [path, join(path, "index")].flatMap((stem) =>
    [".ts", ".tsx", ".js", ".jsx"].map((end) => stem + end),
  );
  return [...sourcesOf(path), path, ...completed];
}

function sourcesOf(path: string): string[] {
  const [, stem, variant] = /^(.*)\.([cm]?)jsx?$/.exec(path) ?? [];
  if (stem === undefined) return [];
  return variant ? [`${stem}.${variant}ts`] : [`${stem}.ts`, `${stem}.tsx`];
}

function isFile(path: string): boolean {
  try {
    return statSync(path, { throwIfNoEntry: false })?.isFile() === true;
  } catch {
    // Such as a path that goes through a file.
    return false;
  }
}
