import { readFileSync } from "node:fs";
import { buffer } from "node:stream/consumers";
import { parse, type ParseError, printParseErrorCode } from "jsonc-parser";
import { fromJson } from "../api/runs/pasted-ids.js";
import { escapeControls, quote } from "../base/argument-checks.js";
import { inWords } from "../config/config-file.js";
import { type ErrorCode, PerdureError } from "../base/errors.js";
import { decodeText } from "../base/text-file.js";

const FILE_PROBLEMS: Record<string, string> = {
  ENOENT: "it or its folder does not exist",
  EISDIR: "it is a folder",
  EACCES: "this user may not",
};

export function fileProblem(path: string, verb: "read" | "written", cause: unknown): PerdureError {
  const { code = "", message } = cause as NodeJS.ErrnoException;
  const problem = `The file ${quote(path)} can't be ${verb}: ${FILE_PROBLEMS[code] ?? message}.`;
  return new PerdureError("INVALID_ARGUMENT", problem, { cause });
}

export function nameOfInput(path: string): string {
  return path === "-" ? "Standard input" : `The file ${quote(path)}`;
}

/** A file's text, or for "-" that of standard input. */
export async function readInput(path: string): Promise<string> {
  let bytes: Buffer;
  try {
    bytes = path === "-" ? await buffer(process.stdin) : readFileSync(path);
  } catch (cause) {
    throw fileProblem(path, "read", cause);
  }
  return decodeText(bytes, nameOfInput(path));
}

export function parseJson(text: string, what: string, remedy: string, code: ErrorCode = "INVALID_ARGUMENT"): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new PerdureError(code, `${what} is ${text.trim() ? `not valid JSON${faultIn(text)}` : "empty"}. ${remedy}`);
  }
}

/** Node's own message often has no position, and may quote the text, which may hold a secret. */
function faultIn(text: string): string {
  const errors: ParseError[] = [];
  try {
    parse(text, errors, { disallowComments: true });
  } catch {
    // It is nested too deeply for this parser.
  }
  if (errors[0] === undefined) return "";
  const lines = text.slice(0, errors[0].offset).split("\n");
  const isTrailingComma = /^[\]}]/.test(text.slice(errors[0].offset)) && lines.join("").trimEnd().endsWith(",");
  const problem = isTrailingComma
    ? "a comma before the closing bracket"
    : inWords(printParseErrorCode(errors[0].error));
  return `, at line ${lines.length}, column ${lines.at(-1)!.length + 1}: ${problem}`;
}

/** The JSON in a file, or for "-" on standard input. */
export async function readValue(path: string): Promise<unknown> {
  return parseValue(await readInput(path), nameOfInput(path), "JSON has double quotes, and no comments.");
}

/** JSON that a person typed, in which a long number is probably an id that must not be rounded. */
function parseValue(text: string, what: string, remedy: string): unknown {
  const value = parseJson(text, what, remedy);
  const numbers = text.replace(/"(?:[^"\\]+|\\.)*"/g, "").match(/-?\d[\d.eE+-]*/g) ?? [];
  const rounded = numbers.find((one) => (/^-?\d+$/.test(one) ? !Number.isSafeInteger(+one) : !Number.isFinite(+one)));
  if (rounded === undefined) return value;
  throw new PerdureError(
    "INVALID_ARGUMENT",
    `${what} has the number ${rounded}, which JavaScript can't hold exactly. Put it in double quotes, as a string.`,
  );
}

/** JSON, or else plain text. What begins like JSON and is not is a mistake. */
export function parseArgument(text: string, what: string): unknown {
  const isJson = /^\s*[[{"]|^(true|false|null|-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?)$/.test(text);
  return isJson ? parseValue(text, what, "Check its quotes, and that the shell has left them in.") : text;
}

/** The words of a command, or else the array in its --input. */
export async function readArguments(words: string[], file: string | undefined): Promise<unknown[]> {
  if (file === undefined) return words.map((word, index) => parseArgument(word, `Argument ${index + 1}`));
  if (words.length > 0) throw new PerdureError("INVALID_ARGUMENT", "Give the arguments or --input, not both.");
  const args = await readValue(file);
  if (Array.isArray(args)) return args;
  throw new PerdureError("INVALID_ARGUMENT", `${nameOfInput(file)} must hold the array of arguments. Put it in [ ].`);
}

/** An id as a line for `readIds`. One that a line could not hold, or that could be misread, is a JSON string. */
export function idLine(id: string): string {
  const isPlain = id === escapeControls(id).trim() && !id.includes("\n") && fromJson(id) === undefined;
  return isPlain ? id : JSON.stringify(id);
}

/** The ids given, or for "-" those on the lines of standard input. */
export async function readIds(ids: string[]): Promise<string[]> {
  if (ids.length !== 1 || ids[0] !== "-") return ids;
  const lines = (await readInput("-")).split("\n").filter((line) => line.trim() !== "");
  return lines.map((line) => fromJson(line) ?? line);
}
