import type { Clock } from "../base/clock.js";
import type { Logger } from "../base/logger.js";
import type { ClaimedRun, Departure, ReplayEntry, RunWrite, WaitResult, WaitTarget } from "../store/records.js";
import type { RuntimeBasics } from "./async-context.js";
import type { Finding } from "./detection/finding-messages.js";
import type { Operation } from "./operations/operation.js";
import type { CleanupFunctions } from "./stopping/cleanup-functions.js";
import type { Slots } from "./steps/slots/slot-interface.js";
import type { RepeatedWork } from "./stopping/repeated-work.js";

export interface Subscription {
  /** Asks for another look, and for an answer even if it finds nothing. */
  recheck(): void;
  cancel(): void;
}

/** Gets undefined after the first look and after each recheck that finds nothing. A result ends the subscription. */
export type Listener = (waitResult: WaitResult | undefined) => void;

/** How often a worker renews its lease. One that is cut off may lose its runs after little more, whatever the lease. */
export function heartbeat(lease: number): number {
  return Math.min(500, lease / 4);
}

/** What a second replay of a run made. */
export interface Replayed {
  /** Those that were pending at its end, and those that it was asked to keep. */
  operations: ReadonlyMap<string, Operation>;
  repeats: RepeatedWork;
  cleanupFunctions: CleanupFunctions;
}

/** All that an execution needs from outside. No promise here rejects over an outage: it waits. */
export interface Host {
  /** What the API calls made inside this host's runs belong to. The engine only carries it. */
  readonly runtime: RuntimeBasics;
  readonly clock: Clock;
  readonly logger: Logger;
  readonly lease: number;
  readonly suspendAfter: number;
  /** The id under which it has its runs now. */
  readonly worker?: string;
  /** Absent from a host that starts nothing. */
  readonly slots?: Slots;
  /** Replays the journal and then lets the run go, starting nothing. */
  readonly replayOnly?: boolean;
  /** Marks a stalled run as one that this host's code can't replay. */
  readonly stallMark: string;
  /** Tells this host's workflows from those of another deploy, and is the same after a restart. */
  readonly build: string;
  /** Hears of each operation, at the end of the turn that asked for it. */
  asked?(operation: Operation): void;
  /** Replays the run once more, beside its execution. Undefined if that does not get to the end of the journal. */
  replayAside?(run: ClaimedRun, keep: ReadonlySet<string>): Promise<Replayed | undefined>;
  /** Hears of the note that an `atMostOnce` attempt begins, and without one that the attempt had no effect. */
  noteBegun?(run: ClaimedRun, operation: string, note: string | undefined): void;
  warn(run: ClaimedRun, finding: Finding): void;
  /** True the first time for each place in a run. */
  mayRetry(run: ClaimedRun, place: string): boolean;
  /** Lets a run that has stalled here be tried again. */
  retryStalled(run: ClaimedRun): void;
  /** The outbox has something to take. */
  commit(outbox: Committable): void;
  readJournal(runId: string, seq: number): Promise<ReplayEntry[]>;
  watch(target: WaitTarget, listener: Listener): Subscription;
  /** Wraps one attempt of a step. */
  trace?<T>(run: ClaimedRun, operation: Operation, work: () => Promise<T>): Promise<T>;
  /** Gives the ids of the children that are to stop, and may yet finish first. */
  cancelChildren(run: ClaimedRun): Promise<string[]>;
  /** The execution is over: its departure is committed, or, without one, the run has changed hands. */
  departed(run: ClaimedRun, departure: Departure | undefined): void;
}

/** One run's writes, as the committer sees them. It takes one at a time, and acknowledges it before it takes the next. */
export interface Committable {
  /** The id under which the run was claimed. */
  readonly worker: string;
  readonly parent: string | null;
  /** Roughly the bytes in the next write. */
  readonly size: number;
  take(): RunWrite;
  acknowledge(owned: boolean): void;
}
