import { checkBoolean, checkFunction, checkOptions, checkReference } from "../../base/argument-checks.js";
import { PerdureError } from "../../base/errors.js";
import { continuedInLoop, continuedTooEarly } from "../../engine/messaging/finding-messages.js";
import { HeldEnding } from "../../engine/messaging/held-ending.js";
import { currentAttempt, currentExecution, currentQuery, requireExecution } from "../../engine/current-context.js";
import type { Execution } from "../../engine/execution.js";
import { seedFrom } from "../../engine/replay/derived-values.js";
import { contexts } from "../../engine/async-context.js";
import { inShield } from "../../engine/stopping/cleanup.js";
import { encodeInput } from "../../process/workflows/input-validation.js";
import { promising } from "../store-calls.js";

/** The run that is executing. All of it is the same in every replay. */
export interface CurrentRun {
  readonly id: string;
  readonly workflow: string;
  /** The id of the run that started this one, if any. */
  readonly parent: string | undefined;
  /** When it was first executed. */
  readonly startedAt: Date;
  /** How many entries its journal has by now; in a step, when the step was called. It tells when to `continueAsNew`. */
  readonly entries: number;
  /** How many of its handlers of requests are at work now; in a step, 0. */
  readonly handling: number;
}

/** The run whose workflow, step or query is executing. */
export function currentRun(): CurrentRun {
  const attempt = currentAttempt();
  const calledIn = attempt?.owner.calledIn;
  if (attempt && !calledIn) {
    throw new PerdureError(
      "WRONG_CONTEXT",
      "currentRun() was called in a step that no workflow has called. There, currentStep().runId is empty.",
    );
  }
  const execution = calledIn ? undefined : (currentQuery()?.execution ?? requireExecution("currentRun"));
  const { id, workflow, parent, startedAt, rules } = (calledIn ?? execution!).run;
  // A run of the first release may have given this whole object to a step, whose arguments must not change.
  const enumerable = rules >= 2;
  return Object.defineProperties(
    { id, workflow, parent: parent ?? undefined, startedAt: new Date(startedAt) } as CurrentRun,
    {
      entries: { enumerable, get: () => (calledIn ?? execution!.state).turn + 1 },
      handling: { enumerable, get: () => execution?.requests?.atWork.size ?? 0 },
    },
  );
}

/**
 * Branches between old and new code: false for a run that passed this place before the patch was there, and true for
 * all others. Once no run needs the old branch, drop it and keep `patched(name, { retired: true })` until the runs
 * that took the new one have finished too.
 */
export function patched(name: string, options?: { retired?: boolean }): boolean {
  checkReference(name, "The name given to patched()");
  checkOptions(options, ["retired"], "the options of patched()");
  const retired = checkBoolean(options?.retired ?? false, "retired in the options of patched()");
  const execution = currentAttempt() ? requireExecution("patched") : currentExecution();
  return execution?.patched(name, retired) ?? true;
}

/**
 * Starts the workflow over with these arguments and an empty journal. The run keeps its id, its waiting messages, its
 * hooks, its events, its streams and its callers. It waits for the handlers of requests that are at work. Nothing after this call runs, not even `finally` blocks.
 */
export function continueAsNew(...args: unknown[]): Promise<never> {
  return promising(() => {
    const execution = requireExecution("continueAsNew");
    const { requests, findings, state } = execution;
    if (requests?.caller) {
      throw new PerdureError(
        "WRONG_CONTEXT",
        "continueAsNew() was called in a request's handler, which could then never answer. Set a variable there, and let the workflow wait for it with until().",
      );
    }
    const [atWork] = requests?.atWork ?? [];
    if (atWork && execution.inTurn()) findings.raise(continuedTooEarly(atWork.name, state.awaits.location));
    if (hasBusyLoop(execution) && execution.inTurn()) findings.raise(continuedInLoop(state.awaits.location));
    // In the run's own context, a new UUID would come from its old seed.
    const unique = contexts.run(undefined, () => execution.host.clock.uuid());
    const seed = seedFrom(execution.run.seed, execution.run.id, unique);
    const { input, workflow } = execution.run;
    execution.end({ input: encodeInput(args, workflow), seed, earlier: execution.hasSchemas ? input : undefined });
    return new Promise(() => {});
  });
}

/** Calls `continueAsNew` once no handler of a request and no loop over a hook is at work, so that its arguments show what they have done. */
export function afterRequests<T>(call: () => T): T | Promise<T> {
  const execution = currentExecution();
  if (!execution || execution.requests?.caller) return call();
  if (!execution.requests?.atWork.size && !hasBusyLoop(execution)) return call();
  return new Promise((resolve) => HeldEnding.hold(execution, true, () => resolve((async () => call())())));
}

function hasBusyLoop({ hooks }: Execution): boolean {
  return hooks?.loops.isBusy(hooks.loops.current) ?? false;
}

/** Gives a workflow's result. If handlers of requests are still at work, it is worked out again when they are done. */
export function result<T>(again: () => T): T {
  const value = again();
  const requests = currentExecution()?.requests;
  if (requests) requests.returned = { value, again };
  return value;
}

/**
 * Marks all that `fn` does as clean-up: a cancellation or a timeout waits for its steps, sleeps, messages and children,
 * and none of its calls is refused afterwards. Steps in a `catch` or a `finally` need no shield.
 */
export function shield<Result>(fn: () => Result): Promise<Awaited<Result>> {
  return promising(() => {
    checkFunction(fn, "The argument of shield()");
    const execution = currentExecution();
    return Promise.resolve(execution ? inShield(execution.state, fn) : fn());
  });
}
