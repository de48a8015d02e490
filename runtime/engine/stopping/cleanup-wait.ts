import type { ClaimedRun } from "../../store/records.js";
import type { Operation, Task, WaitOperation } from "../operations/operation.js";
import type { WorkflowState } from "../workflow-state.js";
import type { Cleanup } from "./cleanup.js";

/** How long a stop waits for what is only probably clean-up, and for a sleep in the middle of clean-up. */
const PROBABLE_CLEANUP_WAIT = 60_000;
/** Without `cleanupTimeout`, a run that has timed out gets its timeout again for retries and children, and at least this. */
const LEAST_OVERTIME = 30_000;

interface Parts {
  run: ClaimedRun;
  cleanupTimeout: number | undefined;
  state: WorkflowState;
  cleanup: Cleanup;
  stopping: { readonly since: number; readonly delivered: { kind: "cancel" | "timeout"; at: number } | undefined };
}

/**
 * The one place that decides what a stop waits for, and for how long. `Cleanup` only says what kind of call each is.
 * A stop is thrown into a run once, through all that is pending, so it would cut off the `release()` of a `finally`.
 *
 *     pending                              the stop waits
 *     anything in `shield`                 until `cleanupTimeout`
 *     a task that is certainly clean-up    the same
 *     a task that is probably clean-up     a minute at most
 *     a sleep in a `catch` or `finally`    if it ends within that minute
 *     any other step that is at work       for this attempt, unless the step is preemptible or the run has timed out
 *     any other wait                       not at all
 */
export class CleanupWait {
  constructor(private readonly parts: Parts) {}

  /** When a run that has timed out stops retrying steps and waiting for children, unless it has a limit of its own. */
  get overtimeEnds(): number {
    const { run, cleanupTimeout, stopping } = this.parts;
    const { delivered } = stopping;
    if (run.deadlineAt === null || cleanupTimeout !== undefined || delivered?.kind === "cancel") return Infinity;
    return (delivered?.at ?? run.deadlineAt) + Math.max(LEAST_OVERTIME, run.deadlineAt - run.startedAt);
  }

  /** Whether `cleanupTimeout` is over. It counts once for what holds the stop up, and again for what follows the stop. */
  isOver(now: number): boolean {
    return now >= this.limit;
  }

  /** Whether a stop that is due has to wait for clean-up. */
  defersStop(now: number): boolean {
    if (this.isOver(now)) return false;
    for (const operation of this.parts.state.pending.values()) if (this.spares(operation, now)) return true;
    return false;
  }

  /**
   * Whether a run that has been stopped goes on, though its function has ended. `Promise.all` rejects as soon as one
   * branch has passed the stop on, and the others may still be cleaning up, or on their way out of a loop to a `finally`.
   */
  get defersEnd(): boolean {
    const { state } = this.parts;
    for (const operation of state.pending.values()) {
      const counts = operation.isTask || operation.refused || this.spares(operation, state.time);
      if (counts && !operation.outraced) return true;
    }
    return false;
  }

  /** Whether the operation is clean-up that a stop waits for. */
  spares(operation: Operation, now: number): boolean {
    const { cleanup, stopping } = this.parts;
    if (operation.abandoned) return false;
    if (operation.shielded) return true;
    const until = stopping.since + PROBABLE_CLEANUP_WAIT;
    if (operation.isTask) return cleanup.isCertain(operation) || (now < until && cleanup.isProbable(operation));
    // A `receive` in a `catch` may wait for ever, and a long sleep there is as likely a retry loop's.
    const { deadline = Infinity } = (operation as WaitOperation).wait;
    return operation.kind === "sleep" && deadline <= until && now <= until && cleanup.isReached(operation);
  }

  /** Whether a stop that waits for no clean-up still lets this task's attempt finish. */
  awaitsAttempt(task: Task, timedOut: boolean, now: number): boolean {
    return task.mustFinish || !(timedOut || task.preemptible || this.isOver(now));
  }

  awaitsChildren(now: number): boolean {
    return now < Math.min(this.limit, this.overtimeEnds);
  }

  /** Whether a later stop could have to know if this call is clean-up. For any other, the answer changes nothing. */
  mayAskAbout(operation: Task | WaitOperation): boolean {
    if (operation.isTask) return operation.interruptible || operation.kind === "child";
    return operation.kind === "sleep" && operation.wait.deadline! - this.parts.state.time <= PROBABLE_CLEANUP_WAIT;
  }

  /** The times at which these answers change. */
  times(stopIsDue: boolean): number[] {
    const { since } = this.parts.stopping;
    return stopIsDue ? [this.limit, since + PROBABLE_CLEANUP_WAIT, this.overtimeEnds] : [this.limit];
  }

  private get limit(): number {
    return this.parts.stopping.since + (this.parts.cleanupTimeout ?? Infinity);
  }
}
