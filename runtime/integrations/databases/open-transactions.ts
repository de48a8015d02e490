import { quote } from "../../base/argument-checks.js";
import { PerdureError } from "../../base/errors.js";
import { singleton } from "../../base/process-singletons.js";
import { currentAttempt } from "../../engine/current-context.js";
import type { Guard, Library } from "../../store/user-sql/database-library.js";

/** A library's transaction that `transaction()` has opened. */
export interface OpenTransaction {
  name: string;
  library: Library;
  db: object;
  pool: object;
  guard: Guard;
}

/** By what the function was given. */
export const openTransactions = singleton("libraries.transactions", () => new WeakMap<object, OpenTransaction>());

const watched = singleton("libraries.watched", () => new WeakSet<object>());

/** Calls `install` the first time for each target. */
export function watchOnce(target: object, install: () => void): void {
  if (watched.has(target)) return;
  watched.add(target);
  install();
}

/** Has a method that takes a connection from the pool pass `checkPoolUse`. */
export function watchMethod(owner: object, name: string, pool: object): void {
  const original = Reflect.get(owner, name) as (...args: unknown[]) => unknown;
  Reflect.set(owner, name, function (this: unknown, ...args: unknown[]) {
    checkPoolUse(pool);
    return original.apply(this, args);
  });
}

/** What goes through `db` in the function is on another connection: it would outlive a rollback, and happen again in a retry. */
export function checkPoolUse(pool: object): void {
  const tx = currentAttempt()?.transaction;
  const open = tx && openTransactions.get(tx);
  if (open?.pool !== pool) return;
  const error = new PerdureError(
    "WRONG_CONTEXT",
    `Transaction ${quote(open.name)} used its ${open.library.name} db, whose statements are no part of it. Use the ` +
      "transaction that its function is given, in helpers too, or move that statement to a step.",
  );
  open.guard.fail(error);
  throw error;
}
