import pg from "pg";
import { PerdureError } from "../../errors.js";

/**
 * SQLSTATEs that say nothing about the statement: a lost connection (08), a refused login (28), a conflict with
 * another transaction (40001, 40P01), exhausted resources (53), a cancel or a shutdown (57), an I/O error (58), a standby after
 * a failover (25006), and a session ended for idling (25P03).
 */
const PASSING = /^(08|28|53|57|58|40001|40P01|25006|25P03)/;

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
  return new PerdureError(
    "STORE_UNAVAILABLE",
    `Postgres at ${label} can't be used: ${message || code}. ` +
      "Check that the server is up, that the database setting is right, and that its user may write.",
    { cause: error },
  );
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
