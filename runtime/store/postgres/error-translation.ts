import pg from "pg";
import { PerdureError } from "../../base/errors.js";

/**
 * SQLSTATEs that say nothing about the statement: a lost connection (08), a refused login (28), a conflict with
 * another transaction (40001, 40P01), exhausted resources (53), a cancel or a shutdown (57), an I/O error (58), a standby after
 * a failover (25006), a session ended for idling (25P03), and a prepared statement that a pooler or a user has dropped or kept
 * (26000, 42P05).
 */
const PASSING = /^(08|28|53|57|58|40001|40P01|25006|25P03|26000|42P05)/;

export const READ_ONLY = "25006";
export const ABORTED = "25P02";
export const LOCK_TIMEOUT = "55P03";

/** What to do, by the error's code or message. The first that fits is given. */
const REMEDIES: [RegExp, string][] = [
  [
    /CERT|UNABLE_TO_(VERIFY|GET_ISSUER)/,
    "Unlike psql, pg checks the server's certificate under sslmode=require too. Name its authority with " +
      "sslrootcert=<file> in the URL, or write sslmode=no-verify to encrypt without the check.",
  ],
  [/does not support SSL/, "Turn TLS on in the server, or write sslmode=disable in the URL."],
  [
    /^28000 .*(no encryption|SSL off)/,
    "If the server takes only TLS, write sslmode=verify-full in the URL. Otherwise check its pg_hba.conf.",
  ],
  [/^28P01/, "Check the user and the password. In a URL, write a password's % as %25, and its @ as %40."],
  [/^25006/, "It is a standby, or is set to be read-only. Connect to the primary, even only to read runs."],
  [
    /Query read timeout/,
    "Check the network. If the server is up, pg_stat_activity shows what it waits for, such as a synchronous standby.",
  ],
  [/^/, "Check that the server is up, that the database setting is right, and that its user may write."],
];

export function sqlState(error: unknown): string | undefined {
  // Not instanceof: a user's pool may come from another copy of pg.
  return error instanceof Error && "severity" in error ? (error as pg.DatabaseError).code : undefined;
}

function isPassingState(error: unknown): boolean {
  return PASSING.test(sqlState(error) ?? "");
}

/** Turns what the driver threw into STORE_UNAVAILABLE, unless the server objected to the statement itself. */
export function translate(error: unknown, label: string): unknown {
  if (error instanceof PerdureError || error instanceof RangeError) return error;
  return sqlState(error) === undefined || isPassingState(error) ? unavailable(error, label) : error;
}

export function unavailable(error: unknown, label: string): PerdureError {
  const { message, code } = error as NodeJS.ErrnoException;
  const [, remedy] = REMEDIES.find(([sign]) => sign.test(`${code} ${message}`))!;
  return new PerdureError("STORE_UNAVAILABLE", `Postgres at ${label} can't be used: ${message || code}. ${remedy}`, {
    cause: error,
  });
}

export function notPromoted(): Error {
  return Object.assign(new Error("it has not been promoted"), { code: READ_ONLY });
}

/** Where a configuration points, without its password. */
export function describeServer(config: pg.ClientConfig): string {
  try {
    const { host, port, database } = new pg.Client(config);
    return `${host}:${port}/${database ?? ""}`;
  } catch {
    // The driver's error would carry the whole URL.
    throw new PerdureError(
      "INVALID_ARGUMENT",
      "The database URL can't be read. Write it as postgres://user:password@host:port/database, " +
        "with special characters in the password percent-encoded, and check any certificate files that it names.",
    );
  }
}
