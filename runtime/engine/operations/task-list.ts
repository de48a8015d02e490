import type { Clock } from "../../base/clock.js";
import { withItem } from "../../base/short-lists.js";
import type { Operation, Settlement, Task } from "./operation.js";
import type { Outbox } from "../outbox.js";
import { turns } from "../turns.js";

/** After starting this many children or other calls of the store in a row, a run lets the others go on. */
const CALLS_PER_SLICE = 200;

/** One run's operations with effects, from being asked for until their outcome's turn. */
export class Tasks {
  /** Asked for, and not let out yet. */
  private readonly held = new Set<Task>();
  /** Let out: waiting for the commit before them, or at work. */
  private readonly busy = new Set<Task>();
  private ready: { operation: Operation; settlement: Settlement }[] = [];
  private next = 0;
  /** Let out, and left for a later slice. Whatever is let out meanwhile goes behind them. */
  private backlog: Task[] | undefined;

  constructor(
    private readonly outbox: Outbox,
    private readonly clock: Clock,
  ) {}

  get idle(): boolean {
    return this.busy.size === 0 && this.next === this.ready.length;
  }

  get holding(): ReadonlySet<Task> {
    return this.held;
  }

  someBusy(test: (task: Task) => boolean): boolean {
    for (const task of this.busy) if (test(task)) return true;
    return false;
  }

  isBusy(task: Task): boolean {
    return this.busy.has(task);
  }

  /** A task that was parked goes on at once. */
  resume(task: Task): void {
    this.busy.add(task);
  }

  /** Holds the tasks again whose functions have yet to be called. */
  holdPreparing(): void {
    for (const task of this.busy) {
      if (!task.preparing) continue;
      this.busy.delete(task);
      this.held.add(task);
      task.takeBack();
    }
  }

  hold(task: Task): void {
    this.held.add(task);
  }

  forget(task: Task): void {
    this.held.delete(task);
  }

  /** Starts held tasks, as soon as everything that the run has seen is committed. */
  startHeld(test?: (task: Task) => boolean): void {
    if (this.held.size === 0) return;
    const tasks = test ? [...this.held].filter(test) : [...this.held];
    if (tasks.length === 0) return;
    for (const task of tasks) {
      this.held.delete(task);
      this.busy.add(task);
      task.unstarted = false;
    }
    if (tasks.some((task) => task.awaitsCommit)) this.outbox.after(this.start.bind(this, tasks));
    else for (const task of tasks) task.start();
  }

  private start(tasks: Task[], owned: boolean): void {
    if (owned && turns.inSlice) this.clock.soon(this.start.bind(this, tasks, true));
    else if (owned && this.backlog) for (const task of tasks) this.backlog.push(task);
    else if (owned) this.startSlice(tasks, 0);
  }

  private startSlice(tasks: Task[], from: number): void {
    let at = from;
    for (let calls = 0; at < tasks.length && calls < CALLS_PER_SLICE; at++) {
      const task = tasks[at]!;
      if (this.busy.has(task)) task.start();
      if (task.kind !== "step") calls++;
    }
    this.backlog = at < tasks.length ? tasks : undefined;
    if (this.backlog) this.startLater(tasks, at);
  }

  /** By then the run may have changed hands, which the outbox checks. */
  private startLater(tasks: Task[], from: number): void {
    this.outbox.after((owned) => owned && this.clock.soon(() => this.startSlice(tasks, from)));
  }

  /** The task has stopped working. False if it had been abandoned. */
  stopWorking(task: Task): boolean {
    return this.busy.delete(task);
  }

  enqueue(operation: Operation, settlement: Settlement): void {
    this.ready = withItem(this.ready, { operation, settlement });
  }

  /** The outcome that has waited longest for its turn. */
  dequeue(): { operation: Operation; settlement: Settlement } | undefined {
    const item = this.ready[this.next];
    if (item && ++this.next * 2 >= this.ready.length) {
      this.ready = this.ready.slice(this.next);
      this.next = 0;
    }
    return item;
  }

  /** Aborts busy tasks, and drops whatever they come to. */
  abandon(reason: () => unknown, test: (task: Task) => boolean = () => true): void {
    for (const task of this.busy) {
      if (!test(task)) continue;
      this.busy.delete(task);
      task.abandoned = true;
      task.abandon(reason);
    }
  }
}
