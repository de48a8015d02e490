import { type Adapter, hasMethods, NOT_POSTGRES } from "./adapter.js";
import { watchMethod, watchOnce } from "./open-transactions.js";
import { guardedClient, listeningTo, type PgClient } from "./pg-client.js";
import { postgresJs } from "./postgres-js.js";

interface Drizzle {
  dialect: { escapeParam(index: number): string };
  session: Session;
}

interface Session {
  /** The driver's pool, or in a transaction its connection. */
  client: object;
  transaction(work: (tx: object) => Promise<void>): Promise<unknown>;
}

interface PgPool {
  connect(): Promise<PgClient & { release(destroy: boolean): void }>;
}

function clientOf(value: object): object {
  return (value as Drizzle).session.client;
}

/** The db's session, with its schema, its logger and its cache, on another client. */
function sessionOn(db: object, client: object): Session {
  return Object.create((db as Drizzle).session, { client: { value: client } }) as Session;
}

export const drizzle: Adapter = {
  name: "Drizzle",

  roleOf(value) {
    const { session, dialect } = value as Drizzle;
    if (!hasMethods(session, "transaction") || !hasMethods(dialect, "escapeParam")) return;
    return hasMethods(value, "rollback") ? "transaction" : "db";
  },

  problemWith(db) {
    if ((db as Drizzle).dialect.escapeParam(0) !== "$1") return NOT_POSTGRES;
    const client = clientOf(db) ?? {};
    if (postgresJs.roleOf(client) === "db" || (hasMethods(client, "connect") && "totalCount" in client)) return;
    return "has no pool to take a connection from. Make it with a pg Pool or with postgres.js, not with a single client or over HTTP.";
  },

  watch(db) {
    const pool = clientOf(db);
    if (postgresJs.roleOf(pool)) return postgresJs.watch(pool);
    watchOnce(pool, () => watchMethod(pool, "connect", pool));
    return pool;
  },

  async transact(db, guard, work) {
    const pool = clientOf(db);
    if (postgresJs.roleOf(pool)) {
      return postgresJs.transact(pool, guard, async (sql) => {
        const begin = (callback: (sql: object) => unknown): unknown => callback(sql);
        await sessionOn(db, { begin }).transaction(work);
      });
    }
    const client = await (pool as PgPool).connect();
    return listeningTo(client, guard, (isLost) =>
      sessionOn(db, guardedClient(client, guard))
        .transaction(work)
        .finally(() => client.release(isLost())),
    );
  },

  async send(tx, text) {
    const client = clientOf(tx);
    return postgresJs.roleOf(client) ? postgresJs.send(client, text) : (await (client as PgClient).query(text)).rows;
  },
};
