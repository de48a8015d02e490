import type { Clock } from "../base/clock.js";
import type { Listener, Subscription } from "../engine/host-interface.js";
import type { RunWrite, WaitResult, WaitTarget } from "../store/records.js";
import { watchHeldSlot } from "../engine/steps/slots/held-while-waiting.js";
import type { Store } from "../store/store.js";
import type { HintBus } from "./hints.js";
import { answerIn } from "./local-answers.js";
import { PollingLoop } from "./polling-loop.js";
import { type Retrier, shutDown } from "./store-retrier.js";

const TARGETS_PER_LOOK = 2000;
/** Looking at everything takes at most a fifth of the time, however much there is. */
const REST_FACTOR = 4;

interface Watch {
  target: WaitTarget;
  listener: Listener;
  /** Set for a caller outside any workflow. */
  fail: ((error: unknown) => void) | undefined;
  /** Only the store can tell whether an end that this process sees is the one that it waits for. */
  doubted?: boolean;
}

/** What the poller needs to know of this process's own runs. */
export interface LocalRuns {
  has(runId: string): boolean;
  /** Whether the run is here, and its stream is open and has no committed chunk from this offset on. */
  hasYetToWrite(runId: string, stream: string, from: number): boolean;
  /** Learns which of them have been cancelled. */
  refresh(): Promise<void>;
}

/** How long to go without looking, when no hint comes. */
export function pollInterval(store: Store): number {
  return store.database.hints.heard ? 1000 : 200;
}

/** The one poller behind everything in this process that waits for something in the store. */
export class WaitPoller {
  local: LocalRuns | undefined;
  private readonly byRun = new Map<string, Set<Watch>>();
  /** Those that are owed a look that begins after now, and an answer. */
  private readonly owed = new Set<Watch>();
  private readonly hinted = { end: false, signal: false };
  private sweptAt = 0;
  private restUntil = 0;
  private closed = false;
  private readonly loop: PollingLoop;

  constructor(
    private readonly store: Store,
    private readonly clock: Clock,
    private readonly retrier: Retrier,
    hintBus: HintBus,
  ) {
    this.loop = new PollingLoop(clock, () => this.pass().catch(() => Infinity));
    for (const hint of ["end", "signal"] as const) {
      hintBus.on(hint, () => {
        if (this.byRun.size === 0) return;
        this.hinted[hint] = true;
        this.loop.wake();
      });
    }
  }

  subscribe(target: WaitTarget, listener: Listener, fail?: (error: unknown) => void): Subscription {
    if (this.closed) throw shutDown();
    const watch = { target, listener, fail };
    this.add(watch);
    return { recheck: () => this.owe(watch), cancel: () => this.remove(watch) };
  }

  /** For callers outside any workflow. Gives undefined if a look that began after the timeout found nothing. */
  wait(target: WaitTarget, timeout?: number, abort?: AbortSignal): Promise<WaitResult | undefined> {
    return new Promise((resolve, reject) => {
      abort?.throwIfAborted();
      let expired = false;
      const finish = (settle: () => void): void => {
        subscription.cancel();
        cancelTimer?.();
        cancelWarning?.();
        abort?.removeEventListener("abort", aborted);
        settle();
      };
      const aborted = (): void => finish(() => reject(abort!.reason));
      const subscription = this.subscribe(
        target,
        (waitResult) => void ((waitResult || expired) && finish(() => resolve(waitResult))),
        (error) => finish(() => reject(error)),
      );
      const expire = (): void => {
        expired = true;
        subscription.recheck();
      };
      const cancelTimer = timeout === undefined ? undefined : this.clock.after(timeout, expire, "deadline");
      const cancelWarning = timeout === undefined ? watchHeldSlot(target.runId) : undefined;
      abort?.addEventListener("abort", aborted);
    });
  }

  /** This process has changed something of this run, or no longer knows what becomes of it. */
  touch(runId: string): void {
    for (const watch of this.byRun.get(runId) ?? []) this.owe(watch);
  }

  /** The run that is ending in this process may have been replaced, and its id may stand for the new run. */
  doubt(runId: string): void {
    for (const watch of this.byRun.get(runId) ?? []) watch.doubted = true;
  }

  /** This process has committed a write with events, chunks or answers in it. */
  written(write: RunWrite, at: number): void {
    for (const watch of [...(this.byRun.get(write.id) ?? [])]) {
      const waitResult = answerIn(write, at, watch.target);
      if (waitResult) this.answer(watch, waitResult);
      // Only the store knows whether a request had an answer already.
      else if (watch.target.kind === "answer") this.owe(watch);
    }
  }

  /** A run has ended in this process, and that is committed. */
  ended(runId: string, end: Extract<WaitResult, { kind: "end" }>): void {
    for (const watch of this.byRun.get(runId) ?? []) {
      if (watch.target.kind === "end" && end.status !== "cancelled" && !watch.doubted) this.answer(watch, end);
      else this.owe(watch);
    }
  }

  /** Rejects the callers that wait for this run's result. */
  disappoint(runId: string, error: unknown): void {
    for (const watch of this.byRun.get(runId) ?? []) if (watch.target.kind === "end") watch.fail?.(error);
  }

  close(): void {
    this.closed = true;
    void this.loop.stop();
    for (const watches of this.byRun.values()) for (const watch of watches) watch.fail?.(shutDown());
  }

  private add(watch: Watch): void {
    const watches = this.byRun.get(watch.target.runId);
    if (watches) watches.add(watch);
    else this.byRun.set(watch.target.runId, new Set([watch]));
    this.owe(watch);
  }

  /** The target itself is changed, so that a run which is suspended on it is woken by the right run. */
  private move(watch: Watch, runId: string): void {
    if (!this.isOpen(watch)) return;
    this.remove(watch);
    watch.target.runId = runId;
    this.add(watch);
  }

  private owe(watch: Watch): void {
    if (this.comesFromHere(watch)) return watch.listener(undefined);
    this.owed.add(watch);
    this.loop.wake();
  }

  /** What is waited for is not in the store, and this process will be the one to put it there. */
  private comesFromHere({ target: { kind, runId, key, from } }: Watch): boolean {
    if (!this.local) return false;
    return kind === "end" ? this.local.has(runId) : kind === "stream" && this.local.hasYetToWrite(runId, key, from!);
  }

  private isOpen(watch: Watch): boolean {
    return this.byRun.get(watch.target.runId)?.has(watch) === true;
  }

  private answer(watch: Watch, waitResult: WaitResult): void {
    this.remove(watch);
    watch.listener(waitResult);
  }

  private remove(watch: Watch): void {
    this.owed.delete(watch);
    const watches = this.byRun.get(watch.target.runId);
    if (watches?.delete(watch) && watches.size === 0) this.byRun.delete(watch.target.runId);
  }

  private async pass(): Promise<number> {
    const started = this.clock.now();
    const owed = new Set(this.owed);
    this.owed.clear();
    // The clock may have been set back.
    const swept = started >= this.restUntil || started < this.sweptAt ? this.sweep(started) : [];
    const watches = [...new Set([...owed, ...swept])];
    for (let from = 0; from < watches.length; from += TARGETS_PER_LOOK) {
      await this.look(watches.slice(from, from + TARGETS_PER_LOOK), owed);
    }
    const now = this.clock.now();
    if (swept.length > 0) this.restUntil = now + Math.min(5000, REST_FACTOR * (now - started));
    if (this.byRun.size === 0) return Infinity;
    const next = this.hinted.end || this.hinted.signal ? now : this.sweptAt + pollInterval(this.store);
    return Math.max(next, this.restUntil) - now;
  }

  /** The watches that a hint, or the time since the last full look, calls for. */
  private sweep(now: number): Watch[] {
    const all = Math.abs(now - this.sweptAt) >= pollInterval(this.store);
    if (all) this.sweptAt = now;
    const [end, other] = [all || this.hinted.end, all || this.hinted.signal];
    this.hinted.end = this.hinted.signal = false;
    if (!end && !other) return [];
    const concerned = ({ target }: Watch): boolean =>
      (end && target.kind !== "message") || (other && target.kind !== "end");
    return [...this.byRun.values()]
      .flatMap((watches) => [...watches])
      .filter((watch) => concerned(watch) && !this.comesFromHere(watch));
  }

  private async look(watches: Watch[], owed: ReadonlySet<Watch>): Promise<void> {
    const targets = watches.map((watch) => watch.target);
    const moved = (place: number, runId: string): void => this.move(watches[place]!, runId);
    const found = await this.retrier.persist(() => this.store.waitLookups.look(targets, moved));
    // A parent that was cancelled together with its child must hear of its own cancellation first.
    if ([...found.values()].some((waitResult) => waitResult.kind === "end" && waitResult.status === "cancelled")) {
      await this.local?.refresh();
    }
    watches.forEach((watch, index) => {
      if (!this.isOpen(watch)) return;
      const waitResult = found.get(index);
      if (waitResult) this.answer(watch, waitResult);
      else if (owed.has(watch) && !this.owed.has(watch)) watch.listener(undefined);
    });
  }
}
