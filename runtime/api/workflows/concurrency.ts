import { setMaxListeners } from "node:events";
import { checkFunction, checkInteger, checkOneOf, checkOptions, invalid, quote } from "../../base/argument-checks.js";
import { encode } from "../../codec/index.js";
import type { Duration } from "../../base/duration.js";
import { combine } from "../../engine/operations/promise-combinators.js";
import { currentExecution } from "../../engine/current-context.js";
import { interestIn, observe, waitMakers } from "../../engine/operations/wait-promise.js";
import { PerdureError } from "../../base/errors.js";
import type { Outcome, WaitResult } from "../../store/records.js";
import { promising, waitFor } from "../store-calls.js";
import { endOf, isRun, resultOf, type Run } from "../runs/run-handle.js";
import { checkTimeLeft, plainTimer, timer } from "./time.js";

/** When `wait` stops waiting. */
export interface WaitOptions {
  /** Stop when all have settled, when the first has, or when the first has rejected. Default: `"all"`. */
  until?: "all" | "first" | "firstError";
  /** Stop after this long in any case. */
  timeout?: Duration;
}

function listOf<T>(values: Iterable<T>, what: string): T[] {
  if (typeof (values as Partial<Iterable<T>> | null)?.[Symbol.iterator] !== "function")
    throw invalid(what, "an array", values);
  return [...values];
}

/** Waits for promises, and gives the same promises back in two lists. Their rejections are not its own. */
export function wait<P extends PromiseLike<unknown>>(
  promises: Iterable<P>,
  options?: WaitOptions,
): Promise<{ done: P[]; pending: P[] }> {
  return promising(() => {
    const list = listOf(promises, "The first argument of wait()");
    const stray = list.findIndex((promise) => typeof promise?.then !== "function");
    if (stray >= 0) throw invalid(`Item ${stray} given to wait()`, "a promise (for a run, its result())", list[stray]);
    const hook = list.findIndex((promise) => waitMakers.has(promise));
    if (hook >= 0) {
      throw new PerdureError(
        "INVALID_ARGUMENT",
        `Item ${hook} given to wait() is a hook, and to await that again is to wait for another value. Give it hook.then((value) => value).`,
      );
    }
    checkOptions(options, ["until", "timeout"], "the options of wait()");
    const until = checkOneOf(options?.until ?? "all", ["all", "first", "firstError"], "until in the options of wait()");
    const timeout =
      options?.timeout === undefined ? undefined : checkTimeLeft(options.timeout, "timeout in the options of wait()");
    const settled = list.map(() => false);
    return whenEnough(list, settled, until, timeout).then(() => ({
      done: list.filter((_, index) => settled[index]),
      pending: list.filter((_, index) => !settled[index]),
    }));
  });
}

/** Marks the promises in `settled` as they settle. Like a race, it then stops the waits among them that have not. */
function whenEnough(
  list: PromiseLike<unknown>[],
  settled: boolean[],
  until: WaitOptions["until"],
  timeout: number | undefined,
): Promise<void> {
  const execution = currentExecution();
  return new Promise((resolve) => {
    if (list.length === 0) return resolve();
    const cleanups: ((following: boolean) => void)[] = [];
    let failures = 0;
    const finish = (): void => {
      for (const cleanUp of cleanups.splice(0)) cleanUp(false);
      if (execution?.stopping.delivered) execution.cleanup.raceDecided();
      if (failures > 0) execution?.cleanup.failed(Math.max(1, list.length - failures));
      resolve();
    };
    const follow = (value: PromiseLike<unknown>, onSettled: (failed: boolean) => void): void => {
      const interest = interestIn(value);
      if (interest) cleanups.push(interest.follow());
      const promise = interest ? value : (execution?.state.awaits.among(value) ?? Promise.resolve(value));
      observe(
        promise as Promise<unknown>,
        () => onSettled(false),
        () => onSettled(true),
      );
    };
    let left = list.length;
    list.forEach((promise, index) =>
      follow(promise, (failed) => {
        settled[index] = true;
        failures += Number(failed);
        if (--left === 0 || until === "first" || (failed && until === "firstError")) finish();
      }),
    );
    if (timeout === undefined) return;
    if (execution) follow(timer(execution, "wait", timeout), finish);
    else cleanups.push(plainTimer(timeout, finish));
  });
}

/** The first of these runs to end, whether it completed, failed or was cancelled. */
export function waitFirst<R extends Run>(runs: Iterable<R>): Promise<R> {
  return promising(() => {
    const byId = new Map<string, R>();
    for (const run of listOf(runs, "The argument of waitFirst()")) {
      if (!isRun(run)) throw invalid("Each item given to waitFirst()", "a run from start() or getRun()", run);
      if (byId.has(run.id))
        throw new PerdureError(
          "INVALID_ARGUMENT",
          `waitFirst() was given run ${quote(run.id)} twice. List each run once.`,
        );
      byId.set(run.id, run);
    }
    if (byId.size === 0)
      throw new PerdureError(
        "INVALID_ARGUMENT",
        "waitFirst() was given no runs, and would never return. Give it at least one.",
      );
    return (currentExecution() ? firstInWorkflow : firstOutside)([...byId.keys()]).then((id) => byId.get(id)!);
  });
}

function ended(id: string, abort?: AbortSignal): Promise<[id: string, at: number]> {
  const interpret = (waitResult: WaitResult | undefined): Outcome =>
    waitResult?.kind === "end"
      ? { ok: true, payload: encode([id, waitResult.at], "a run's id") }
      : resultOf(id, waitResult);
  return waitFor({ name: "waitFirst", target: endOf(id), abort, interpret });
}

function firstInWorkflow(ids: string[]): Promise<string> {
  return combine(
    "race",
    ids.map((id) => ended(id)),
  ).then((winner) => (winner as [string])[0]);
}

/** Runs that have ended already are all found in one look, and of those the earliest is the first. */
async function firstOutside(ids: string[]): Promise<string> {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  const ends = ids.map((id) => ended(id, controller.signal));
  try {
    await Promise.race(ends);
  } finally {
    controller.abort();
  }
  const found = (await Promise.allSettled(ends)).flatMap((end) => (end.status === "fulfilled" ? [end.value] : []));
  return found.reduce((first, next) => (next[1] < first[1] ? next : first))[0];
}

/**
 * Calls `fn` for each item, at most `concurrency` at a time, and gives the results in the items' order. After an error
 * it starts no more, waits for those under way, and throws the first error.
 */
export async function map<Item, Result>(
  items: Iterable<Item>,
  fn: (item: Item, index: number) => Result,
  options?: { concurrency?: number },
): Promise<Awaited<Result>[]> {
  const list = listOf(items, "The first argument of map()");
  checkFunction(fn, "The second argument of map()");
  checkOptions(options, ["concurrency"], "the options of map()");
  const { concurrency = Infinity } = options ?? {};
  if (concurrency !== Infinity) checkInteger(concurrency, "concurrency in the options of map()", 1);

  const awaits = currentExecution()?.state.awaits;
  const results = new Array<Awaited<Result>>(list.length);
  const errors: unknown[] = [];
  let next = 0;
  const work = async (): Promise<void> => {
    while (next < list.length && errors.length === 0) {
      const index = next++;
      try {
        const result = fn(list[index]!, index);
        results[index] = await ((awaits ? awaits.among(result) : result) as Result);
      } catch (error) {
        errors.push(error);
      }
    }
  };
  await Promise.all(Array.from({ length: Math.min(concurrency, list.length) }, work));
  if (errors.length > 0) throw errors[0];
  return results;
}
