import { quote } from "../../../base/argument-checks.js";
import { currentStepContext } from "../../current-context.js";

const PATIENCE = 10_000;

/**
 * For code that begins to wait for a run. In a step that has a slot, that may be for ever: the run may need the same
 * queue, which nothing can know beforehand. So a long wait is warned of. Gives what to call when the wait is over.
 */
export function watchHeldSlot(runId: string): (() => void) | undefined {
  const context = currentStepContext();
  const slot = context?.slot;
  if (!slot || !context.runtime) return undefined;
  const { clock, settings } = context.runtime;
  const { id, runId: own } = context.attempt.owner;
  return clock.after(PATIENCE, () => {
    if (slot.over) return;
    settings.logger.warn(
      `Step ${id} of run ${quote(own)} has a slot of queue ${quote(slot.queue)}, and has waited ${PATIENCE / 1000} seconds ` +
        `for run ${quote(runId)}. If that needs a slot of the same queue, neither may ever end. Await it in the workflow instead.`,
    );
  });
}
