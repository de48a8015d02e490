// What a queue's steps hold is one row, which is only changed while the queue's own row is locked.
//
// Postgres keeps each old version of a row while any session has an older snapshot, as pg_dump does for hours, and a
// look-up by key reads them all. So the key has a version that each change raises, and the row is read as the last of
// its queue in the index: the first entry that such a scan meets is the live one.
import type { Connection } from "../database.js";
import { type Dialect, type Fragment, raw, sql } from "../sql.js";

/**
 * How a slot counts. A step whose run or calling step has a slot of the same queue borrows that one.
 * - `own`: towards the queue's limit and its partition's.
 * - `elsewhere`: it is borrowed from another partition, so only towards its partition's.
 * - `of-run`: it is borrowed from a run in the same partition, which counts already.
 */
export type SlotKind = "own" | "elsewhere" | "of-run";

/** All that one worker's steps have of a queue. The worker states it whole each time, so a repeat changes nothing. */
export interface Holding {
  /** Higher in each statement of the worker's. */
  number: number;
  slots: [partition: string, kind: SlotKind][];
  /** The partitions of the attempts that have been let start, and that the rate limits have yet to be charged for. */
  starting: string[];
  /** How many of the line's entries are of runs in its memory. */
  waiting: number;
}

/** What tells an entry of a queue's line from the others. */
export interface WaitKey {
  runId: string;
  partition: string;
  since: number;
}

/** Slots that are kept for an entry, until the worker that has its run comes for them. */
export interface Call extends WaitKey {
  count: number;
  at: number;
}

export interface QueueState {
  workers: Record<string, Holding>;
  calls: Call[];
  /** Workers that have not come for a call. Their entries are passed over until they are heard from. */
  silent: string[];
  /** Partitions that wait for their own steps to end or start, and so have no turn. */
  parked: string[];
  /** No partition's turn is before `firstTurn`, and those up to `lastTurn` are due. */
  firstTurn: number;
  lastTurn: number;
  lastTicket: number;
  /** How many entries the last look found to be of runs that no longer wait. */
  stale: number;
  /** The partitions' rate limit, as it was when they were given their turns. */
  rate: string;
  /** Steps may be waiting for the next slot that comes free. */
  full: boolean;
}

export interface StoredState {
  version: number;
  /** When the line is next worth a look: `NEVER` if only after some change, and null if the queue's steps are all done. */
  dueAt: number | null;
  state: QueueState;
  now: number;
}

export const NEVER = Number.MAX_SAFE_INTEGER;

/** A subquery for one expression over the live row of a queue. */
export function fromState(expression: string, queue: Fragment): Fragment {
  return sql`(select ${raw(expression)} from perdure.queue_states where queue = ${queue} order by version desc limit 1)`;
}

export async function readState(connection: Connection, dialect: Dialect, queue: string): Promise<StoredState> {
  const [row] = await connection.query<
    Omit<StoredState, "state" | "version"> & { version: number | null; text: string }
  >(sql`
    select version, due_at as "dueAt", state as text, ${dialect.now()} as now from (select 1) one left join (
      select * from perdure.queue_states where queue = ${queue} order by version desc limit 1) latest on true`);
  const { version, dueAt, text, now } = row!;
  const turns = { firstTurn: 0, lastTurn: 0, lastTicket: 0, stale: 0, rate: "", full: false };
  const state: QueueState =
    version === null ? { workers: {}, calls: [], silent: [], parked: [], ...turns } : (JSON.parse(text) as QueueState);
  return { version: version ?? 0, dueAt, state, now };
}

/** Replaces the row that has `version`. */
export async function writeState(connection: Connection, queue: string, stored: StoredState): Promise<void> {
  const { version, dueAt, state } = stored;
  const [calling, text] = [state.calls.length > 0, JSON.stringify(state)];
  await connection.query(
    version === 0
      ? sql`insert into perdure.queue_states (queue, version, due_at, calling, state)
          values (${queue}, 1, ${dueAt}, ${calling}, ${text})`
      : sql`update perdure.queue_states set version = version + 1, due_at = ${dueAt}, calling = ${calling}, state = ${text}
          where queue = ${queue} and version = ${version}`,
  );
}

/** Counts by partition, with their sum. */
export class Tally {
  total = 0;
  private readonly counts = new Map<string, number>();

  add(partition: string, count = 1): void {
    this.total += count;
    this.counts.set(partition, this.of(partition) + count);
  }

  of(partition: string): number {
    return this.counts.get(partition) ?? 0;
  }
}

/** What a queue's steps take from its limits. A call counts as if its steps had their slots already. */
export class StepUsage {
  readonly slots: Record<SlotKind, Tally> = { own: new Tally(), elsewhere: new Tally(), "of-run": new Tally() };
  /** What the rate limits must count beside their windows. */
  readonly starting = new Tally();

  constructor(state?: QueueState) {
    for (const { slots, starting } of Object.values(state?.workers ?? {})) {
      for (const [partition, kind] of slots) this.slots[kind].add(partition);
      for (const partition of starting) this.starting.add(partition);
    }
    for (const { partition, count } of state?.calls ?? []) this.add(partition, "own", count);
  }

  /** Of `concurrency`. */
  get total(): number {
    return this.slots.own.total;
  }

  /** Of `partitionConcurrency`, beside the partition's runs. */
  of(partition: string): number {
    return this.slots.own.of(partition) + this.slots.elsewhere.of(partition);
  }

  add(partition: string, kind: SlotKind | undefined, count: number): void {
    if (kind) this.slots[kind].add(partition, count);
    this.starting.add(partition, count);
  }
}
