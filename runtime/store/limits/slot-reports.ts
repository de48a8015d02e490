// The two halves of an exchange between a worker and a queue.
import type { Holding, SlotKind, WaitKey } from "./queue-state.js";
import type { StepWait } from "./step-line.js";

/** What a worker tells one queue of its steps. */
export interface SlotReport {
  queue: string;
  worker: string;
  holding: Holding;
  /** The partitions of the attempts that have begun since the last report. */
  started: string[];
  /** Entries to make or bring up to date, and to take out of the line. */
  changed: StepWait[];
  withdrawn: StepWait[];
  /** Steps that may use a slot which their run or their caller has. Without a `kind`, that one counts for both. */
  borrowers: { wait: StepWait; kind: SlotKind | undefined; ofRun: boolean }[];
  /** How many steps this execution has waiting under this key. It may be asked at any time until the answer. */
  wanted(wait: StepWait): number;
  /** How many slots the worker may have if the queue does not say. */
  mostHeld: number;
  /** Whether to look for dead workers, and to delete old rows. Neither is needed each time. */
  checkWorkers: boolean;
  tidy: boolean;
}

export interface SlotAnswer {
  /** Nothing of the report was taken in. */
  refusal?: "unknown" | "exclusive";
  /** The places of the borrowers that may start. */
  lent: number[];
  /** How many steps of each entry may start besides, and whether the entry has left the line. */
  grants: { wait: WaitKey; count: number; gone: boolean }[];
  /** When to ask again, if only time has to pass. */
  retryAt: number;
  /** The queue has a rate limit, and must hear soon of each attempt that begins. */
  rated: boolean;
  /** Slots are kept for runs that have been woken, and have yet to come. */
  awaitsSleepers: boolean;
  /** Others have something to do: runs were woken or may be claimed, or slots are kept for another worker. */
  news: boolean;
}
