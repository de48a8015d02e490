import { Decimal } from "decimal.js";
import { drizzle } from "drizzle-orm/node-postgres";
import { DummyDriver, Kysely, SqliteAdapter, SqliteIntrospector, SqliteQueryCompiler } from "kysely";
import { configure, step, transaction } from "perdure";
import pg from "pg";
import { describe, expect, test } from "vitest";
import { onBothStores } from "../../support/stores.js";
import { Bank } from "./bank.js";
import { AT_HAND } from "./libraries.js";
import { overdrawn, usualCases } from "./usual-cases.js";

describe.each(AT_HAND)("%s", (name) => usualCases(new Bank(name)));

test("a db that can't be used is refused with the remedy", async () => {
  const dialect = {
    createDriver: () => new DummyDriver(),
    createAdapter: () => new SqliteAdapter(),
    createQueryCompiler: () => new SqliteQueryCompiler(),
    createIntrospector: (db: Kysely<unknown>) => new SqliteIntrospector(db),
  };
  const refusals: [unknown, RegExp][] = [
    [undefined, /must be a database of Drizzle, .* it is undefined/],
    [new pg.Pool(), /for pg, leave it out/],
    [drizzle(new pg.Client()), /Drizzle db .* has no pool/],
    [new Kysely({ dialect }), /Kysely db .* is not on Postgres/],
  ];
  for (const [db, message] of refusals)
    await expect(transaction("save", overdrawn, { db: db as object })).rejects.toThrow(message);
});

async function withTax(net: Decimal) {
  "use workflow";
  const tax = await step("tax", () => net.times("0.2"));
  return net.plus(tax);
}

async function invoice() {
  "use workflow";
  return await withTax(new Decimal("0.1"));
}

configure(withTax, { strict: true });
configure(invoice, { strict: true });

onBothStores("a decimal", (store) => {
  test("can be an argument and a result with no registering", async () => {
    expect([await invoice(), store.logs]).toStrictEqual([new Decimal("0.12"), []]);
  });
});
