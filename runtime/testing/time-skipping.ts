import { systemClock } from "../base/clock.js";
import type { StepContext } from "../engine/steps/attempt.js";
import { contexts } from "../engine/async-context.js";
import { turns } from "../engine/turns.js";
import { hasExclusiveHolders, nextDue } from "../store/dispatch/next-due.js";
import type { Runtime } from "../worker/runtime.js";
import type { TestClock } from "./test-clock.js";

/** A run's patience in memory grows with its journal, to about this at the longest journal. */
const LONGEST_STAY = 1_000_000;

/**
 * Decides when the clock moves, which is only ever to the next time at which something is due:
 * - at once, if nothing is at work and the test is waiting for something;
 * - after that much real time, if a step is at work, so that timeouts and races come out as they really would.
 */
export class Timekeeper {
  /** Attempts whose step is mocked. While one of them sleeps, it is not at work. */
  readonly mocked = new WeakSet<object>();
  private skippers = 0;
  private resting: (() => void)[] = [];
  private looking = false;
  private stirred = false;
  private stopped = false;
  private realWait: { until: number; cancel: () => void } | undefined;
  /** When the runs in memory began to wait, and how long after that to see next whether they have been suspended. */
  private stay: { entries: string; since: number; length: number } | undefined;

  constructor(
    private readonly clock: TestClock,
    private readonly runtime: Runtime,
  ) {
    clock.onActivity = () => this.noteProgress();
  }

  /** Skips time for as long as this is pending. */
  skipDuring<T>(waiting: Promise<T>): Promise<T> {
    this.skippers++;
    this.noteProgress();
    return waiting.finally(() => this.skippers--);
  }

  /** Resolves once nothing more can happen without time passing. */
  rest(): Promise<void> {
    this.noteProgress();
    return new Promise((resolve) => this.resting.push(resolve));
  }

  stop(): void {
    this.stopped = true;
    this.waitReally(Infinity);
    for (const resolve of this.resting.splice(0)) resolve();
  }

  private noteProgress(): void {
    this.stirred = true;
    if (this.looking || this.stopped) return;
    this.looking = true;
    void contexts.run(undefined, async () => {
      // The store in memory fails only once it is closed.
      while (this.stirred && !this.stopped) await this.look().catch(() => this.stop());
      this.looking = false;
    });
  }

  private async look(): Promise<void> {
    this.stirred = false;
    await nextRound();
    if (!this.isQuiet()) return void (this.stirred = true);
    // An open transaction has the store to itself, so a step at work is not kept from its timeout by asking it.
    if (this.isAtWork()) return this.waitReally(this.nextDeadline());
    this.waitReally(Infinity);
    const stored = (await nextDue(this.runtime.store.database, this.clock.now())) ?? Infinity;
    const exclusive = await hasExclusiveHolders(this.runtime.store.database);
    await nextRound();
    if (!this.isQuiet() || this.isAtWork()) return void (this.stirred = true);
    const deadline = this.nextDeadline();
    if (deadline <= this.clock.now()) return this.move(deadline);
    if (this.resting.length > 0) {
      for (const resolve of this.resting.splice(0)) resolve();
      this.stirred = true;
    } else if (this.skippers > 0) {
      this.move(Math.min(deadline, stored, this.nextSuspension(exclusive)));
    }
  }

  private move(time: number): void {
    if (time === Infinity || this.stopped) return;
    this.clock.moveTo(time);
    this.noteProgress();
  }

  private waitReally(until: number): void {
    if (until === this.realWait?.until) return;
    this.realWait?.cancel();
    this.realWait = undefined;
    if (until === Infinity) return;
    const cancel = systemClock.after(until - this.clock.now(), () => {
      this.realWait = undefined;
      this.move(until);
    });
    this.realWait = { until, cancel };
  }

  private isQuiet(): boolean {
    return !this.stirred && this.clock.idle && turns.idle;
  }

  private isAtWork(): boolean {
    const mocks = this.clock.deadlines.flatMap(({ context }) =>
      context && this.mocked.has(context) ? [(context as StepContext).attempt] : [],
    );
    const asleep = new Set<object>(mocks.filter((attempt) => !attempt.over).map((attempt) => attempt.owner));
    const { activeRuns, slots } = this.runtime.worker!;
    for (const { owner } of slots.waiting) if (owner) asleep.add(owner);
    return activeRuns.all.some((execution) => execution.someBusy((task) => !asleep.has(task)));
  }

  private nextDeadline(): number {
    return this.clock.deadlines.reduce((first, { at }) => Math.min(first, at), Infinity);
  }

  /**
   * A run that waits gives up its queue slot when it is suspended, and no deadline says when that is. A deadlock over an
   * `exclusive` slot shows only then too, once the children on its way are suspended.
   */
  private nextSuspension(exclusive: boolean): number {
    const { worker, settings } = this.runtime;
    const durable = worker!.activeRuns.all.filter(
      ({ durable, run }) => durable && (run.queue !== null || (exclusive && run.parent !== null)),
    );
    if (durable.length === 0) return Infinity;
    const now = this.clock.now();
    const entries = JSON.stringify(durable.map(({ run, state }) => [run.id, run.epoch, state.length]));
    if (this.stay?.entries !== entries) this.stay = { entries, since: now, length: 100 };
    const { stay } = this;
    while (stay.since + settings.suspendAfter + stay.length <= now) stay.length *= 2;
    return stay.length > 2 * LONGEST_STAY ? Infinity : stay.since + settings.suspendAfter + stay.length;
  }
}

/** The store in memory works in microtasks, so all that it was asked has been done by then. */
function nextRound(): Promise<void> {
  return new Promise((resolve) => systemClock.soon(resolve));
}
