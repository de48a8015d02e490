// The two ways in which the API uses the store. In a workflow each is an operation; anywhere else, a plain call.
import { checkReference } from "../base/argument-checks.js";
import { readBodyFor } from "../codec/http-messages.js";
import { decode, encode, encodeThrown, reviveErrorClass } from "../codec/index.js";
import { currentAttempt, currentExecution, currentQuery, refuseInQuery } from "../engine/current-context.js";
import type { Execution } from "../engine/execution.js";
import { EffectTask } from "../engine/operations/store-call-tasks.js";
import { WaitOperation } from "../engine/operations/operation.js";
import { isProcessBound, RefusedTask } from "../engine/operations/refused-calls.js";
import { PerdureError } from "../base/errors.js";
import type { Connection } from "../store/database.js";
import type { OperationKind, Outcome, WaitResult, WaitTarget } from "../store/records.js";
import type { Retry } from "../process/store-retrier.js";
import { type Runtime, withStore } from "../worker/runtime.js";
import { libraryOf } from "../integrations/databases/index.js";
import { withRuntime } from "./launch.js";

export interface Call {
  runtime: Runtime;
  /** A UUID that stays the same when the call is repeated, in a workflow after a crash too. */
  key: string;
  /** Repeats work on the store through an outage: for a run, however long it lasts. */
  retry: Retry;
  /** The caller's own transaction, for a call that can join one. */
  connection?: Connection;
  /** For a workflow's call, the id under which its worker has the run. */
  askedBy?: string;
}

export const VOID: Outcome = { ok: true, payload: encode(undefined, "nothing") };

/**
 * Turns a throw into a rejection. Not by `async`, which would hide an operation's promise behind another. `name` gives
 * the name of the call's operation; without it, a run stalls where one process refused the call and another does not.
 */
export function promising<T>(call: () => Promise<T>, name?: () => string): Promise<T> {
  try {
    return call();
  } catch (error) {
    return refuse(error, "call", name, () => promising(call, name));
  }
}

/** Rejects a call. In a workflow that is journaled, unless every process would reject it. Elsewhere, a call that only needs the body of a `Request` read is made `again`. */
export function refuse<T>(
  error: unknown,
  kind: OperationKind,
  name: (() => string) | undefined,
  again: () => Promise<T>,
): Promise<T> {
  // Nothing would wait for a query's promise, and its rejection would end the process.
  if (currentQuery()) throw error;
  const execution = currentExecution();
  const reading = execution ? undefined : readBodyFor(error);
  if (reading) return reading.then(again);
  // A loop that catches the same refusal for ever would make no other call.
  if (execution?.watchdog.stopped) return new Promise(() => {});
  if (!execution || !isProcessBound(error)) return Promise.reject(error);
  const task = new RefusedTask(execution, kind, storable(name?.()) ?? "refused:call", error);
  const refusal = execution.ask<never>(task);
  // The journal may show that the call did start a child.
  execution.addChild(false);
  if (execution.durable && !execution.replaying && execution.inTurn()) task.note();
  return refusal;
}

/** The name may be the very thing that was refused. */
function storable(name: string | undefined): string | undefined {
  try {
    return checkReference(name, "A name");
  } catch {
    return undefined;
  }
}

/** `work` must be safe to repeat, and its result storable. With `joining`, it may be part of a transaction, and its `args` tell it from other calls of that name. */
export function callStore<T>(
  name: string,
  work: (call: Call) => Promise<T>,
  joining?: { transaction: unknown; args: readonly unknown[] },
): Promise<T> {
  const execution = currentExecution();
  if (execution) {
    if (joining?.transaction !== undefined) {
      throw new PerdureError(
        "WRONG_CONTEXT",
        `A workflow can't hold a transaction open. Make this call inside transaction(name, fn) instead.`,
      );
    }
    const effect = async ({ key }: EffectTask): Promise<Outcome> => {
      const result = await work(callOf(execution, key));
      return { ok: true, payload: encode(result, `the result of ${name}`) };
    };
    return execution.ask(new EffectTask(execution, "call", name, effect, joining?.args));
  }
  refuseInQuery(name);
  const attempt = currentAttempt();
  if (!joining) attempt?.refuseInTransaction(name);
  const transaction = joining?.transaction ?? attempt?.transaction;
  return withRuntime(async (runtime) => {
    const retry = attempt?.runtime ? runtime.retrier.persist : runtime.retrier.attempt;
    const connection =
      transaction === undefined ? undefined : await runtime.store.database.adopt(transaction, libraryOf(transaction));
    return work({ runtime, key: runtime.clock.uuid(), retry, connection });
  });
}

/** For the work of a workflow's operation. */
export function callOf(execution: Execution, key: string): Call {
  const runtime = withStore(execution.runtime);
  return { runtime, key, retry: runtime.retrier.persist, askedBy: execution.outbox.worker };
}

export interface Expectation {
  /** The operation's name. */
  name: string;
  target: WaitTarget;
  timeout?: number;
  abort?: AbortSignal;
  /** Gets undefined after the timeout. */
  interpret(waitResult: WaitResult | undefined): Outcome;
}

export function waitFor<T>({ name, target, timeout, abort, interpret }: Expectation): Promise<T> {
  const execution = currentExecution();
  if (execution) {
    const deadline = timeout === undefined ? undefined : execution.state.time + timeout;
    return execution.ask(new WaitOperation("wait", name, { target, deadline, fire: interpret }));
  }
  currentAttempt()?.refuseInTransaction(name);
  return withRuntime((runtime) => runtime.waitPoller.wait(target, timeout, abort)).then(
    (waitResult) => unwrap(interpret(waitResult)) as T,
  );
}

/** For a caller outside any workflow, who may as well see an error's real class. */
export function unwrap({ ok, payload }: Outcome): unknown {
  if (ok) return decode(payload);
  throw reviveErrorClass(decode(payload));
}

export function failure(error: unknown): Outcome {
  return { ok: false, payload: encodeThrown(error, "an error") };
}
