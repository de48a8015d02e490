import { quote } from "../../base/argument-checks.js";
import type { Lender, Slot, SlotRequest } from "../../engine/steps/slots/slot-interface.js";
import type { Services } from "../../process/services.js";
import type { SlotKind } from "../../store/limits/queue-state.js";

/** How long a step that was told to stop keeps its slot. One that hangs would otherwise have it for good. */
const ABANDONED_LIFETIME = 60_000;

/** How a slot counts, if it is borrowed from this lender. One whose lender has left is the step's own. */
export function kindOf(partition: string, lender: Lender | undefined): SlotKind | undefined {
  if (!lender || lender.over) return "own";
  if (lender.partition !== partition) return "elsewhere";
  return lender.isRun ? "of-run" : undefined;
}

export class HeldSlot implements Slot {
  readonly isRun = false;
  readonly queue: string;
  readonly partition: string;
  readonly outer: Slot | undefined;
  over = false;
  begun = false;
  private readonly step: string;
  private cancelTimer: (() => void) | undefined;

  constructor(
    private readonly services: Services,
    private readonly events: { begun(slot: HeldSlot): void; released(slot: HeldSlot): void },
    request: SlotRequest,
    readonly lender: Lender | undefined,
  ) {
    ({ queue: this.queue, partition: this.partition, outer: this.outer, step: this.step } = request);
  }

  begin(): void {
    if (this.begun || this.over) return;
    this.begun = true;
    this.events.begun(this);
  }

  abandon(): void {
    if (this.over) return;
    this.cancelTimer ??= this.services.clock.after(ABANDONED_LIFETIME, () => this.giveUp(), "deadline");
  }

  release(): void {
    if (this.over) return;
    this.over = true;
    this.cancelTimer?.();
    this.events.released(this);
  }

  private giveUp(): void {
    this.release();
    if (this.services.retrier.closed) return;
    this.services.settings.logger.warn(
      `Step ${this.step} is still at work a minute after it was told to stop, and its slot of queue ${quote(this.queue)} ` +
        "has passed on. Give currentStep().signal to what it awaits.",
    );
  }
}
