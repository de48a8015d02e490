// Compiled against the built package by types.databases.ts, beside a generated Prisma client, and never run.
import type { NodePgDatabase } from "drizzle-orm/node-postgres";
import { integer, pgTable } from "drizzle-orm/pg-core";
import type { PostgresJsDatabase } from "drizzle-orm/postgres-js";
import type { Knex } from "knex";
import type { Kysely, Transaction } from "kysely";
import {
  registerClass,
  registerSuperjson,
  send,
  start,
  transaction,
  type TransactionClient,
  type TransactionOf,
} from "perdure";
import type { Sql, TransactionSql } from "postgres";
import superjson, { SuperJSON } from "superjson";
import { expectTypeOf } from "vitest";
import { Prisma, type PrismaClient } from "./generated/client.js";

const accounts = pgTable("accounts", { cents: integer().notNull() });
type Rows = { cents: number }[];

declare const drizzle: NodePgDatabase<{ accounts: typeof accounts }>;
declare const drizzleJs: PostgresJsDatabase<{ accounts: typeof accounts }>;
expectTypeOf(await transaction("t", (tx) => tx.select().from(accounts), { db: drizzle })).toEqualTypeOf<Rows>();
expectTypeOf(await transaction("t", (tx) => tx.query.accounts.findMany(), { db: drizzleJs })).toEqualTypeOf<Rows>();
await transaction("t", async (tx) => tx.rollback(), { db: drizzle, isolation: "serializable", readOnly: true });
// @ts-expect-error a column of the wrong type
await transaction("t", (tx) => tx.insert(accounts).values({ cents: "1" }), { db: drizzle });
// @ts-expect-error an unknown option
await transaction("t", async () => {}, { db: drizzle, readonly: true });

type Tables = { accounts: { cents: number } };
declare const kysely: Kysely<Tables>;
expectTypeOf<TransactionOf<typeof kysely>>().toEqualTypeOf<Transaction<Tables>>();
expectTypeOf(
  await transaction("t", (tx) => tx.selectFrom("accounts").selectAll().execute(), { db: kysely }),
).toEqualTypeOf<Rows>();
// @ts-expect-error a query that is never executed
await transaction("t", (tx) => tx.deleteFrom("accounts"), { db: kysely });

declare const knex: Knex;
await transaction("t", async (trx) => expectTypeOf(trx).toEqualTypeOf<Knex.Transaction>(), { db: knex });
expectTypeOf(
  await transaction("t", (trx) => trx("accounts").increment("cents", 1), { db: knex }),
).toEqualTypeOf<number>();

declare const sql: Sql<{ bigint: bigint }>;
expectTypeOf<TransactionOf<typeof sql>>().toEqualTypeOf<TransactionSql<{ bigint: bigint }>>();
expectTypeOf((await transaction("t", (sql) => sql<Rows>`select`, { db: sql }))[0].cents).toEqualTypeOf<number>();

declare const prisma: PrismaClient;
const found = await transaction("t", (tx) => tx.account.findMany(), { db: prisma });
expectTypeOf(found).toEqualTypeOf<{ id: string; inCents: bigint }[]>();
const extended = prisma.$extends({ result: { account: { label: { needs: { id: true }, compute: ({ id }) => id } } } });
expectTypeOf(
  (await transaction("t", (tx) => tx.account.findMany(), { db: extended }))[0].label,
).toEqualTypeOf<string>();
await transaction("t", async (tx: Prisma.TransactionClient) => tx.account.count(), { db: prisma });
// @ts-expect-error an unknown model
await transaction("t", (tx) => tx.invoice.count(), { db: prisma });

await transaction("t", async (client) => expectTypeOf(client).toEqualTypeOf<TransactionClient>());
await transaction("t", async (client) => expectTypeOf(client).toEqualTypeOf<TransactionClient>(), { readOnly: true });
// @ts-expect-error a function that wants a library's transaction, and no db
await transaction("t", (tx: Transaction<Tables>) => tx.deleteFrom("accounts").execute());

await prisma.$transaction((tx) => start("any", [], { transaction: tx }));
await sql.begin((tx) => send("any", 1, { transaction: tx }));

registerClass(Prisma.Decimal);
registerSuperjson(superjson);
registerSuperjson(new SuperJSON());
// @ts-expect-error not superjson
registerSuperjson(JSON);
