import { createHash } from "node:crypto";
import type { Connection } from "../database.js";
import { type Columns, type Dialect, type Fragment, raw, sql } from "../sql.js";
import type { WaitKey } from "./queue-state.js";

/** The epoch of an entry that is no run's. Its `runId` is that of the worker. */
export const NO_RUN = 0;

/** The steps that one execution has asked for at one time, in one partition. */
export interface StepWait extends WaitKey {
  epoch: number;
  wanted: number;
}

/**
 * An entry, and what has become of the execution that made it. Leaving a worker and being claimed each raise a run's
 * epoch by one, so nothing has to tell the line that a run was cancelled, stalled, deleted or recovered.
 * - `present`: it is still in its worker's memory.
 * - `asleep`: it was suspended.
 * - `coming`: it has been woken since, and the next execution has yet to say that it still waits.
 * - `stale`: anything else. If the run waits again, it makes the entry again, in the same place.
 */
export interface LineEntry extends StepWait {
  worker: string;
  ticket: number;
  standing: "present" | "asleep" | "coming" | "stale";
}

/** For an entry `w`. */
export const STANDING = raw(`coalesce(case when w.epoch = ${NO_RUN}
  then (select 'present' from perdure.workers where id = w.run_id)
  else (select case
      when status = 'running' and epoch = w.epoch then 'present'
      when status = 'suspended' and epoch = w.epoch + 1 then 'asleep'
      when status = 'queued' and epoch = w.epoch + 1 or status = 'running' and epoch = w.epoch + 2 then 'coming' end
    from perdure.runs where id = w.run_id) end, 'stale')`);

const ENTRY = sql`w.run_id as "runId", w.partition_key as partition, w.since, w.ticket, w.epoch, w.worker, w.wanted,
  ${STANDING} as standing`;
const KEY = { runId: "text", line: "text", since: "bigint" } as const;
const BY_KEY = raw(`from perdure.step_waits where run_id = t."runId" and line = t.line and since = t.since`);
const WAIT = { ...KEY, partition: "text", epoch: "bigint", wanted: "bigint", ticket: "bigint" } as const;

export function keyOf({ runId, partition, since }: WaitKey): string {
  return `${since}\0${runId}\0${partition}`;
}

/** The steps that wait on one queue, while its row is locked. In a partition, those asked for earlier go first. */
export class StepLine {
  constructor(
    private readonly connection: Connection,
    private readonly dialect: Dialect,
    private readonly queue: string,
  ) {}

  /** An entry that is there keeps its ticket. A worker that has lost the run can't take the entry from its new owner. */
  async put(worker: string, waits: readonly (StepWait & { ticket: number })[]): Promise<void> {
    if (waits.length === 0) return;
    await this.connection.query(sql`
      insert into perdure.step_waits as w (run_id, queue, partition_key, line, since, ticket, epoch, worker, wanted)
      select t."runId", ${this.queue}, t.partition, t.line, t.since, t.ticket, t.epoch, ${worker}, t.wanted
      from ${this.table(waits, WAIT)} where true
      on conflict (run_id, line, since) do update
      set epoch = excluded.epoch, worker = excluded.worker, wanted = excluded.wanted where excluded.epoch >= w.epoch`);
  }

  /** Leaves those that a later execution has made its own. */
  async remove(waits: readonly StepWait[]): Promise<void> {
    if (waits.length === 0) return;
    const row = raw(this.dialect.name === "postgres" ? "ctid" : "rowid");
    const rows = sql`select (select ${row} ${BY_KEY} and epoch <= t.epoch) from ${this.table(waits, { ...KEY, epoch: "bigint" })}`;
    await this.connection.query(sql`delete from perdure.step_waits where ${row} ${this.dialect.among(rows)}`);
  }

  find(keys: readonly WaitKey[]): Promise<LineEntry[]> {
    if (keys.length === 0) return Promise.resolve([]);
    return this.entries(this.table(keys, KEY), BY_KEY);
  }

  /** The first entries of each partition. `head` is where they begin: before it are only rows that were deleted. */
  async heads(partitions: readonly { key: string; head: number | null }[], most: number): Promise<LineEntry[]> {
    if (partitions.length === 0) return [];
    const first = sql`
      from perdure.step_waits where queue = ${this.queue} and partition_key = t.key and since >= t.head
      order by since, ticket limit ${most}`;
    const entries = await this.entries(this.dialect.table(partitions, { key: "text", head: "bigint" }), first);
    return entries.sort((a, b) => a.since - b.since || a.ticket - b.ticket);
  }

  /** Those that `source` gives for each row of the table. It is kept a subquery, so that no planner reads the whole line. */
  private entries(table: Fragment, source: Fragment): Promise<LineEntry[]> {
    return this.connection.query<LineEntry>(
      this.dialect.name === "postgres"
        ? sql`select ${ENTRY} from ${table} cross join lateral (select * ${source} offset 0) w`
        : sql`select ${ENTRY} from ${table} cross join perdure.step_waits w where w.rowid in (select rowid ${source})`,
    );
  }

  private table(keys: readonly WaitKey[], columns: Columns): Fragment {
    const lineOf = (key: string): string => createHash("sha256").update(`${this.queue}\0${key}`).digest("base64");
    return this.dialect.table(
      keys.map((key) => ({ ...key, line: lineOf(key.partition) })),
      columns,
    );
  }
}
