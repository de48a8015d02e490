// A step with `atMostOnce` commits a note that it has begun, and only then begins. An execution that finds the note and
// no outcome can't know whether the step had its effect, and says so in place of trying again.
import { PerdureError, RetryableError } from "../../base/errors.js";
import type { StepSettings } from "../../config/step-and-workflow-options.js";
import type { Operation } from "../operations/operation.js";
import type { SavedNotes } from "../replay/saved-notes.js";
import type { WorkflowState } from "../workflow-state.js";
import type { Attempt } from "./attempt.js";

const NAMED_STEPS = 20;

/** What made an attempt's outcome unknown, to follow the step's id. */
const DOUBTS = {
  cutOff: "has begun before, and was cut off or failed",
  startedOver: "is in a run that has no journal and has started over",
  timedOut: "took longer than its timeout",
  uncaught: "threw outside its promise while it was still at work",
};

export function inDoubt(step: string, doubt: keyof typeof DOUBTS, options?: ErrorOptions): PerdureError {
  return new PerdureError(
    "IN_DOUBT",
    `Step ${step} ${DOUBTS[doubt]}, so it may or may not have had its effect. It has atMostOnce, and is not tried ` +
      "again. Catch IN_DOUBT in the workflow and ask the service. If the run has failed of it and the effect did not " +
      "happen, runs.resume(id, { accept: true }) makes the step again.",
    options,
  );
}

/** A resume that accepts the risk repeats every step that is in doubt, so the error names the others too. */
export function cutOff(
  { state, savedNotes }: { state: WorkflowState; savedNotes: SavedNotes },
  task: Operation,
): PerdureError {
  const others: string[] = [];
  for (const operation of state.pending.values()) {
    const note = operation === task ? undefined : savedNotes.attemptsOf(operation);
    if (note?.begun === "once" && !note.outcome?.ok && others.push(operation.id) === NAMED_STEPS) break;
  }
  return inDoubt(task.id + (others.length > 0 ? `, like ${others.join(", ")},` : ""), "cutOff");
}

/** Makes a call inside an attempt that a retry must not repeat, unless the call itself says that it had no effect. */
export function unrepeatableIn<T>(attempt: Attempt, call: () => Promise<T>): Promise<T> {
  attempt.unrepeatableCalls++;
  return call().catch((error: unknown) => {
    if (error instanceof RetryableError) attempt.unrepeatableCalls--;
    throw error;
  });
}

/** For a run that an attempt starts under a new id: whether a crash or a retry may start it again, under another. */
export function mayStartAgain(attempt: Attempt | undefined): boolean {
  if (!attempt?.owner.runId || attempt.transaction) return false;
  if (attempt.owner.atMostOnce) attempt.unrepeatableCalls++;
  return !attempt.owner.atMostOnce;
}

export function inRepeatableRun(step: string): PerdureError {
  return new PerdureError(
    "WRONG_CONTEXT",
    `Step ${step} has atMostOnce, but a step has started its run with no id, and would start another after a crash or ` +
      "a retry. Call that workflow from a workflow, or give it an id, such as currentStep().idempotencyKey.",
  );
}

/** Retries that are meant for all steps would repeat this one after an error that says nothing of its effect. */
export function withDefaults(defaults: StepSettings, own: StepSettings): StepSettings {
  const settings = { ...defaults, ...own };
  if (own.atMostOnce && !defaults.atMostOnce) settings.shouldRetry = own.shouldRetry;
  return settings;
}

export function repeatedByCaller(step: string, caller: string): PerdureError {
  return new PerdureError(
    "WRONG_CONTEXT",
    `Step ${step} has atMostOnce, but was called inside ${caller}, which a crash or a retry would run again. Call it ` +
      "from the workflow, or give atMostOnce to the step that calls it too.",
  );
}
