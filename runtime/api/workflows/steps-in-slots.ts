import { quote } from "../../base/argument-checks.js";
import { PerdureError } from "../../base/errors.js";
import type { StepContext } from "../../engine/steps/attempt.js";
import type { Lender, Slot } from "../../engine/steps/slots/slot-interface.js";
import { withRuntime } from "../launch.js";

interface PlainCall {
  step: string;
  queue: string;
  partition: string | PerdureError | undefined;
  /** The context in which `work` calls the step's function. */
  context: StepContext;
  work(): Promise<unknown>;
}

/** Makes a call that no workflow journals, from a step or from outside any run, once it has a slot of its queue. */
export async function callInSlot(call: PlainCall): Promise<unknown> {
  const { step, queue, partition, context, work } = call;
  if (partition instanceof PerdureError) throw partition;
  context.attempt.refuseInTransaction(step);
  // One that outlives its caller is not stopped with it.
  const signal = context.attempt.over ? undefined : context.info.signal;
  return withRuntime(async ({ worker, clock }) => {
    if (!worker) {
      throw new PerdureError(
        "WRONG_CONTEXT",
        `Step ${step} is on the queue ${quote(queue)}, and this process has worker: false, so it can hold no slot. ` +
          "Call the step from a workflow, and start that.",
      );
    }
    signal?.throwIfAborted();
    const lender = lenderFor(queue, context);
    let onAbort = (): void => {};
    const listener = (): void => onAbort();
    signal?.addEventListener("abort", listener);
    let slot: Slot | undefined;
    try {
      slot = await new Promise<Slot>((granted, refused) => {
        const place = { queue, partition: partition ?? lender?.partition ?? "", since: clock.now() };
        const { slot: outer, attempt } = context;
        const ticket = worker.slots.request({ step, ...place, lender, outer, owner: attempt.owner, granted, refused });
        onAbort = () => {
          ticket.withdraw();
          refused(signal!.reason);
        };
      });
      signal?.throwIfAborted();
      onAbort = () => slot!.abandon();
      context.slot = slot;
      slot.begin();
      return await work();
    } finally {
      signal?.removeEventListener("abort", listener);
      slot?.release();
    }
  });
}

/** The nearest of the calling steps that has a slot of this queue, or else their run. */
function lenderFor(queue: string, { slot, attempt }: StepContext): Lender | undefined {
  for (let outer = slot; outer; outer = outer.outer) if (outer.queue === queue && !outer.over) return outer;
  return attempt.owner.lenderFor?.(queue);
}
