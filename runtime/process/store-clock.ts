import type { Clock } from "../base/clock.js";

/** Differences below this are noise from the round trip. */
const TOLERANCE = 20;

/** The local clock, set to the database's, so that all workers agree on when a timer is due. */
export class StoreClock implements Clock {
  private offset = 0;

  constructor(private readonly local: Clock) {}

  now(): number {
    return this.local.now() + this.offset;
  }

  after(delay: number, callback: () => void, kind?: "deadline"): () => void {
    return this.local.after(delay, callback, kind);
  }

  soon(callback: () => void): void {
    this.local.soon(callback);
  }

  uuid(time?: number): string {
    return this.local.uuid(time);
  }

  /** Sets the clock by a call that gives the database's time. */
  async setBy<T>(read: () => Promise<T>, timeOf: (answer: T) => number | undefined): Promise<T> {
    const before = this.local.now();
    const answer = await read();
    const after = this.local.now();
    const time = timeOf(answer);
    if (time === undefined) return answer;
    const offset = Math.round(time - (before + after) / 2);
    if (Math.abs(offset - this.offset) > TOLERANCE + (after - before)) this.offset = offset;
    return answer;
  }
}
