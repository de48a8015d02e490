import { createHook } from "node:async_hooks";
import type { Guard } from "../../store/user-sql/database-library.js";
import { type Adapter, hasMethods } from "./adapter.js";
import { checkPoolUse, watchMethod, watchOnce } from "./open-transactions.js";
import { noteStatement } from "./other-connections.js";

interface Sql {
  unsafe(text: string): Query;
  begin?: (...args: unknown[]) => Promise<unknown>;
  savepoint?: (...args: unknown[]) => Promise<unknown>;
  rollback?: () => unknown;
  prepare?: (name: string) => unknown;
}

/** Takes a query to the pool, or to the connection of one transaction. */
type Handler = (query: Query) => void;

/** A promise that is sent when it is first awaited. */
interface Query extends Promise<object[]> {
  handler: Handler;
  handle: () => unknown;
  executed: boolean;
  strings: readonly string[];
  args: readonly unknown[];
  /** The queries of a batch. */
  parts?: Query[];
  cursorFn?: unknown;
  streaming?: boolean;
  resolve(rows: unknown[]): void;
  reject(error: unknown): void;
}

/** What is done with the queries of a handler, in place of handing them to it. It is called in the awaiting code's context. */
const detours = new WeakMap<Handler, (query: Query) => Handler>();

export const postgresJs: Adapter = {
  name: "postgres.js",

  roleOf(value) {
    if (typeof value !== "function" || !hasMethods(value, "unsafe", "json")) return;
    return hasMethods(value, "begin", "end") ? "db" : "transaction";
  },

  problemWith: () => undefined,

  watch(db) {
    watchOnce(db, () => {
      for (const name of ["begin", "reserve"]) if (hasMethods(db, name)) watchMethod(db, name, db);
      divert(db as Sql, (handler, sent) => {
        try {
          checkPoolUse(db);
          noteStatement(() => textOf(sent));
          return handler;
        } catch (error) {
          return (query) => query.reject(error);
        }
      });
    });
    return db;
  },

  transact: (db, guard, work) =>
    (db as Sql).begin!((sql: Sql) => {
      const asStatement = (text: string): Promise<unknown> => guard.statement(text, async () => {});
      guardScope(sql, guard, true);
      if (sql.rollback) sql.rollback = () => asStatement("rollback");
      sql.prepare = () => void asStatement("prepare transaction 'any'").catch(() => {});
      return work(sql);
    }),

  send: async (tx, text) => (tx as Sql).unsafe(text),
};

/** A tagged template can't be wrapped, so this is done where a query is first awaited, on its class. */
function divert(sql: Sql, detour: (handler: Handler, query: Query) => Handler): void {
  const sample = sql.unsafe("");
  const { handler } = sample;
  detours.set(handler, (query) => detour(handler, query));
  watchClass(Object.getPrototypeOf(sample) as Query);
}

function watchClass(prototype: Query): void {
  // Not by `watchOnce`: another copy of perdure has other detours.
  if (diverted.has(prototype)) return;
  diverted.add(prototype);
  const { handle } = prototype;
  prototype.handle = function (this: Query) {
    const other = this.executed ? this.handler : detours.get(this.handler)?.(this);
    if (!other) noteStatement(() => textOf(this));
    if (other && other !== this.handler) this.handler = Object.assign(other, this.handler);
    return handle.call(this);
  };
}

const diverted = new WeakSet<object>();

/** With no `db` at hand, the class of queries can only be found as one is made. Returns what ends the search. */
export function seekPostgresJs(): () => void {
  const hook = createHook({
    init(_id, type, _trigger, made: object) {
      if (type === "PROMISE" && "handle" in made && hasMethods(made, "handle", "cursor", "describe"))
        watchClass(Object.getPrototypeOf(made) as Query);
    },
  });
  // Bun has no such hooks, and warns of them.
  if (!process.versions.bun) hook.enable();
  return () => void hook.disable();
}

/** The transaction, or a savepoint in it. */
function guardScope(sql: Sql, guard: Guard, outermost: boolean): void {
  divert(sql, (handler) => (query) => {
    guard
      .statement(textOf(query), () => hand(query, handler, guard, outermost))
      .then(
        (sent) => sent ?? query.resolve([]),
        (error: unknown) => query.reject(error),
      );
  });
  for (const name of ["savepoint", "begin"] as const) {
    const original = sql[name];
    if (!original) continue;
    const guarding = (argument: unknown): unknown =>
      typeof argument === "function"
        ? (inner: Sql): unknown => (guardScope(inner, guard, false), argument(inner))
        : argument;
    sql[name] = async (...args) => {
      await guard.statement("savepoint own", async () => {});
      return original(...args.map(guarding)).catch(async (error: unknown) => {
        // The library's own statements for a savepoint may not pass the guard, which has to know of them.
        await guard.statement("rollback to savepoint own", async () => {});
        throw error;
      });
    };
  }
}

async function hand(query: Query, handler: Handler, guard: Guard, outermost: boolean): Promise<true> {
  // The handler would note a failure and roll back for it in the end, though an inner transaction() has undone it.
  const noting = outermost ? ["catch", "watch"] : [];
  for (const name of noting) Reflect.set(query, name, () => {});
  handler(query);
  for (const name of noting) Reflect.deleteProperty(query, name);
  // The promise of a cursor may never settle.
  if (query.cursorFn || query.streaming) return true;
  try {
    await query;
    return true;
  } catch (error) {
    // Postgres knows of its own errors. Any other still has to fail the transaction.
    if (outermost && !("severity" in Object(error))) guard.fail(error);
    throw error;
  }
}

/** With the text of its fragments, and a placeholder for each value. */
function textOf(query: Query): string {
  if (query.parts) return query.parts.map(textOf).join("\n;");
  const fragment = (value: unknown): string => (value instanceof query.constructor ? textOf(value as Query) : "$1");
  return query.strings.map((text, index) => (index === 0 ? text : fragment(query.args[index - 1]) + text)).join("");
}
