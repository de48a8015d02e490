import { PerdureError } from "../../base/errors.js";

// The part of node:sqlite that the store uses.
export interface Statement {
  all(...parameters: unknown[]): unknown[];
  get(...parameters: unknown[]): unknown;
  run(...parameters: unknown[]): { changes: number | bigint };
}

export interface Handle {
  readonly isTransaction: boolean;
  prepare(text: string): Statement;
  exec(text: string): void;
  close(): void;
}

export type Driver = new (path: string, options?: { readOnly?: boolean }) => Handle;

/**
 * SQLite before 3.51.3 can corrupt a WAL file that several processes write, so Node's own is used only from there on;
 * and not on Node 22, where it prints a warning at every start.
 */
export function driverName(): string {
  const [major = 0, minor = 0, patch = 0] = (process.versions.sqlite ?? "").split(".").map(Number);
  const fit = major * 1e6 + minor * 1e3 + patch >= 3_051_003 && parseInt(process.versions.node) >= 24;
  return fit && process.getBuiltinModule("node:sqlite") ? "node:sqlite" : "@photostructure/sqlite";
}

export async function loadDriver(): Promise<Driver> {
  // A name that bundlers can't follow: a native addon has to stay outside the bundle.
  const name = driverName();
  try {
    return ((await import(/* webpackIgnore: true */ /* @vite-ignore */ name)) as { DatabaseSync: Driver }).DatabaseSync;
  } catch (error) {
    throw new PerdureError(
      "STORE_UNAVAILABLE",
      `The SQLite driver can't be loaded. Install it beside the program with \`npm install ${name}@1\`, ` +
        "or set the database to a postgres:// URL.",
      { cause: error },
    );
  }
}

/** From `all`, @photostructure/sqlite throws errors that have SQLite's text and no result code. */
const CODES_BY_TEXT = new Map([
  ["database is locked", 5],
  ["database table is locked", 6],
  ["out of memory", 7],
  ["attempt to write a readonly database", 8],
  ["disk I/O error", 10],
  ["database or disk is full", 13],
  ["unable to open database file", 14],
  ["locking protocol", 15],
]);

/** The primary result code of a driver's error. */
function resultCode(error: unknown): number | undefined {
  const thrown = (error ?? {}) as { errcode?: number; sqliteCode?: number; code?: unknown; message: string };
  const byText = thrown.code === "ERR_SQLITE_ERROR" ? CODES_BY_TEXT.get(thrown.message) : undefined;
  const code = thrown.errcode ?? thrown.sqliteCode ?? byText;
  return code === undefined ? undefined : code & 0xff;
}

const BUSY = 5;
/** BUSY, LOCKED, NOMEM, READONLY, IOERR, FULL, CANTOPEN and PROTOCOL: none is the statement's fault. */
const PASSING = new Set([BUSY, 6, 7, 8, 10, 13, 14, 15]);

export function isBusy(error: unknown): boolean {
  return resultCode(error) === BUSY;
}

/** NOMEM, IOERR and FULL. The other codes that pass for the store can be the fault of a user's statement. */
export function isMachineFault(error: unknown): boolean {
  return [7, 10, 13].includes(resultCode(error) ?? 0);
}

export function translate(error: unknown, path: string): unknown {
  return PASSING.has(resultCode(error) ?? 0) ? unavailable(error, path) : error;
}

export function unavailable(error: unknown, path: string): PerdureError {
  return new PerdureError(
    "STORE_UNAVAILABLE",
    `The SQLite store at ${path} can't be used: ${(error as Error).message}. Check that it is a SQLite file, ` +
      "that it and its folder can be written, and that the disk has room; or set the database to another path.",
    { cause: error },
  );
}
