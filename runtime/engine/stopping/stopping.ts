import { quote } from "../../base/argument-checks.js";
import { CancelledError, type PerdureError, TimeoutError } from "../../base/errors.js";
import type { ClaimedRun, WaitTarget } from "../../store/records.js";
import type { Host } from "../host-interface.js";
import type { Operation, Task } from "../operations/operation.js";
import type { Tasks } from "../operations/task-list.js";
import type { Fired, Waits } from "../operations/wait-list.js";
import type { WorkflowState } from "../workflow-state.js";
import { PROBABLE_CLEANUP_WAIT, type Cleanup } from "./cleanup.js";

/** Without `cleanupTimeout`, a run that has timed out gets its timeout again for retries and children, and at least this. */
const LEAST_OVERTIME = 30_000;

const SHORTEST_LOOK = 100;

export function cancelled(runId?: string): CancelledError {
  return new CancelledError(
    `${runId === undefined ? "The run" : `Run ${quote(runId)}`} was cancelled. runs.resume() lets it go on.`,
  );
}

interface Parts {
  run: ClaimedRun;
  host: Host;
  cleanupTimeout: number | undefined;
  state: WorkflowState;
  cleanup: Cleanup;
  tasks: Tasks;
  waits: Waits;
  armWaits(): void;
  wake(): void;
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
  /** Tasks that an earlier execution may have started. They run again, because only that tells what they did. */
  private inherited: ReadonlySet<Task> | undefined;
  /** Calls of children that an earlier execution has made, and that this one is not waiting for yet. */
  private earlierChildren: Task[] = [];
  private children: "none" | "running" | "stopping" | ReadonlySet<string> = "none";
  /** When to ask again which children may yet finish. Nothing tells a parent that its child has begun to clean up. */
  private askAgainAt = Infinity;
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

  /** When `cleanupTimeout` is over: first for what holds the stop up, and again for what follows the stop. */
  get limit(): number {
    return this.since + (this.parts.cleanupTimeout ?? Infinity);
  }

  /** When a run that has timed out stops retrying steps and waiting for children, unless it has a limit of its own. */
  get overtimeEnds(): number {
    const { run, cleanupTimeout } = this.parts;
    if (run.deadlineAt === null || cleanupTimeout !== undefined || this.delivered?.kind === "cancel") return Infinity;
    return (this.delivered?.at ?? run.deadlineAt) + Math.max(LEAST_OVERTIME, run.deadlineAt - run.startedAt);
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
    if (this.children !== "stopping") this.children = "running";
  }

  /** Called when replay is over. */
  inherit(): void {
    const { run, tasks } = this.parts;
    // A forced cancel and a resume leave no sign of an interruption, so a send or a transaction is always looked into.
    const maybeDone = (task: Task): boolean => run.interrupted || (task.mustFinish && task.kind !== "child");
    this.inherited = new Set([...tasks.holding].filter(maybeDone));
    this.earlierChildren = [...tasks.holding].filter((task) => task.kind === "child");
  }

  isDue(now: number): boolean {
    return !this.delivered && (this.requested || this.isExpired(now));
  }

  /** Whether a stop that is due has to wait for clean-up. */
  isDeferred(now: number): boolean {
    if (now >= this.limit) return false;
    for (const operation of this.parts.state.pending.values()) if (this.spares(operation, now)) return true;
    return false;
  }

  spares(operation: Operation, now: number): boolean {
    return !(operation as Task).abandoned && this.parts.cleanup.spares(operation, this.since, now);
  }

  /** The next time at which any of this changes. */
  nextTime(now: number): number {
    const { deadlineAt } = this.parts.run;
    const times = [this.limit, this.delivered ? Infinity : (deadlineAt ?? Infinity)];
    if (this.isDue(now)) times.push(this.since + PROBABLE_CLEANUP_WAIT, this.overtimeEnds);
    if (this.awaitedChildren) times.push(this.askAgainAt);
    return Math.min(...times.filter((time) => time > now));
  }

  /** Winds the run's work down. Gives a wait that the workflow is to hear of first, or whether the entry can be written now. */
  prepare(now: number): Fired | boolean {
    const { run, tasks, waits } = this.parts;
    const expired = this.isExpired(now);
    this.awaitedChildren = undefined;
    if (expired && !this.requested) {
      // While no worker was up, a message may have come in good time.
      this.parts.armWaits();
      if (!this.lookedSinceDeadline) waits.recheck(now);
      this.lookedSinceDeadline = true;
      const fired = waits.looking ? false : waits.nextBy(run.deadlineAt!);
      if (fired !== undefined) return fired;
    }
    const awaited = (task: Task): boolean => task.mustFinish || !(expired || task.preemptible || now >= this.limit);
    tasks.abandon(this.error, (task) => !awaited(task));
    tasks.startHeld((task) => this.inherited?.has(task) === true && awaited(task));
    this.inherited = undefined;
    return tasks.idle && this.stopChildren(now);
  }

  private get since(): number {
    return this.delivered?.at ?? Math.min(this.requestedAt ?? Infinity, this.parts.run.deadlineAt ?? Infinity);
  }

  /** A child that was about to finish does so, and its parent must hear of that to undo it. */
  private stopChildren(now: number): Fired | boolean {
    const { run, host, tasks, waits, wake } = this.parts;
    const { children } = this;
    if (children === "none" || children === "stopping") return children === "none";
    if (children === "running" || now >= this.askAgainAt) {
      this.children = "stopping";
      const done = (ids: string[]): void => {
        const waited = host.clock.now() - this.since;
        this.children = new Set(ids);
        this.askAgainAt = ids.length > 0 ? host.clock.now() + Math.max(SHORTEST_LOOK, Math.ceil(waited / 2)) : Infinity;
        waits.recheck(host.clock.now());
        wake();
      };
      host.cancelChildren(run).then(done, () => {});
      return false;
    }
    for (const task of this.earlierChildren.splice(0)) {
      const wait = tasks.holding.has(task) ? task.rejoin?.() : undefined;
      if (!wait) continue;
      tasks.forget(task);
      waits.add(task, wait);
    }
    this.parts.armWaits();
    if (waits.looking) return false;
    const ended = waits.nextEnd();
    const open = waits.openEnds(children);
    if (ended || open.length === 0 || now >= Math.min(this.limit, this.overtimeEnds)) return ended ?? true;
    this.awaitedChildren = open;
    return false;
  }

  private isExpired(now: number): boolean {
    const { deadlineAt } = this.parts.run;
    return deadlineAt !== null && now >= deadlineAt;
  }
}
