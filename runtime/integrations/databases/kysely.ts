import { EventEmitter } from "node:events";
import { inspect } from "../../engine/inputs/v8-inspector.js";
import type { Guard } from "../../store/user-sql/database-library.js";
import { type Adapter, hasMethods, NOT_POSTGRES } from "./adapter.js";
import { checkPoolUse, watchMethod, watchOnce } from "./open-transactions.js";
import { listeningTo } from "./pg-client.js";

interface Kysely {
  isTransaction: boolean;
  getExecutor(): Executor;
  transaction(): { execute(work: (tx: Kysely) => Promise<void>): Promise<unknown> };
}

interface Compiled {
  sql: string;
}

/** What runs the queries of a db or a transaction. Each `with…` method makes another. */
interface Executor {
  /** One for a db and all that is made from it. */
  adapter: object;
  compileQuery(node: object, queryId: object): Compiled;
  provideConnection: <T>(consumer: (connection: object) => Promise<T>, ...rest: unknown[]) => Promise<T>;
  executeQuery: (query: Compiled, ...rest: unknown[]) => Promise<{ rows: object[] }>;
  stream: (query: Compiled, ...rest: unknown[]) => AsyncIterable<unknown>;
  withoutPlugins(): Executor;
}

const DERIVING = ["withPlugin", "withPlugins", "withPluginAtFront", "withoutPlugins", "withConnectionProvider"];
const QUERY_ID = { queryId: "perdure" };

/** The executors that have a connection, and so take none from the pool. */
const connected = new WeakSet<object>();
const pgClients = new WeakMap<object, EventEmitter | undefined>();

export const kysely: Adapter = {
  name: "Kysely",

  roleOf(value) {
    if (!hasMethods(value, "getExecutor", "selectFrom", "transaction")) return;
    return (value as Kysely).isTransaction ? "transaction" : "db";
  },

  problemWith(db) {
    const { sql } = (db as Kysely)
      .getExecutor()
      .compileQuery(rawNode(["", ""], { kind: "ValueNode", value: 0 }), QUERY_ID);
    return sql === "$1" ? undefined : NOT_POSTGRES;
  },

  // On the class, since `db.withSchema()` and the like have executors of their own.
  watch(db) {
    const executor = (db as Kysely).getExecutor();
    const prototype = Object.getPrototypeOf(executor) as Executor;
    watchOnce(prototype, () => {
      onDerived(prototype, (derived, from, method) => {
        if (method === "withConnectionProvider" || connected.has(from)) connected.add(derived);
      });
      const { provideConnection } = prototype;
      prototype.provideConnection = function (this: Executor, ...args) {
        if (!connected.has(this)) checkPoolUse(this.adapter);
        return provideConnection.apply(this, args) as never;
      };
    });
    return executor.adapter;
  },

  async transact(db, guard, work) {
    let release!: () => void;
    const ended = new Promise<void>((resolve) => (release = resolve));
    const hold = async (tx: Kysely): Promise<void> => {
      const executor = tx.getExecutor();
      const client = await executor.provideConnection(async (connection) => pgClientOf(connection));
      if (client) void listeningTo(client, guard, () => ended);
      watchOnce(executor.adapter, () => watchPgPool(db, executor.adapter));
      guardExecutor(executor, guard);
      await work(tx);
    };
    return (db as Kysely).transaction().execute(hold).finally(release);
  },

  async send(tx, text) {
    const query = { sql: text, parameters: [], query: rawNode([text]), queryId: QUERY_ID };
    return (await (tx as Kysely).getExecutor().withoutPlugins().executeQuery(query, QUERY_ID)).rows;
  },
};

function rawNode(sqlFragments: string[], ...parameters: object[]): object {
  return { kind: "RawNode", sqlFragments, parameters };
}

function guardExecutor(executor: Executor, guard: Guard): void {
  const { executeQuery, stream } = executor;
  executor.executeQuery = async (query, ...rest) =>
    (await guard.statement(query.sql, () => executeQuery.call(executor, query, ...rest))) ?? { rows: [] };
  executor.stream = async function* (query, ...rest) {
    if (await guard.statement(query.sql, async () => true)) yield* stream.call(executor, query, ...rest);
  };
  onDerived(executor, (derived) => guardExecutor(derived, guard));
}

function onDerived(target: Executor, listener: (derived: Executor, from: Executor, method: string) => void): void {
  for (const method of DERIVING) {
    const original = Reflect.get(target, method) as (...args: unknown[]) => Executor;
    Reflect.set(target, method, function (this: Executor, ...args: unknown[]) {
      const derived = original.apply(this, args);
      listener(derived, this, method);
      return derived;
    });
  }
}

/** Kysely keeps it in a private field, and does not listen to its errors. */
function pgClientOf(connection: object): EventEmitter | undefined {
  if (!pgClients.has(connection)) {
    const fields = inspect(connection)?.map(([, value]) => value);
    pgClients.set(
      connection,
      fields?.find((value) => value instanceof EventEmitter),
    );
  }
  return pgClients.get(connection);
}

/** The `pg` pool is three private fields down, and is there only once the db has connected. */
function watchPgPool(db: object, adapter: object): void {
  // Kysely and the class that it extends each have a `#props`.
  const fields = (owners: unknown[], name: string): unknown[] =>
    owners.flatMap((owner) =>
      (owner ? (inspect(owner) ?? []) : []).flatMap(([key, value]) => (key === name ? [value] : [])),
    );
  const drivers = fields([db], "#props").map((props) => (props as { driver?: object }).driver);
  const [pool] = fields(fields(drivers, "#driver"), "#pool");
  if (hasMethods(pool, "connect")) watchMethod(pool as object, "connect", adapter);
}
