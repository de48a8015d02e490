import type { Clock } from "../base/clock.js";
import type { Hints } from "../store/database.js";
import type { Hint } from "../store/records.js";

/** The first hint goes out at once; those that follow within this time go out together. */
const SPACING = 10;

/** Tells this process and the others that something is worth a look. */
export class HintBus {
  private readonly listeners: [Hint, () => void][] = [];
  private readonly unsent = new Set<Hint>();
  private sending = false;

  constructor(
    private readonly hints: Hints,
    private readonly clock: Clock,
  ) {
    hints.listen((hint) => this.here(hint));
  }

  on(hint: Hint, listener: () => void): void {
    this.listeners.push([hint, listener]);
  }

  everywhere(hint: Hint): void {
    this.here(hint);
    this.elsewhere(hint);
  }

  /** After a cancellation: owners must stop runs, woken runs must be claimed, and others have ended. */
  cancelled(): void {
    for (const hint of ["control", "work", "end"] as const) this.everywhere(hint);
  }

  here(hint: Hint): void {
    for (const [wanted, listener] of this.listeners) if (wanted === hint) listener();
  }

  elsewhere(hint: Hint): void {
    this.unsent.add(hint);
    if (this.sending) return;
    this.sending = true;
    this.clock.soon(this.send);
  }

  /** A hint that can't be sent is dropped: polling finds the same things. */
  async flush(): Promise<void> {
    const hints = [...this.unsent];
    this.unsent.clear();
    if (hints.length > 0) await this.hints.send(hints).catch(() => {});
  }

  private readonly send = (): void => {
    this.sending = this.unsent.size > 0;
    if (this.sending) void this.flush().then(() => this.clock.after(SPACING, this.send));
  };
}
