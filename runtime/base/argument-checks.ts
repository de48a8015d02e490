import { defaultLimits, limits } from "./limits.js";
import { hidePasswords } from "./hide-passwords.js";
import { PerdureError } from "./perdure-error.js";

const MAX_INTEGER = 2 ** 31 - 1;
const QUOTED_LENGTH = 80;
const SEARCHED_LENGTH = 4096;
/** With the `u` flag a surrogate matches only when it is not half of a pair. */
const NUL_OR_SURROGATE = /[\0\p{Surrogate}]/u;
/** What a terminal acts on, or what changes the direction or the line of the text around it. */
const CONTROL = /[\p{Control}\p{Surrogate}\p{Bidi_Control}\u2028\u2029]/gu;

/** Makes text safe to print. Line feeds stay. */
export function escapeControls(text: string): string {
  return text.replace(CONTROL, (char) =>
    char === "\n" ? char : `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** A user's text as it stands in a message: in double quotes, on one line, short, and with no database password. */
export function quote(whole: string): string {
  const text = hidePasswords(whole.slice(0, SEARCHED_LENGTH));
  const shown = text.length > QUOTED_LENGTH ? `${text.slice(0, QUOTED_LENGTH).replace(/\p{Surrogate}$/u, "")}…` : text;
  return escapeControls(JSON.stringify(shown));
}

/** Any value as it stands in a message. It never shows what an object holds. */
export function describe(value: unknown): string {
  if (typeof value === "string") return quote(value);
  if (typeof value === "bigint") return "a bigint";
  if (typeof value === "function" || typeof value === "symbol") return `a ${typeof value}`;
  if (typeof value !== "object" || value === null) return String(value);
  if (value instanceof Date) return "a Date";
  if (value instanceof Promise) return "a promise";
  return Array.isArray(value) ? "an array" : "an object";
}

export function invalid(what: string, expected: string, value: unknown): PerdureError {
  return new PerdureError("INVALID_ARGUMENT", `${what} must be ${expected}, but it is ${describe(value)}.`);
}

export function checkOptions(options: unknown, known: readonly string[], what: string): void {
  if (options === undefined) return;
  // An array, a Date or a forgotten promise has no unknown keys, and would pass for "no options".
  if (Object.prototype.toString.call(options) !== "[object Object]") throw invalid(what, "an object", options);
  for (const key of Object.keys(options as object)) {
    if (known.includes(key)) continue;
    const choices = known.length === 0 ? "It takes none." : `The options are: ${known.join(", ")}.`;
    throw new PerdureError(
      "INVALID_ARGUMENT",
      `Unknown option ${quote(key)} in ${what}.${hint(key, known)} ${choices}`,
    );
  }
}

export function checkName(value: unknown, what: string, limit = limits.name): string {
  if (typeof value !== "string" || value === "") throw invalid(what, "a string that is not empty", value);
  // A UTF-16 unit is at most three bytes, so short names need no count.
  if (value.length * 3 > limit && Buffer.byteLength(value) > limit) {
    throw new PerdureError(
      "LIMIT_EXCEEDED",
      `${what} is longer than limits.name, ${limit} bytes: ${quote(value)}. Use a shorter one, such as its hash.`,
    );
  }
  if (NUL_OR_SURROGATE.test(value)) throw invalid(what, "text with no NUL and no half of a surrogate pair", value);
  return value;
}

/** For a call that throws at once, with no entry: in a workflow it must not depend on this process's limit. */
export function checkReference(value: unknown, what: string): string {
  return checkName(value, what, defaultLimits.name);
}

export function checkInteger(value: unknown, what: string, min: number): number {
  if (typeof value === "number" && Number.isInteger(value) && value >= min && value <= MAX_INTEGER) return value + 0;
  throw invalid(what, `a whole number from ${min} to ${MAX_INTEGER}`, value);
}

export function checkBoolean(value: unknown, what: string): boolean {
  if (typeof value !== "boolean") throw invalid(what, "true or false", value);
  return value;
}

export function checkFunction(value: unknown, what: string): void {
  if (typeof value !== "function") throw invalid(what, "a function", value);
}

export function checkOneOf<T extends string>(value: unknown, choices: readonly T[], what: string): T {
  if (choices.includes(value as T)) return value as T;
  const error = `${what} must be one of ${choices.map(quote).join(", ")}, but it is ${describe(value)}.`;
  throw new PerdureError("INVALID_ARGUMENT", typeof value === "string" ? error + hint(value, choices) : error);
}

/** Names the nearest choice, when it is near enough to be what was meant. */
export function hint(word: string, choices: readonly string[]): string {
  if (word.length > QUOTED_LENGTH) return "";
  const typed = word.toLowerCase();
  let nearest: string | undefined;
  let least = Infinity;
  for (const choice of choices) {
    const known = choice.toLowerCase();
    const distance = editDistance(typed, known);
    const overlaps = Math.min(typed.length, known.length) > 3 && (typed.includes(known) || known.includes(typed));
    if (distance < least && (overlaps || distance <= Math.ceil(known.length / 2.5)))
      [nearest, least] = [choice, distance];
  }
  return nearest === undefined ? "" : ` Did you mean ${quote(nearest)}?`;
}

function editDistance(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, index) => index);
  for (let i = 0; i < from.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < to.length; j++) {
      next.push(Math.min(next[j]! + 1, row[j + 1]! + 1, row[j]! + (from[i] === to[j] ? 0 : 1)));
    }
    row = next;
  }
  return row[to.length]!;
}
