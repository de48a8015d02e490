import type { Clock } from "../base/clock.js";

/** Runs a job again and again, never twice at once: when woken, and otherwise after the delay that it last returned. */
export class PollingLoop {
  private running: Promise<void> | undefined;
  private again = false;
  private stopped = false;
  private cancelTimer: (() => void) | undefined;

  /** The job must not reject. It returns Infinity to rest until it is woken. */
  constructor(
    private readonly clock: Clock,
    private readonly job: () => Promise<number>,
  ) {}

  readonly wake = (): void => {
    this.again = true;
    this.running ??= this.run();
  };

  /** Resolves when the pass that is under way is over. */
  async stop(): Promise<void> {
    this.stopped = true;
    this.cancelTimer?.();
    await this.running;
  }

  private async run(): Promise<void> {
    this.cancelTimer?.();
    let delay = Infinity;
    do {
      // What else happens in this round of the event loop is dealt with in the same pass.
      await new Promise<void>((resolve) => this.clock.soon(resolve));
      this.again = false;
      if (!this.stopped) delay = await this.job();
    } while (this.again && !this.stopped);
    this.running = undefined;
    if (!this.stopped && delay < Infinity) this.cancelTimer = this.clock.after(delay, this.wake);
  }
}
