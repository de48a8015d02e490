// How a step gets a slot of its queue from the worker.
import type { PerdureError } from "../../../base/errors.js";

/** Has a slot of a queue, and lets one of its steps on that queue use it at a time. Else the two could deadlock. */
export interface Lender {
  readonly partition: string;
  readonly isRun: boolean;
  /** It no longer has the slot. */
  readonly over: boolean;
}

/** One attempt's slot. Each method may be called again, and does nothing then. */
export interface Slot extends Lender {
  readonly queue: string;
  /** That of the nearest step with a slot inside which this one was called. */
  readonly outer: Slot | undefined;
  /** The step's function is being called, and counts towards the queue's rates. */
  begin(): void;
  /** Its outcome is no longer wanted. It keeps the slot while it is still at work, but not for ever. */
  abandon(): void;
  release(): void;
}

export interface SlotRequest {
  /** For messages. */
  step: string;
  queue: string;
  partition: string;
  /** Its place in the partition's line. */
  since: number;
  /** The execution whose workflow asks. Any other request lasts only as long as the worker. */
  run?: { id: string; epoch: number };
  lender?: Lender | undefined;
  outer?: Slot | undefined;
  /** What is at work only once the request is granted. The test kit skips time meanwhile. */
  owner?: { readonly id: string; readonly runId?: string };
  granted(slot: Slot): void;
  refused(error: PerdureError): void;
  /** Its ticket may have become `placed`, or `behindSleepers`. */
  placed?(): void;
}

export interface Ticket {
  /** The store has it in line, and would wake the run for it. */
  readonly placed: boolean;
  /** Slots of its queue are being kept for runs that were suspended. */
  readonly behindSleepers: boolean;
  /** Ends the request. A run that is being suspended keeps its place. */
  withdraw(keepPlace?: boolean): void;
}

export interface Slots {
  /** So many runs wait in this worker's memory that no more should. */
  readonly crowded: boolean;
  /** It is never answered before this returns. */
  request(request: SlotRequest): Ticket;
}
