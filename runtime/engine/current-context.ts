import { PerdureError } from "../base/errors.js";
import type { Attempt, StepContext } from "./steps/attempt.js";
import { contexts } from "./async-context.js";
import type { Execution } from "./execution.js";

/** The run whose workflow code is running, if any. */
export function currentExecution(): Execution | undefined {
  const context = contexts.getStore();
  return context?.role === "workflow" ? (context as Execution) : undefined;
}

/** The attempt whose step code is running, if any. */
export function currentAttempt(): Attempt | undefined {
  return currentStepContext()?.attempt;
}

export function currentStepContext(): StepContext | undefined {
  const context = contexts.getStore();
  return context?.role === "step" ? (context as StepContext) : undefined;
}

export function requireExecution(call: string): Execution {
  const execution = currentExecution();
  if (execution) return execution;
  throw new PerdureError(
    "WRONG_CONTEXT",
    currentAttempt()
      ? `${call}() was called in a step. Call it in the workflow, and pass the step what it needs.`
      : `${call}() was called outside a workflow. Call it in a function that has "use workflow". If it is in one, ` +
          "that file was not compiled by perdure: see docs/toolchains.md in the package.",
  );
}
