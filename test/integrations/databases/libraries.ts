// The same few things, each written as a user of that library would. Every library is set up to map results in its own way.
/* eslint-disable @typescript-eslint/no-explicit-any -- several versions are loaded; `types.ts` tests the types */
import { pathToFileURL } from "node:url";

export const TABLE = `create table accounts (
  id text primary key, in_cents bigint not null, parent text references accounts initially deferred)`;

export interface Fixture {
  db: any;
  /** `tx` may also be the db. Each gives the library's own result. */
  open(tx: any, id: string, cents?: number): PromiseLike<any>;
  add(tx: any, id: string, cents: number): PromiseLike<any>;
  /** Rows, with `inCents`. */
  list(tx: any): PromiseLike<any[]>;
  raw(tx: any, text: string): PromiseLike<any>;
  /** How many rows `add` has changed, by its result. */
  changed(result: any): number;
  transact<T>(work: (tx: any) => Promise<T>): Promise<T>;
  /** Kysely has none. */
  savepoint?: (tx: any, work: (tx: any) => Promise<unknown>) => Promise<unknown>;
  close(): Promise<unknown>;
}

type Load = (name: string) => Promise<any>;
type Maker = (url: string, load: Load, options: object) => Promise<Fixture>;

async function pool(url: string, load: Load) {
  const pg = (await load("pg")).default;
  const types = {
    getTypeParser: (oid: number) => (oid === 20 ? BigInt : oid === 16 ? String : pg.types.getTypeParser(oid)),
  };
  return new pg.Pool({ connectionString: url, max: 4, types }).on("error", () => {});
}

async function drizzleOn(driver: string, client: any, load: Load): Promise<Fixture> {
  const { eq, sql } = await load("drizzle-orm");
  const { pgTable, text, bigint } = await load("drizzle-orm/pg-core");
  const accounts = pgTable("accounts", { id: text("id"), inCents: bigint("in_cents", { mode: "bigint" }) });
  const db = (await load(`drizzle-orm/${driver}`)).drizzle({ client, schema: { accounts } });
  return {
    db,
    open: (tx, id, inCents = 0) => tx.insert(accounts).values({ id, inCents }),
    add: (tx, id, cents) =>
      tx
        .update(accounts)
        .set({ inCents: sql`${accounts.inCents} + ${cents}` })
        .where(eq(accounts.id, id)),
    list: (tx) => tx.select().from(accounts).orderBy(accounts.id),
    raw: (tx, text) => tx.execute(sql.raw(text)),
    changed: (result) => result.rowCount ?? result.count,
    transact: (work) => db.transaction(work),
    savepoint: (tx, work) => tx.transaction(work),
    close: () => (driver === "postgres-js" ? client.end({ timeout: 0 }) : client.end()),
  };
}

const camel = (name: string) => name.replace(/_(\w)/g, (_, letter: string) => letter.toUpperCase());

const MAKERS = {
  "Drizzle on pg": async (url, load) => drizzleOn("node-postgres", await pool(url, load), load),

  "Drizzle on postgres.js": async (url, load) =>
    drizzleOn("postgres-js", (await load("postgres")).default(url, { max: 4, onnotice() {} }), load),

  async Kysely(url, load) {
    const { Kysely, PostgresDialect, CamelCasePlugin, ParseJSONResultsPlugin, sql } = await load("kysely");
    const plugins = [new CamelCasePlugin(), new ParseJSONResultsPlugin()];
    // Only `install` brings it.
    const cursor = (await load("pg-cursor").catch(() => undefined))?.default;
    const db = new Kysely({ dialect: new PostgresDialect({ pool: await pool(url, load), cursor }), plugins });
    return {
      db,
      open: (tx, id, inCents = 0) => tx.withSchema("public").insertInto("accounts").values({ id, inCents }).execute(),
      add: (tx, id, cents) =>
        tx
          .updateTable("accounts")
          .set((eb: any) => ({ inCents: eb("inCents", "+", cents) }))
          .where("id", "=", id)
          .executeTakeFirst(),
      list: (tx) => tx.selectFrom("accounts").select(["id", "inCents"]).orderBy("id").execute(),
      raw: (tx, text) => sql.raw(text).execute(tx),
      changed: (result) => Number(result.numUpdatedRows),
      transact: (work) => db.transaction().execute(work),
      close: () => db.destroy(),
    };
  },

  async Knex(url, load) {
    const rename = (row: object) => Object.fromEntries(Object.entries(row).map(([key, value]) => [camel(key), value]));
    const db = (await load("knex")).default({
      client: "pg",
      connection: url,
      pool: { min: 0, max: 4 },
      log: { warn() {} },
      // As Objection's `knexSnakeCaseMappers` does.
      postProcessResponse: (result: unknown) =>
        Array.isArray(result) ? result.map(rename) : typeof result === "object" && result ? rename(result) : result,
    });
    return {
      db,
      open: (tx, id, cents = 0) => tx("accounts").insert({ id, in_cents: cents }),
      add: (tx, id, cents) => db("accounts").transacting(tx).where({ id }).increment("in_cents", cents),
      list: (tx) => tx("accounts").select("id", "in_cents").orderBy("id"),
      raw: (tx, text) => tx.raw(text),
      changed: (count) => count,
      transact: (work) => db.transaction(work),
      savepoint: (tx, work) => tx.transaction(work),
      close: () => db.destroy(),
    };
  },

  async "postgres.js"(url, load) {
    const postgres = (await load("postgres")).default;
    const db = postgres(url, { max: 4, transform: postgres.camel, types: { bigint: postgres.BigInt }, onnotice() {} });
    return {
      db,
      open: (sql, id, inCents = 0) => sql`insert into accounts ${sql({ id, inCents })}`,
      add: (sql, id, cents) => sql`update accounts set in_cents = in_cents + ${cents} where id = ${id}`,
      list: (sql) => sql`select id, in_cents from accounts order by id`,
      raw: (sql, text) => sql.unsafe(text),
      changed: (result) => result.count,
      transact: (work) => db.begin(work),
      savepoint: (sql, work) => sql.savepoint(work),
      close: () => db.end({ timeout: 0 }),
    };
  },

  async Prisma(url, load, options) {
    const { PrismaPg } = await load("@prisma/adapter-pg");
    const { PrismaClient } = await load("./client.js");
    const adapter = new PrismaPg({ connectionString: url, max: 4 });
    const base = new PrismaClient({ adapter, transactionOptions: { timeout: 60_000, maxWait: 60_000 }, ...options });
    const db = base.$extends({ query: { $allOperations: ({ args, query }: any) => query(args) } });
    const older = db._clientVersion.startsWith("6.");
    return {
      db,
      open: (tx, id, inCents = 0) => tx.account.create({ data: { id, inCents } }),
      add: (tx, id, increment) => tx.account.updateMany({ where: { id }, data: { inCents: { increment } } }),
      list: (tx) => tx.account.findMany({ select: { id: true, inCents: true }, orderBy: { id: "asc" } }),
      raw: (tx, text) => (/^select/.test(text) ? tx.$queryRawUnsafe(text) : tx.$executeRawUnsafe(text)),
      changed: (result) => result.count,
      transact: (work) => db.$transaction(work),
      savepoint: older ? undefined : (tx, work) => tx.$transaction(work),
      // Prisma 6 waits for ever for a connection whose commit or rollback has failed.
      close: async () => (older ? void db.$disconnect() : db.$disconnect()),
    };
  },
} satisfies Record<string, Maker>;

export type LibraryName = keyof typeof MAKERS;

/** Those that this repository depends on. */
export const AT_HAND = (Object.keys(MAKERS) as LibraryName[]).filter((name) => name !== "Prisma");

/** Loads from `folder`, which `install` has made, or else from this repository. */
export async function loaderFor(folder?: string): Promise<Load> {
  return folder
    ? (await import(pathToFileURL(`${folder}/node_modules/load.mjs`).href)).default
    : (name) => import(name);
}

export async function connect(name: LibraryName, url: string, folder?: string, options = {}): Promise<Fixture> {
  return (MAKERS[name] as Maker)(url, await loaderFor(folder), options);
}
