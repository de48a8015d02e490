import type { Pool } from "pg";
import type { LaunchOptions } from "./settings.js";

/** Whether one piece of code could have made both, each time with a logger, a pool and functions of its own. */
export function areAlike(first: LaunchOptions, second: LaunchOptions): boolean {
  try {
    return outline(first) === outline(second);
  } catch {
    // They are not valid, and the caller says so.
    return false;
  }
}

function outline({ database, logger, ...rest }: LaunchOptions): string {
  const address = typeof database === "object" ? addressOf(database) : database;
  return JSON.stringify([address, logger === undefined, rest], (_, value: unknown) =>
    typeof value === "function" || value === Infinity ? String(value) : value,
  );
}

function addressOf({ options: { connectionString, host, port, database, user, options, max } }: Pool): unknown[] {
  return [connectionString, host, port, database, user, options, max];
}
