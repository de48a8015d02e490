import type { PerdureError } from "../../base/errors.js";
import type { ClaimedRun, Departure } from "../../store/records.js";
import type { NonDurableAwaits } from "../detection/non-durable-awaits.js";
import type { Host } from "../host-interface.js";
import type { Task } from "../operations/operation.js";
import type { Tasks } from "../operations/task-list.js";
import type { Waits } from "../operations/wait-list.js";
import type { Outbox } from "../outbox.js";
import type { CallLog } from "../replay/call-log.js";
import type { SlotWaits } from "../steps/slots/slot-waits.js";
import { runEnded } from "./run-endings.js";
import * as stalls from "./stall-messages.js";
import type { Suspension } from "./suspension.js";

/** How long a run that stalls waits for its steps at work. */
const STALL_PATIENCE = 5000;

interface Parts {
  run: ClaimedRun;
  host: Host;
  outbox: Outbox;
  calls: CallLog;
  tasks: Tasks;
  waits: Waits;
  readonly slotWaits: SlotWaits | undefined;
  suspension: Suspension;
  nonDurableAwaits: NonDurableAwaits;
  wake(): void;
  onClosed(): void;
}

/**
 * How an execution leaves its worker. Most leave at once, with a departure. One that stalls or is to be replayed first
 * **halts**: its workflow takes no more turns, but a payment that is in flight would run again if it were cut off. So it
 * stays until its steps are done, and their outcomes are kept for its next execution.
 */
export class Leaving {
  closed = false;
  /** It was closed without a departure. */
  lost = false;
  /** Set if the run stalled on something that no worker with this code could get past. */
  defect: PerdureError | undefined;
  /** With which it will leave, once it has halted. */
  private planned: Departure | undefined;
  private lostWork = false;
  private cancelPatience: (() => void) | undefined;

  constructor(private readonly parts: Parts) {}

  /** The workflow takes no more turns here. */
  get begun(): boolean {
    return this.closed || this.planned !== undefined;
  }

  depart(departure: Departure | undefined): void {
    const { run, host, outbox, calls, tasks } = this.parts;
    if (!departure || !this.close(departure.kind === "suspend")) return;
    if (departure.kind === "hand-back" || departure.kind === "stall") calls.takeBackUnstarted(tasks.holding);
    outbox.depart(departure);
    outbox.after((owned) => host.departed(run, owned ? departure : undefined));
  }

  /** `cutOff` says that work may be lost by it. */
  handBack(cutOff: boolean): void {
    this.depart(this.planned?.kind === "stall" ? this.planned : this.handingBack(cutOff));
  }

  noteLostWork(): void {
    this.lostWork = true;
  }

  lose(): void {
    if (!this.close()) return;
    this.lost = true;
    this.parts.host.departed(this.parts.run, undefined);
  }

  restart(): void {
    this.halt(this.handingBack(false));
  }

  stall(reason: string, defect: boolean): void {
    const { run, host, suspension } = this.parts;
    if (this.closed || this.planned?.kind === "stall") return;
    if (defect) this.defect = stalls.error(run, reason);
    suspension.report();
    const departure = stalls.departure(run, reason, host.stallMark);
    this.cancelPatience = host.clock.after(STALL_PATIENCE, () => this.depart(departure));
    this.halt(departure);
  }

  /** Called in place of a turn. */
  proceed(): void {
    const { tasks } = this.parts;
    if (this.closed) return;
    for (let ready; (ready = tasks.dequeue());) {
      if (typeof ready.settlement !== "function") (ready.operation as Task).keep(ready.settlement);
    }
    if (tasks.idle) this.depart(this.planned);
  }

  private halt(departure: Departure): void {
    this.planned = departure;
    this.parts.waits.clear();
    this.parts.wake();
  }

  private handingBack(cutOff: boolean): Departure {
    const { run, suspension } = this.parts;
    const stillInterrupted = Boolean(run.interrupted) && !suspension.hasBeenIdle;
    return { kind: "hand-back", interrupted: cutOff || this.lostWork || stillInterrupted };
  }

  private close(suspended = false): boolean {
    const { suspension, waits, slotWaits, tasks, nonDurableAwaits } = this.parts;
    if (this.closed) return false;
    this.closed = true;
    suspension.alarm(undefined, 0);
    waits.clear();
    slotWaits?.clear(suspended);
    tasks.abandon(runEnded);
    nonDurableAwaits.close();
    this.cancelPatience?.();
    this.parts.onClosed();
    return true;
  }
}
