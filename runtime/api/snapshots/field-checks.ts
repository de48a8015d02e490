// Checks of a snapshot's values, one at a time. Each names the place of what is wrong.
import { describe, escapeControls, quote } from "../../base/argument-checks.js";
import { preview } from "../../codec/index.js";
import { PerdureError } from "../../base/errors.js";
import { defaultLimits, limits } from "../../base/limits.js";
import type { Fields, Row } from "../../store/repair/snapshot-fields.js";

const MAX_INTEGER = 2 ** 31 - 1;
/** A note's key is an operation's id, which adds a little to a name. */
const LONGEST_KEY = defaultLimits.name + 128;
const NUL_OR_SURROGATE = /[\0\p{Surrogate}]/u;

const isText = (value: unknown): value is string => typeof value === "string" && !NUL_OR_SURROGATE.test(value);
const isKey = (value: unknown): boolean => isText(value) && Buffer.byteLength(value) <= LONGEST_KEY;
const between = (min: number, max: number) => (value: unknown) =>
  Number.isInteger(value) && (value as number) >= min && (value as number) <= max;

const KINDS: Record<string, [expected: string, fits: (value: unknown) => boolean]> = {
  name: ["a name", (value) => isKey(value) && value !== ""],
  key: ["a short string", isKey],
  text: ["a string", isText],
  payload: ["a stored value", (value) => isText(value) && isPayload(value)],
  flag: ["true or false", (value) => typeof value === "boolean"],
  count: ["a whole number from 0", between(0, MAX_INTEGER - 1)],
  limit: ["a whole number from 1", between(1, MAX_INTEGER)],
  integer: ["a whole number", between(-MAX_INTEGER - 1, MAX_INTEGER)],
  time: ["a number of milliseconds", between(Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER)],
  digest: ["a whole number from 0", between(0, Number.MAX_SAFE_INTEGER)],
};

export function damaged(problem: string): PerdureError {
  return new PerdureError(
    "INVALID_SNAPSHOT",
    `The snapshot can't be imported: ${problem}. Export the run again. Nothing was imported.`,
  );
}

export function parseJson(text: string, place: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw damaged(`${place} is not JSON (${escapeControls((error as Error).message).replaceAll("\n", " ")})`);
  }
}

export function checkObject(value: unknown, known: readonly string[], place: string): Row {
  if (typeof value !== "object" || value === null || Array.isArray(value)) throw misfit(place, "an object", value);
  const stray = Object.keys(value).find((key) => !known.includes(key));
  if (stray !== undefined) throw damaged(`${place} has the unknown field ${quote(stray)}`);
  return value as Row;
}

export function checkList(value: unknown, place: string): unknown[] {
  if (!Array.isArray(value)) throw misfit(place, "a list", value);
  return Array.from(value);
}

/** Gives a copy, with the fields in the format's order. */
export function checkRow(value: unknown, fields: Fields, place: string, others: readonly string[] = []): Row {
  const row = checkObject(value, [...Object.keys(fields), ...others], place);
  return Object.fromEntries(
    Object.entries(fields).map(([name, type]) => [name, checkField(row[name], type, `${place}.${name}`)]),
  );
}

export function checkRows(value: unknown, fields: Fields, place: string): Row[] {
  return checkList(value, place).map((row, index) => checkRow(row, fields, `${place}[${index}]`));
}

export function checkField(value: unknown, type: Fields[string], place: string): unknown {
  if (typeof type !== "string") {
    if (!type.includes(value as string)) throw misfit(place, `one of ${type.join(", ")}`, value);
    return value;
  }
  if (value === null && type.endsWith("?")) return value;
  if (type.startsWith("payload") && typeof value === "string" && Buffer.byteLength(value) > limits.payload) {
    throw new PerdureError(
      "LIMIT_EXCEEDED",
      `${place} of the snapshot is larger than limits.payload, ${limits.payload} bytes. Raise the limit. Nothing was imported.`,
    );
  }
  const [expected, fits] = KINDS[type.replace("?", "")]!;
  if (!fits(value)) throw misfit(place, expected, value);
  return value;
}

function misfit(place: string, expected: string, value: unknown): PerdureError {
  return damaged(`${place} must be ${expected}, but it is ${value === undefined ? "missing" : describe(value)}`);
}

/** Without decoding it, since this process may not have the classes. */
function isPayload(text: string): boolean {
  const shown = preview(text);
  return typeof shown !== "string" || !shown.startsWith("[unreadable: ") || text === JSON.stringify(shown);
}
