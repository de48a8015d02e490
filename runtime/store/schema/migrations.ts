import { PerdureError } from "../../base/errors.js";
import type { Database, OpenOptions } from "../database.js";
import { POSTGRES_1 } from "./1-postgres.js";
import { SQLITE_1 } from "./1-sqlite.js";
import { POSTGRES_2 } from "./2-postgres.js";
import { SQLITE_2 } from "./2-sqlite.js";
import { type Dialect, type Fragment, raw } from "../sql.js";

type DialectName = Dialect["name"];

/**
 * Each migration is a list of steps. In a store that is in use, each step is a transaction of its own, so all but the
 * last must be safe to repeat. A released migration is never edited: add the next one.
 */
const MIGRATIONS: Record<DialectName, string[]>[] = [
  { postgres: [POSTGRES_1], sqlite: [SQLITE_1] },
  { postgres: POSTGRES_2, sqlite: [SQLITE_2] },
];

export const SCHEMA_VERSION = MIGRATIONS.length;

/** The scripts that take a store from version `from` to `to`. Run each in a transaction. */
export function migrationScripts(dialect: DialectName, from: number, to = SCHEMA_VERSION): string[] {
  const steps = MIGRATIONS.slice(from, to).flatMap(({ [dialect]: own }, index) => [
    ...own.slice(0, -1),
    `${own.at(-1)!}\ninsert into perdure.migrations (version) values (${from + index + 1});\n`,
  ]);
  if (from > 0) return steps;
  // Nobody uses a store that is not there yet.
  return [`create table if not exists perdure.migrations (version integer primary key);\n${steps.join("")}`];
}

/** Whether a store at `version` has to be migrated. Throws if it can't be used. */
export function needsMigration(version: number, { migrate, older }: OpenOptions, label: string): boolean {
  if (version > SCHEMA_VERSION) {
    throw new PerdureError(
      "STORE_TOO_NEW",
      `The store at ${label} has format ${version}, and this perdure knows formats up to ${SCHEMA_VERSION}. ` +
        "Upgrade perdure. The store was not changed.",
    );
  }
  if (migrate) return version < SCHEMA_VERSION;
  if (version < (older ? 1 : SCHEMA_VERSION)) throw missingStore(label, version);
  return false;
}

/** A column that format 2 added, for a select that may be made on a store of format 1. */
export function addedColumn({ format }: Database, name: "calls"): Fragment {
  return raw(format < 2 ? `null as ${name}` : name);
}

export function missingStore(label: string, version = 0): PerdureError {
  return new PerdureError(
    "NOT_FOUND",
    version === 0
      ? `There is no perdure store at ${label}. Check the database setting, or create one with \`perdure migrate\`.`
      : `The store at ${label} has the older format ${version}. Bring it up to date with \`perdure migrate\`, ` +
          "after which no process of the older release can start.",
  );
}
