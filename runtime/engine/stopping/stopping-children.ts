import type { ClaimedRun, WaitTarget } from "../../store/records.js";
import type { Host } from "../host-interface.js";
import type { Task } from "../operations/operation.js";
import type { Tasks } from "../operations/task-list.js";
import type { Fired, Waits } from "../operations/wait-list.js";
import type { CleanupWait } from "./cleanup-wait.js";

const SHORTEST_LOOK = 100;

export interface Parts {
  run: ClaimedRun;
  host: Host;
  cleanupWait: CleanupWait;
  tasks: Tasks;
  waits: Waits;
  armWaits(): void;
  wake(): void;
}

/**
 * Passes a stop on to a run's children, and waits for those that may yet finish. In `id = await payment()` the child
 * may be charging the card just as the parent is cancelled. It completes, and the parent needs that `id` to refund it.
 */
export class StoppingChildren {
  /** When to ask again which children may yet finish. Nothing tells a parent that its child has begun to clean up. */
  askAgainAt = Infinity;
  /** Once the store has answered, the ids of those that may yet finish. */
  private children: "running" | "stopping" | ReadonlySet<string> = "running";
  /** Calls of children that an earlier execution has made, and that this one is not waiting for yet. */
  private earlier: Task[] = [];

  constructor(private readonly parts: Parts) {}

  add(): void {
    if (this.children !== "stopping") this.children = "running";
  }

  inherit(held: ReadonlySet<Task>): void {
    this.earlier = [...held].filter((task) => task.kind === "child");
  }

  /**
   * Gives a child's end that the workflow is to hear of, or the ends that the stop still waits for, or true once there
   * are none. False while the store has yet to answer. `since` is when the stop fell due.
   */
  proceed(since: number, now: number): Fired | WaitTarget[] | boolean {
    const { tasks, waits, cleanupWait } = this.parts;
    const { children } = this;
    if (children === "stopping") return false;
    if (children === "running" || now >= this.askAgainAt) {
      this.cancel(since);
      return false;
    }
    for (const task of this.earlier.splice(0)) {
      const wait = tasks.holding.has(task) ? task.rejoin?.() : undefined;
      if (!wait) continue;
      tasks.forget(task);
      waits.add(task, wait);
    }
    this.parts.armWaits();
    if (waits.looking) return false;
    const ended = waits.nextEnd();
    const open = waits.openEnds(children);
    return ended ?? (open.length > 0 && cleanupWait.awaitsChildren(now) ? open : true);
  }

  private cancel(since: number): void {
    const { run, host, waits, wake } = this.parts;
    this.children = "stopping";
    const done = (ids: string[]): void => {
      const now = host.clock.now();
      this.children = new Set(ids);
      this.askAgainAt = ids.length > 0 ? now + Math.max(SHORTEST_LOOK, Math.ceil((now - since) / 2)) : Infinity;
      waits.recheck(now);
      wake();
    };
    host.cancelChildren(run).then(done, () => {});
  }
}
