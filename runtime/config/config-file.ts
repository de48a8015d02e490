import { createRequire } from "node:module";
import type * as Jsonc from "jsonc-parser";
import { quote } from "../base/argument-checks.js";
import { PerdureError } from "../base/errors.js";
import { readTextFile } from "../base/text-file.js";

const NAME = "perdure.config.json";

/** Settings from one place, not yet checked. */
export interface Source {
  values: unknown;
  /** Names the setting at a path, and where it was set, for an error. The line is that of `at`, if given. */
  locate(path: string[], at?: string[]): string;
}

/** The configuration file of the working directory, if there is one. */
export function readConfigFile(): Source | undefined {
  const text = read();
  if (text === undefined) return undefined;
  const jsonc = loadParser();
  if (jsonc === undefined) return { values: withoutSchema(parseStrictly(text)), locate: (path) => place(path, NAME) };

  const lineAt = (offset: number): string => `${NAME}:${text.slice(0, offset).split("\n").length}`;
  const errors: Jsonc.ParseError[] = [];
  const tree = jsonc.parseTree(text, errors, { allowTrailingComma: true });
  // A file that was cut to nothing must not send runs to the default store.
  if (tree === undefined && text.trim() === "") throw invalid(`${NAME} is empty. Write {} in it, or remove it.`);
  if (tree === undefined || errors[0] !== undefined) {
    const { error, offset } = errors[0]!;
    // The text itself is not shown: the line may hold a password.
    throw invalid(`${lineAt(offset)} is not valid JSON: ${inWords(jsonc.printParseErrorCode(error))}.`);
  }
  refuseRepeatedKeys(tree, lineAt);
  const values = withoutSchema(jsonc.getNodeValue(tree));
  return {
    values,
    locate: (path, at = path) => place(path, lineAt((jsonc.findNodeAtLocation(tree, at) ?? tree).offset)),
  };
}

export function place(path: string[], source: string): string {
  return path.length === 0 ? source : `${path.join(".")} in ${source}`;
}

/** A name such as CommaExpected, from the JSON parser. */
export function inWords(name: string): string {
  return name.replace(/(?<=.)[A-Z]/g, " $&").toLowerCase();
}

/** `$schema` is for editors. */
function withoutSchema(values: unknown): unknown {
  if (typeof values === "object" && values !== null) Reflect.deleteProperty(values, "$schema");
  return values;
}

function read(): string | undefined {
  try {
    return readTextFile(NAME);
  } catch (cause) {
    if (cause instanceof PerdureError) throw cause;
    const { code } = cause as NodeJS.ErrnoException;
    if (code === "ENOENT") return undefined;
    throw invalid(`${NAME} can't be read (${code}). Make it a file that this user may read, or remove it.`, { cause });
  }
}

/** Loaded on demand, since most programs have no such file. A bundle may have left it behind. */
function loadParser(): typeof Jsonc | undefined {
  try {
    return createRequire(import.meta.url)("jsonc-parser") as typeof Jsonc;
  } catch {
    return undefined;
  }
}

function parseStrictly(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw invalid(
      `${NAME} is not valid JSON. Beside a bundle, it can have comments only if jsonc-parser is installed.`,
    );
  }
}

function refuseRepeatedKeys(node: Jsonc.Node, lineAt: (offset: number) => string): void {
  if (node.type !== "object") return;
  const seen = new Set<string>();
  for (const property of node.children ?? []) {
    const [key, value] = property.children as [Jsonc.Node, Jsonc.Node];
    if (seen.has(key.value)) throw invalid(`${lineAt(key.offset)} sets ${quote(key.value)} a second time. Keep one.`);
    seen.add(key.value);
    refuseRepeatedKeys(value, lineAt);
  }
}

function invalid(message: string, options?: ErrorOptions): PerdureError {
  return new PerdureError("INVALID_ARGUMENT", message, options);
}
