// One statement of a user's, run as Postgres would run it, or refused. Left to itself SQLite reads a missing value as NULL.
import { quote } from "../../base/argument-checks.js";
import { PerdureError } from "../../base/errors.js";
import type { SqlStatement } from "../user-sql/split-statements.js";
import { bindable } from "./connection.js";
import type { Handle } from "./driver.js";

export interface Result {
  rows: unknown[];
  rowCount: number | null;
}

export function runStatement(handle: Handle, statement: SqlStatement, values: unknown[]): Result {
  const parameters = bind(statement, values);
  const before = changes(handle).total;
  const rows = handle.prepare(statement.text).all(...parameters);
  const { total, last } = changes(handle);
  return { rows: rows.map(plainRow), rowCount: total > before ? last : rows.length };
}

export function badQuery(text: string, problem: string): PerdureError {
  return new PerdureError("INVALID_ARGUMENT", `The query ${quote(text)} ${problem}`);
}

function bind({ text, tokens }: SqlStatement, values: unknown[]): unknown[] {
  const places = tokens.filter((token) => /^(\?|[$:@].)/.test(token));
  const named = places.find((place) => !/^(\?\d*|\$\d+)$/.test(place));
  if (named !== undefined) {
    // SQLite's own way: names, and one object that has their values.
    const given = isPlainObject(values[0]) ? Object.keys(values[0]).map((key) => key.toLowerCase()) : [];
    if (places.every((place) => place === "?" || given.includes(place) || given.includes(place.slice(1))))
      return values.map(bindable);
    throw badQuery(
      text,
      `has no value for ${quote(named)}. Write $1, $2…, and on SQLite cast($1 as type) for $1::type.`,
    );
  }
  let wanted = 0;
  for (const place of places) wanted = place === "?" ? wanted + 1 : Math.max(wanted, Number(place.slice(1)));
  if (wanted !== values.length) throw badQuery(text, `takes ${wanted} values, but was given ${values.length}.`);
  const bound = values.map((value, index) => bindValue(value, index, text));
  if (!places.some((place) => place.startsWith("$"))) return bound;
  const unused = bound.findIndex((_, index) => !places.includes(`$${index + 1}`));
  if (unused >= 0 || places.some((place) => !/^\$[1-9]/.test(place)))
    throw badQuery(text, `must use each of $1 to $${wanted}, and no other kind of parameter.`);
  return [Object.fromEntries(bound.map((value, index) => [`$${index + 1}`, value]))];
}

function bindValue(value: unknown, index: number, text: string): unknown {
  if (Array.isArray(value) || Number.isNaN(value) || typeof value === "function" || typeof value === "symbol") {
    const what = Array.isArray(value) ? "an array" : typeof value === "number" ? "NaN" : `a ${typeof value}`;
    throw badQuery(text, `was given ${what} as value ${index + 1}, which SQLite can't hold. Pass it as text.`);
  }
  const binary = ArrayBuffer.isView(value) || value instanceof ArrayBuffer;
  const asJson = typeof value === "object" && value !== null && !(value instanceof Date) && !binary;
  return asJson ? JSON.stringify(value) : bindable(value);
}

function isPlainObject(value: unknown): value is object {
  return Object.prototype.toString.call(value) === "[object Object]";
}

/** The driver's rows have no prototype, and its blobs are not Buffers. */
function plainRow(row: unknown): object {
  return Object.fromEntries(
    Object.entries(row as object).map(([name, value]) => [
      name,
      value instanceof Uint8Array ? Buffer.from(value) : value,
    ]),
  );
}

function changes(handle: Handle): { total: number; last: number } {
  return handle.prepare("select total_changes() as total, changes() as last").get() as never;
}
