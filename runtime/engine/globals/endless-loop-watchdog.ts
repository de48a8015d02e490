import { performance } from "node:perf_hooks";
import { PerdureError } from "../../base/errors.js";

/** The clock is read once in this many rounds. */
const ROUNDS = 1024;
/** A longer gap between two readings is a debugger or a frozen process, not the loop. */
const LONGEST_GAP = 1000;
const now = performance.now.bind(performance);

/** A promise that nothing can wait for. */
class Dead extends Promise<never> {
  override then(): this {
    return this;
  }
}

/**
 * Stops a run whose turn does not end, such as one in a loop that catches the same error for ever. Nothing else in the
 * process can run meanwhile, so it has to be done from inside the loop: wherever that makes a promise, reads the clock,
 * calls perdure, or begins a round in the workflow's own text.
 */
export class Watchdog {
  stopped = false;
  private rounds = 0;
  private readAt = 0;
  private spent = 0;

  constructor(
    private readonly limit: number,
    private readonly onStop: () => void,
  ) {}

  beginTurn(): void {
    this.rounds = this.readAt = this.spent = 0;
  }

  /** Throws once the run is stopped. A `catch` does not help: the next round throws again. */
  check(): void {
    if (this.count()) throw new PerdureError("STALLED", "This run was stopped, because it never yields.");
  }

  /** A hook can't throw, but it can make sure that the next `await` never comes back. */
  promiseMade(promise: object): void {
    if (this.count()) Object.setPrototypeOf(promise, Dead.prototype);
  }

  private count(): boolean {
    if (this.stopped || ++this.rounds % ROUNDS !== 0) return this.stopped;
    const time = now();
    if (this.readAt > 0) this.spent += Math.min(LONGEST_GAP, time - this.readAt);
    this.readAt = time;
    if (this.spent < this.limit) return false;
    // Stalling makes promises of its own, which must work.
    this.spent = -Infinity;
    this.onStop();
    return (this.stopped = true);
  }
}
