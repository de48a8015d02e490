// The two ways in which the API uses the store. In a workflow each is an operation; anywhere else, a plain call.
import { decode, encode, encodeThrown, reviveErrorClass } from "../codec/index.js";
import { currentAttempt, currentExecution } from "../engine/current.js";
import { EffectTask } from "../engine/effects.js";
import { WaitOperation } from "../engine/operation.js";
import { PerdureError } from "../errors.js";
import type { Connection } from "../store/database.js";
import type { Outcome, Sighting, Signal } from "../store/records.js";
import type { Retry } from "../worker/retrier.js";
import type { Runtime } from "../worker/runtime.js";
import { withRuntime } from "./lifecycle.js";

export interface Call {
  runtime: Runtime;
  /** A UUID that stays the same when the call is repeated, in a workflow after a crash too. */
  key: string;
  /** Repeats work on the store through an outage: for a run, however long it lasts. */
  retry: Retry;
  /** The caller's own transaction, for a call that can join one. */
  connection?: Connection;
}

export const VOID: Outcome = { ok: true, payload: encode(undefined, "nothing") };

/** Turns a throw into a rejection. Not by `async`, which would hide an operation's promise behind another. */
export function promising<T>(call: () => Promise<T>): Promise<T> {
  try {
    return call();
  } catch (error) {
    return Promise.reject(error);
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
    const runtime = execution.runtime as Runtime;
    const effect = async ({ key }: EffectTask): Promise<Outcome> => {
      const result = await work({ runtime, key, retry: runtime.retrier.persist });
      return { ok: true, payload: encode(result, `the result of ${name}`) };
    };
    return execution.ask(new EffectTask(execution, "call", name, effect, joining?.args));
  }
  const attempt = currentAttempt();
  if (!joining) attempt?.refuseInTransaction(name);
  const transaction = joining?.transaction ?? attempt?.transaction;
  return withRuntime(async (runtime) => {
    const retry = attempt?.runtime ? runtime.retrier.persist : runtime.retrier.attempt;
    const connection = transaction === undefined ? undefined : await runtime.store.database.adopt(transaction);
    return work({ runtime, key: runtime.clock.uuid(), retry, connection });
  });
}

export interface Expectation {
  /** The operation's name. */
  name: string;
  signal: Signal;
  timeout?: number;
  abort?: AbortSignal;
  /** Gets undefined after the timeout. */
  interpret(sighting: Sighting | undefined): Outcome;
}

export function waitFor<T>({ name, signal, timeout, abort, interpret }: Expectation): Promise<T> {
  const execution = currentExecution();
  if (execution) {
    const deadline = timeout === undefined ? undefined : execution.state.time + timeout;
    return execution.ask(new WaitOperation("wait", name, { signal, deadline, fire: interpret }));
  }
  currentAttempt()?.refuseInTransaction(name);
  return withRuntime((runtime) => runtime.watcher.wait(signal, timeout, abort)).then(
    (sighting) => unwrap(interpret(sighting)) as T,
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
