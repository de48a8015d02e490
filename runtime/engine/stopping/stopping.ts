import { quote } from "../../base/argument-checks.js";
import { CancelledError, type PerdureError, TimeoutError } from "../../base/errors.js";
import type { ReplayEntry, WaitTarget } from "../../store/records.js";
import type { Task } from "../operations/operation.js";
import type { Fired } from "../operations/wait-list.js";
import { type Parts, StoppingChildren } from "./stopping-children.js";

export function cancelled(runId?: string): CancelledError {
  return new CancelledError(
    `${runId === undefined ? "The run" : `Run ${quote(runId)}`} was cancelled. runs.resume() lets it go on.`,
  );
}

/**
 * A cancellation or a timeout on its way into the journal. It waits for clean-up that is under way. Then no new task
 * starts, and the workflow first hears what has happened: the outcomes of its steps and children, and what arrived
 * before its deadline. Last, one entry rejects all that is pending, in every branch at once.
 */
export class Stopping {
  /** The entry has been delivered. */
  delivered: { kind: "cancel" | "timeout"; payload: string; at: number } | undefined;
  /** The ends of children that are stopping, while those are all that the entry waits for. */
  awaitedChildren: WaitTarget[] | undefined;
  private requestedAt: number | undefined;
  private inherited: ReadonlySet<Task> | undefined;
  /** Undefined until the workflow asks for a child. */
  private children: StoppingChildren | undefined;
  private lookedSinceDeadline = false;

  constructor(private readonly parts: Parts) {
    const { run, host } = parts;
    if (run.cancelled) this.requestedAt = run.cancelledAt ?? host.clock.now();
  }

  get requested(): boolean {
    return this.requestedAt !== undefined;
  }

  get kind(): "cancel" | "timeout" {
    return this.requested ? "cancel" : "timeout";
  }

  /** When the stop was thrown, or before that when it fell due. */
  get since(): number {
    return this.delivered?.at ?? Math.min(this.requestedAt ?? Infinity, this.parts.run.deadlineAt ?? Infinity);
  }

  readonly error = (): PerdureError => {
    const { id } = this.parts.run;
    if (this.requested) return cancelled(id);
    return new TimeoutError(`Run ${quote(id)} took longer than its timeout. Raise the timeout, or resume the run.`);
  };

  request(): void {
    this.requestedAt ??= this.parts.host.clock.now();
  }

  /** The workflow has asked for a child. */
  addChild(): void {
    (this.children ??= new StoppingChildren(this.parts)).add();
  }

  /**
   * Called when replay is over. Say a worker dies in the middle of `await charge()`, and the run is cancelled before
   * another has it. The card may have been charged, and only running the step again tells the workflow so, for its
   * refund. So the tasks that an earlier execution may have begun are started once more, before the stop is thrown.
   */
  inherit(): void {
    const { run, tasks } = this.parts;
    // A forced cancel and a resume leave no sign of an interruption, so a send or a transaction is always looked into.
    const maybeDone = (task: Task): boolean => run.interrupted || (task.mustFinish && task.kind !== "child");
    this.inherited = new Set([...tasks.holding].filter(maybeDone));
    this.children?.inherit(tasks.holding);
  }

  /** The workflow is given the stop's entry. */
  deliver({ payload, endedAt }: ReplayEntry, kind: "cancel" | "timeout"): void {
    this.delivered = { kind, payload, at: endedAt };
  }

  isDue(now: number): boolean {
    return !this.delivered && (this.requested || this.isExpired(now));
  }

  /** Whether the run's work is to be wound down now: the stop is due, and waits for no clean-up. */
  isImminent(now: number): boolean {
    return this.isDue(now) && !this.parts.cleanupWait.defersStop(now);
  }

  /** The stop is not imminent, or no longer, so the run waits for all that it has asked for. */
  standBy(): void {
    this.awaitedChildren = undefined;
  }

  /** The next time at which any of this changes. */
  nextTime(now: number): number {
    const { run, cleanupWait } = this.parts;
    if (this.since === Infinity) return Infinity;
    const times = cleanupWait.times(this.isDue(now));
    if (!this.delivered && run.deadlineAt !== null) times.push(run.deadlineAt);
    if (this.awaitedChildren) times.push(this.children!.askAgainAt);
    return Math.min(...times.filter((time) => time > now));
  }

  /** Winds the run's work down. Gives a wait that the workflow is to hear of first, or whether the entry can be written now. */
  prepare(now: number): Fired | boolean {
    const { run, tasks, waits, cleanupWait } = this.parts;
    const expired = this.isExpired(now);
    this.awaitedChildren = undefined;
    if (expired && !this.requested) {
      // An approval was sent at 11:59, the deadline was 12:00, and no worker was up until 12:05. It came in time.
      this.parts.armWaits();
      if (!this.lookedSinceDeadline) waits.recheck(now);
      this.lookedSinceDeadline = true;
      const fired = waits.looking ? false : waits.nextBy(run.deadlineAt!);
      if (fired !== undefined) return fired;
    }
    const awaited = (task: Task): boolean => cleanupWait.awaitsAttempt(task, expired, now);
    tasks.abandon(this.error, (task) => !awaited(task));
    tasks.startHeld((task) => this.inherited?.has(task) === true && awaited(task));
    this.inherited = undefined;
    if (!tasks.idle) return false;
    const next = this.children?.proceed(this.since, now) ?? true;
    if (!Array.isArray(next)) return next;
    this.awaitedChildren = next;
    return false;
  }

  private isExpired(now: number): boolean {
    const { deadlineAt } = this.parts.run;
    return deadlineAt !== null && now >= deadlineAt;
  }
}
