import type { PerdureError } from "../../../base/errors.js";
import type { ClaimedRun } from "../../../store/records.js";
import type { Host } from "../../host-interface.js";
import type { Task } from "../../operations/operation.js";
import type { Tasks } from "../../operations/task-list.js";
import type { CleanupWait } from "../../stopping/cleanup-wait.js";
import type { Stopping } from "../../stopping/stopping.js";
import type { Lender, Slot, Ticket } from "./slot-interface.js";

interface Parts {
  run: ClaimedRun;
  host: Host;
  tasks: Tasks;
  stopping: Stopping;
  cleanupWait: CleanupWait;
  readonly isLive: boolean;
  readonly closed: boolean;
  readonly draining: boolean;
  cutOff(task: Task): void;
  readonly wake: () => void;
}

export interface SlotWait {
  queue: string;
  /** Without one, that of the run if it is on the same queue. */
  partition: string | undefined;
  since: number;
  /**
   * An earlier execution was cut off in this attempt. Only making it again tells the workflow what it did, so it stays
   * busy while it waits: a stop waits for it, and the run is not suspended.
   */
  cutOff: boolean;
  /** The task is busy again when either is called. */
  granted(): void;
  refused(error: PerdureError): void;
}

/** One run's steps, from asking for a slot until their functions are called. One that waits is parked, as for a retry. */
export class SlotWaits {
  private readonly waiting = new Map<Task, { wait: SlotWait; ticket: Ticket }>();
  private readonly granted = new Map<Task, Slot>();
  private readonly lender: Lender;

  constructor(private readonly parts: Parts) {
    this.lender = {
      partition: parts.run.partition ?? "",
      isRun: true,
      get over() {
        return parts.closed;
      },
    };
  }

  get any(): boolean {
    return this.waiting.size > 0;
  }

  /** Whether the run may be suspended. With a step on its own queue it would give up the slot that the step is to use. */
  get placed(): boolean {
    for (const { wait, ticket } of this.waiting.values())
      if (!ticket.placed || wait.queue === this.parts.run.queue) return false;
    return true;
  }

  /**
   * Whether the run should leave memory at once. On a queue of its own it has a slot there, which a run that is ahead of
   * it in the step's line may need in order to come for the step's slot.
   */
  get inTheWay(): boolean {
    const { host, run } = this.parts;
    const [first] = this.waiting.values();
    return host.slots!.crowded || (run.queue !== null && first?.ticket.behindSleepers === true);
  }

  queueOf(task: object): string | undefined {
    return this.waiting.get(task as Task)?.wait.queue;
  }

  lenderFor(queue: string): Lender | undefined {
    return queue === this.parts.run.queue ? this.lender : undefined;
  }

  add(task: Task, wait: SlotWait): void {
    const { run, host, tasks, wake } = this.parts;
    if (wait.cutOff && this.parts.draining) return this.parts.cutOff(task);
    const lender = this.lenderFor(wait.queue);
    const ticket = host.slots!.request({
      step: task.id,
      queue: wait.queue,
      partition: wait.partition ?? lender?.partition ?? "",
      since: wait.since,
      run,
      lender,
      owner: task,
      granted: (slot) => {
        if (!this.endWait(task, wait)) return slot.release();
        this.granted.set(task, slot);
        wait.granted();
      },
      refused: (error) => void (this.endWait(task, wait) && wait.refused(error)),
      placed: wake,
    });
    this.waiting.set(task, { wait, ticket });
    if (!wait.cutOff) tasks.stopWorking(task);
    wake();
  }

  /** From now on the slot is the attempt's. */
  take(task: Task): Slot | undefined {
    const slot = this.granted.get(task);
    this.granted.delete(task);
    return slot;
  }

  remove(task: Task, keepPlace = false): void {
    this.waiting.get(task)?.ticket.withdraw(keepPlace);
    this.waiting.delete(task);
    this.take(task)?.release();
  }

  /** The worker is shutting down, and must not wait for a slot. */
  drain(): void {
    for (const [task, { wait }] of this.waiting) {
      this.remove(task);
      if (wait.cutOff) this.parts.cutOff(task);
    }
  }

  /**
   * The workflow's function has ended. Gives the steps that have been found to have to wait, and so never run. Those that
   * the store has yet to answer for are held, as if just asked for.
   */
  end(): Task[] {
    const dropped: Task[] = [];
    for (const [task, { wait, ticket }] of this.waiting) {
      if (task.attempts > 1 || wait.cutOff) continue;
      if (ticket.placed) dropped.push(task);
      else this.parts.tasks.hold(task);
    }
    for (const task of this.waiting.keys()) this.remove(task);
    return dropped;
  }

  clear(keepPlaces = false): void {
    for (const task of [...this.waiting.keys(), ...this.granted.keys()]) this.remove(task, keepPlaces);
  }

  /** Says whether the task goes on. One that may not start now is held, and asks again if it is let out. */
  private endWait(task: Task, { cutOff }: SlotWait): boolean {
    const { host, tasks, stopping, cleanupWait, isLive, draining } = this.parts;
    this.waiting.delete(task);
    if (cutOff) return true;
    const now = host.clock.now();
    const goesOn = isLive && !draining && (!stopping.isDue(now) || cleanupWait.spares(task, now));
    if (goesOn) tasks.resume(task);
    else tasks.hold(task);
    if (!goesOn) this.parts.wake();
    return goesOn;
  }
}
