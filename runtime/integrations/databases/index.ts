// Tells which database library an object is from.
import { invalid } from "../../base/argument-checks.js";
import { PerdureError } from "../../base/errors.js";
import type { Library, LibraryDatabase } from "../../store/user-sql/database-library.js";
import type { Adapter } from "./adapter.js";
import { drizzle } from "./drizzle.js";
import { knex } from "./knex.js";
import { kysely } from "./kysely.js";
import { openTransactions } from "./open-transactions.js";
import { watchPg } from "./other-connections.js";
import { postgresJs } from "./postgres-js.js";
import { prisma } from "./prisma.js";

export { openTransactions };

const ADAPTERS = [prisma, kysely, knex, drizzle, postgresJs];
const seen = new WeakSet<object>();

function recognise(value: unknown): { adapter: Adapter; role: "db" | "transaction" } | undefined {
  if (Object(value) !== value) return undefined;
  for (const adapter of ADAPTERS) {
    const role = adapter.roleOf(value as object);
    if (role) return { adapter, role };
  }
  return undefined;
}

/** Checks the option `db` of the transaction with this name. */
export function checkDatabase(db: unknown, name: string): LibraryDatabase {
  const found = recognise(db);
  if (!found) {
    const expected = "a database of Drizzle, Kysely, Prisma, Knex or postgres.js (for pg, leave it out)";
    throw invalid("db in the options of transaction()", expected, db);
  }
  const { adapter, role } = found;
  const problem =
    role === "db"
      ? adapter.problemWith(db as object)
      : "is a transaction already, and perdure has to open and commit its own. Give the database itself.";
  if (problem) throw new PerdureError("INVALID_ARGUMENT", `The ${adapter.name} db given to transaction() ${problem}`);
  const library: Library = {
    ...adapter,
    async transact(db, guard, work) {
      const pool = adapter.watch(db);
      // A db that is new here may have brought a copy of `pg` of its own.
      if (!seen.has(pool)) watchPg();
      seen.add(pool);
      return adapter.transact(db, guard, (tx) => {
        openTransactions.set(tx, { name, library, db, pool, guard });
        return work(tx);
      });
    },
  };
  return { library, db: db as object };
}

/** The library of the option `transaction` of `start` or `send`. Undefined for a driver's own connection. */
export function libraryOf(transaction: unknown): Library | undefined {
  const found = recognise(transaction);
  if (found?.role !== "db") return found?.adapter;
  throw new PerdureError(
    "INVALID_ARGUMENT",
    `The option \`transaction\` is a ${found.adapter.name} database. Give the transaction that it hands to its callback.`,
  );
}
