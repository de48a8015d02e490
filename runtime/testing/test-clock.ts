import { type Clock, systemClock } from "../base/clock.js";
import { type Context, contexts } from "../engine/async-context.js";

export interface Deadline {
  at: number;
  /** Whose code set it. */
  context: Context | undefined;
}

interface Timer extends Deadline {
  fire(): void;
}

/**
 * A clock that stands still until it is moved. Deadlines fire only then. Polls and heartbeats fire after their delay
 * in real time, and once at each move, so a move costs the same however far it goes.
 */
export class TestClock implements Clock {
  /** Called after each callback, and whenever a deadline is set. */
  onActivity: () => void = () => {};
  private readonly timers = new Set<Timer>();
  private readonly routines = new Set<() => void>();
  private due = 0;

  constructor(private time: number) {}

  /** No callback is about to be called. */
  get idle(): boolean {
    return this.due === 0;
  }

  get deadlines(): Deadline[] {
    return [...this.timers];
  }

  now(): number {
    return this.time;
  }

  after(delay: number, callback: () => void, kind?: "deadline"): () => void {
    if (kind !== "deadline") return this.routine(delay, callback);
    const timer = { at: this.time + Math.max(0, delay), context: contexts.getStore(), fire: callback };
    this.timers.add(timer);
    this.onActivity();
    return () => void this.timers.delete(timer);
  }

  soon(callback: () => void): void {
    this.due++;
    systemClock.soon(() => {
      this.due--;
      this.call(callback);
    });
  }

  uuid(): string {
    return systemClock.uuid();
  }

  moveTo(time: number): void {
    const moved = time > this.time;
    this.time = Math.max(this.time, time);
    for (const timer of [...this.timers]) if (timer.at <= time && this.timers.delete(timer)) this.call(timer.fire);
    if (moved) for (const fire of [...this.routines]) if (this.routines.has(fire)) fire();
  }

  private routine(delay: number, callback: () => void): () => void {
    const fire = (): void => {
      cancel();
      this.call(callback);
    };
    const cancelTimer = systemClock.after(delay, fire);
    const cancel = (): void => {
      cancelTimer();
      this.routines.delete(fire);
    };
    this.routines.add(fire);
    return cancel;
  }

  /** In no one's context, so that a deadline is never put down to a step that did not set it. */
  private call(callback: () => void): void {
    contexts.run(undefined, callback);
    this.onActivity();
  }
}
