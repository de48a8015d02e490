// A step with `atMostOnce` commits a note that it has begun, and only then begins. An execution that finds the note and
// no outcome can't know whether the step had its effect, and says so in place of trying again.
import { PerdureError } from "../../base/errors.js";
import type { StepSettings } from "../../config/step-and-workflow-options.js";

/** What made an attempt's outcome unknown, to follow the step's id. */
export const DOUBTS = {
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
