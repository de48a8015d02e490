import { checkBoolean, checkFunction, checkOptions, checkReference } from "../../base/argument-checks.js";
import { currentAttempt, currentExecution, requireExecution } from "../../engine/current-context.js";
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
}

/** The run whose workflow is executing. In a step, use `currentStep().runId`. */
export function currentRun(): CurrentRun {
  const { id, workflow, parent, startedAt } = requireExecution("currentRun").run;
  return { id, workflow, parent: parent ?? undefined, startedAt: new Date(startedAt) };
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
 * events, its streams and its callers. Nothing after this call runs, not even `finally` blocks.
 */
export function continueAsNew(...args: unknown[]): Promise<never> {
  return promising(() => {
    const execution = requireExecution("continueAsNew");
    // In the run's own context, a new UUID would come from its old seed.
    const unique = contexts.run(undefined, () => execution.host.clock.uuid());
    const seed = seedFrom(execution.run.seed, execution.run.id, unique);
    const { input, workflow } = execution.run;
    execution.end({ input: encodeInput(args, workflow), seed, earlier: execution.hasSchemas ? input : undefined });
    return new Promise(() => {});
  });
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
