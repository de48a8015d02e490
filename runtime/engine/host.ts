import type { Clock } from "../clock.js";
import type { Logger } from "../logger.js";
import type { ClaimedRun, Departure, ReplayEntry, RunWrite, Sighting, Signal } from "../store/records.js";
import type { Operation } from "./operation.js";

export interface Subscription {
  /** Asks for another look, and for an answer even if it finds nothing. */
  recheck(): void;
  cancel(): void;
}

/** Gets undefined after the first look and after each recheck that finds nothing. A sighting ends the subscription. */
export type Listener = (sighting: Sighting | undefined) => void;

/** How often a worker renews its lease. One that is cut off may lose its runs after little more, whatever the lease. */
export function heartbeat(lease: number): number {
  return Math.min(500, lease / 4);
}

/** All that an execution needs from outside. No promise here rejects over an outage: it waits. */
export interface Host {
  /** What the API calls made inside this host's runs belong to. The engine only carries it. */
  readonly runtime: object;
  readonly clock: Clock;
  readonly logger: Logger;
  readonly lease: number;
  readonly suspendAfter: number;
  /** Replays the journal and then lets the run go, starting nothing. */
  readonly rehearsal?: boolean;
  /** Marks a stalled run as one that this host's code can't replay. */
  readonly refusal: string;
  /** The outbox has something to take. */
  commit(outbox: Committable): void;
  readJournal(runId: string, seq: number): Promise<ReplayEntry[]>;
  watch(signal: Signal, listener: Listener): Subscription;
  /** Wraps one attempt of a step. */
  trace?<T>(run: ClaimedRun, operation: Operation, work: () => Promise<T>): Promise<T>;
  cancelChildren(run: ClaimedRun): Promise<void>;
  /** The execution is over: its departure is committed, or, without one, the run has changed hands. */
  departed(run: ClaimedRun, departure: Departure | undefined): void;
}

/** One run's writes, as the committer sees them. It takes one at a time, and settles it before it takes the next. */
export interface Committable {
  /** Roughly the bytes in the next write. */
  readonly size: number;
  take(): RunWrite;
  settle(owned: boolean): void;
}
