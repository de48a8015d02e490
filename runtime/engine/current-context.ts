import { quote } from "../base/argument-checks.js";
import { PerdureError } from "../base/errors.js";
import type { Attempt, StepContext } from "./steps/attempt.js";
import { type Context, contexts } from "./async-context.js";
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

/** A query's handler is called after a replay, which has ended by then. */
export interface QueryContext extends Context {
  readonly execution: Execution;
  readonly name: string;
  /** Set once the handler has called an operation, even if it caught this. */
  refusal?: PerdureError;
}

export function currentQuery(): QueryContext | undefined {
  const context = contexts.getStore();
  return context?.role === "query" ? (context as QueryContext) : undefined;
}

export function refuseInQuery(call: string): void {
  const query = currentQuery();
  if (!query) return;
  throw (query.refusal ??= new PerdureError(
    "WRONG_CONTEXT",
    `The handler of query ${quote(query.name)} called ${call}, but a query may only read the workflow's variables. Make it a request.`,
  ));
}

export function requireExecution(call: string): Execution {
  const execution = currentExecution();
  if (execution) return execution;
  refuseInQuery(`${call}()`);
  throw new PerdureError(
    "WRONG_CONTEXT",
    currentAttempt()
      ? `${call}() was called in a step. Call it in the workflow, and pass the step what it needs.`
      : `${call}() was called outside a workflow. Call it in a function that has "use workflow". If it is in one, ` +
          "that file was not compiled by perdure: see docs/toolchains.md in the package.",
  );
}
