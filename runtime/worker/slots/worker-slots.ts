import type { SlotRequest, Slots, Ticket } from "../../engine/steps/slots/slot-interface.js";
import type { Services } from "../../process/services.js";
import { shutDown } from "../../process/store-retrier.js";
import type { RunReports } from "../run-reports.js";
import { QueueSlots, type SlotOwner } from "./queue-slots.js";

/** With this many runs waiting for slots in memory, any more are suspended at once, and leave room for other work. */
const CROWD = 500;
/** A worker recovers runs as it is launched, and the program defines its queues only then. */
const LAUNCH_PATIENCE = 2000;

/** The slots of a worker's steps, on all queues. It does nothing until a step asks for one, here or on another worker. */
export class WorkerSlots implements Slots, SlotOwner {
  patientUntil = Infinity;
  private readonly queues = new Map<string, QueueSlots>();
  /** How many requests each run has. */
  private readonly runs = new Map<string, number>();
  private number = 0;
  private stopped = false;

  constructor(
    private readonly services: Services,
    readonly lease: SlotOwner["lease"],
    private readonly reports: RunReports,
  ) {}

  get crowded(): boolean {
    return this.runs.size > CROWD;
  }

  get waiting(): SlotRequest[] {
    return [...this.queues.values()].flatMap((queue) => queue.waiting);
  }

  begin(): void {
    this.patientUntil = this.services.clock.now() + LAUNCH_PATIENCE;
  }

  request(request: SlotRequest): Ticket {
    const { run } = request;
    if (run) this.runs.set(run.id, (this.runs.get(run.id) ?? 0) + 1);
    else this.services.keepAlive.add();
    const ticket = this.of(request.queue).request(request);
    if (this.stopped) this.services.clock.soon(() => this.stop());
    return ticket;
  }

  /** Steps wait on this queue, perhaps only of runs that are suspended. */
  lookBy(queue: string, time: number): void {
    if (!this.stopped) this.of(queue).lookBy(time);
  }

  /** A run on this queue has given up its slot. */
  freed(queue: string): void {
    this.queues.get(queue)?.wake();
  }

  nextNumber(): number {
    return ++this.number;
  }

  ended(request: SlotRequest, granted: boolean): void {
    const { run } = request;
    if (granted) this.reports.gotSlot(request);
    if (!run) return this.services.keepAlive.remove();
    const left = this.runs.get(run.id)! - 1;
    if (left > 0) this.runs.set(run.id, left);
    else this.runs.delete(run.id);
  }

  /** For a worker that has handed its runs back. */
  async end(): Promise<void> {
    this.stop();
    await Promise.all([...this.queues.values()].map((queue) => queue.flush()));
  }

  stop(): void {
    this.stopped = true;
    for (const queue of this.queues.values()) queue.stop(shutDown());
  }

  private of(name: string): QueueSlots {
    let queue = this.queues.get(name);
    if (!queue) this.queues.set(name, (queue = new QueueSlots(this.services, this, name)));
    return queue;
  }
}
