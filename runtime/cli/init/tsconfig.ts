import { existsSync, statSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join, relative, resolve } from "node:path";
import jsonc from "jsonc-parser";
import { quote } from "../../base/argument-checks.js";
import { PerdureError } from "../../base/errors.js";
import { EditedFile, type Outcome } from "./edited-file.js";

interface Tsconfig {
  extends?: string | string[];
  compilerOptions?: { plugins?: ({ transform?: string } | null)[] };
  files?: unknown[];
  references?: unknown[];
}

const PLUGIN = { transform: "perdure/transformer" };

/** TypeScript 6 refuses to guess `rootDir`. */
const fresh = (root: string): string => `{
  "compilerOptions": {
    "target": "es2022",
    "module": "nodenext",
    "strict": true,
    "skipLibCheck": true,
    "sourceMap": true,
    "types": ["node"],
    "rootDir": "${root}",
    "outDir": "dist",
    "plugins": [{ "transform": "${PLUGIN.transform}" }]
  }${root === "." ? "" : `,\n  "include": ["${root}"]`}
}
`;

export function setUpTsconfig(path: string): Outcome {
  const file = new EditedFile(path);
  if (file.text === undefined) {
    const text = fresh(existsSync(join(dirname(path), "src")) ? "src" : ".");
    return { file, text, summary: "created", packages: ["@types/node"] };
  }
  const config = parse(file);
  if (config.files?.length === 0 && config.references?.length) {
    return {
      file,
      summary: "it only refers to other projects. Run perdure init --project for each that has workflows",
    };
  }
  const plugins = pluginsOf(path, config, []) ?? [];
  if (plugins.some((plugin) => plugin?.transform === PLUGIN.transform)) return { file, summary: "already set up" };
  const indent = /^[ \t]+(?=")/m.exec(file.text)?.[0] ?? "  ";
  const formattingOptions = { insertSpaces: !indent.includes("\t"), tabSize: indent.length, eol: "\n" };
  // At the front, where it can't come between a line and its comment. A list of its own hides an inherited one.
  const options = { formattingOptions, isArrayInsertion: true, getInsertionIndex: () => 0 };
  const edits = config.compilerOptions?.plugins
    ? jsonc.modify(file.text, ["compilerOptions", "plugins", 0], PLUGIN, options)
    : jsonc.modify(file.text, ["compilerOptions", "plugins"], [PLUGIN, ...plugins], options);
  return { file, text: jsonc.applyEdits(file.text, edits), summary: `added ${PLUGIN.transform}` };
}

function parse({ path, text = "" }: EditedFile): Tsconfig {
  const errors: jsonc.ParseError[] = [];
  const config = (jsonc.parse(text, errors, { allowTrailingComma: true, allowEmptyContent: true }) ?? {}) as Tsconfig;
  if (errors[0]) throw invalid(`${path}:${text.slice(0, errors[0].offset).split("\n").length} is not valid JSON`);
  const { compilerOptions = {} } = config;
  if (!isObject(config)) throw invalid(`${path} does not hold an object`);
  if (!isObject(compilerOptions)) throw invalid(`compilerOptions in ${path} is not an object`);
  if (!Array.isArray(compilerOptions.plugins ?? [])) throw invalid(`plugins in ${path} is not a list`);
  return config;
}

/** Those in effect: the file's own, else those of the last file that it extends and that has any. */
function pluginsOf(path: string, config: Tsconfig, chain: string[]): ({ transform?: string } | null)[] | undefined {
  if (config.compilerOptions?.plugins !== undefined) return config.compilerOptions.plugins;
  if (chain.includes(resolve(path))) throw invalid(`${path} extends itself`);
  for (const specifier of [config.extends ?? []].flat().reverse()) {
    const base = new EditedFile(relative(".", locate(String(specifier), path)));
    const plugins = pluginsOf(base.path, parse(base), [...chain, resolve(path)]);
    if (plugins) return plugins;
  }
  return undefined;
}

function locate(specifier: string, from: string): string {
  const require = createRequire(resolve(from));
  for (const candidate of [specifier, `${specifier}.json`, `${specifier}/tsconfig.json`]) {
    try {
      const path = /^\.\.?[/\\]/.test(candidate) ? resolve(dirname(from), candidate) : require.resolve(candidate);
      if (!/\.[cm]?js$/.test(path) && statSync(path).isFile()) return path;
    } catch {
      // The next spelling may exist.
    }
  }
  throw new PerdureError(
    "NOT_FOUND",
    `${from} extends ${quote(specifier)}, which was not found. Install your dependencies or correct it, and run this again.`,
  );
}

function isObject(value: unknown): boolean {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function invalid(problem: string): PerdureError {
  return new PerdureError("INVALID_ARGUMENT", `${problem}. Correct it, and run this again. Nothing was changed.`);
}
