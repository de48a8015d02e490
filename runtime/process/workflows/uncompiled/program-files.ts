// The program's own source files. Node keeps no list of the ES modules that it has loaded, so imports are followed in
// the text. This only ever leads to a warning, and where it can't tell, it leaves a file out.
import { readdirSync, readFileSync, realpathSync, type Stats, statSync } from "node:fs";
import { dirname, join, resolve } from "node:path";

const SCRIPT = /(?<!\.d)\.[cm]?[jt]sx?$/;
const ENDINGS = [".ts", ".tsx", ".js", ".jsx", ".mts", ".mjs"];
const STATIC_IMPORT = /(?<=^|;)[ \t]*(import|export)\b(?!\s+type\b)(?:([\w$\s{},*]+?)\bfrom)?\s*["']([^"'\n]+)["']/gm;
/** Only a statement of the module itself, which is sure to be executed. */
const AWAITED_IMPORT = /^(?:(?:const|let|var) [^=;]+= )?await import\(\s*["']([^"'\n]+)["']/gm;
/** The aliases that Next.js and SvelteKit projects begin with, and only their bundlers know. */
const ALIASES: [RegExp, string][] = [
  [/^[@~]\//, "src/"],
  [/^[@~]\//, "./"],
  [/^[$#]lib\//, "src/lib/"],
];

/** Not node:module as imported, in which bundlers take `createRequire` for theirs to resolve. */
function requireFrom(file: string): NodeJS.Require {
  return process.getBuiltinModule("node:module").createRequire(file);
}

export function isOwnScript(file: string): boolean {
  return SCRIPT.test(file) && !/[\\/]node_modules[\\/]/.test(file);
}

export function readSource(file: string): string {
  try {
    return readFileSync(/* turbopackIgnore: true */ file, "utf8");
  } catch {
    return "";
  }
}

/** The main module, and all that `require` has loaded. */
export function loadedFiles(): string[] {
  const main = process.argv[1] && fileAt(resolve(process.argv[1]));
  return [...(main ? [main] : []), ...Object.keys(requireFrom(resolve("main.js")).cache ?? {})];
}

/** The module at a path that has no extension, or all those in the folder there. */
export function filesAt(path: string): string[] {
  const absolute = resolve(/* turbopackIgnore: true */ path);
  if (!stats(absolute)?.isDirectory()) return [fileAt(absolute) ?? []].flat();
  return readdirSync(/* turbopackIgnore: true */ absolute, { recursive: true, encoding: "utf8" })
    .filter((name) => !/\.(?:test|spec|stories)\./.test(name))
    .map((name) => join(absolute, name));
}

/** These files and those that they import, each with its text. `seen` are passed over, and added to. */
export function* withImports(roots: string[], seen: Set<string>): Generator<[file: string, text: string]> {
  const packages = new Map<string, string | undefined>();
  const files = new Set(roots);
  for (const file of files) {
    if (seen.has(file) || !isOwnScript(file)) continue;
    seen.add(file);
    const text = readSource(file);
    yield [file, text];
    for (const specifier of importsOf(text, /\.[cm]?tsx?$/.test(file))) {
      const isPath = specifier.startsWith(".");
      if (!isPath && !packages.has(specifier)) packages.set(specifier, resolveName(specifier, file));
      const found = isPath ? fileAt(resolve(dirname(file), specifier)) : packages.get(specifier);
      if (found) files.add(found);
    }
  }
}

function importsOf(text: string, isTypeScript: boolean): string[] {
  const imports = [...text.matchAll(STATIC_IMPORT)]
    .filter(([statement, keyword, names]) => {
      return !isTypeScript || keyword === "export" || !names || usesAValue(names, text.replace(statement, ""));
    })
    .map((match) => match[3]!);
  return [...imports, ...Array.from(text.matchAll(AWAITED_IMPORT), (match) => match[1]!)];
}

/** TypeScript drops an import that only types use, as in a client that starts a workflow by its name. */
function usesAValue(clause: string, code: string): boolean {
  const names = clause.replace(/\btype\s+[\w$]+(?:\s+as\s+[\w$]+)?|[\w$*]+\s+as\b/g, "").match(/[\w$]+/g) ?? [];
  return names.some((name) => {
    const word = name.replaceAll("$", "\\$");
    const use = `(?<![\\w$.]|typeof\\s+)${word}(?:\\(|\\.\\w+\\()|[(,[]\\s*${word}(?:\\.\\w+)?\\s*[,)\\]]`;
    return new RegExp(use).test(code);
  });
}

function resolveName(specifier: string, from: string): string | undefined {
  if (/^(?:perdure(?:\/|$)|[a-z]+:)/.test(specifier)) return undefined;
  for (const [alias, folder] of ALIASES) {
    const file = alias.test(specifier) && fileAt(resolve(/* turbopackIgnore: true */ specifier.replace(alias, folder)));
    if (file) return file;
  }
  try {
    // Under tsx and Bun, this knows the paths of tsconfig.json too.
    return requireFrom(from).resolve(specifier);
  } catch {
    return undefined;
  }
}

function fileAt(path: string): string | undefined {
  const stems = [path, path.replace(/\.[cm]?jsx?$/, ""), join(path, "index")];
  const candidates = [path, ...stems.flatMap((stem) => ENDINGS.map((ending) => stem + ending))];
  const file = candidates.find((candidate) => stats(candidate)?.isFile());
  return file && realpathSync(/* turbopackIgnore: true */ file);
}

function stats(path: string): Stats | undefined {
  try {
    return statSync(/* turbopackIgnore: true */ path, { throwIfNoEntry: false });
  } catch {
    return undefined;
  }
}
