import type { Connection } from "../database.js";
import { wakeFollowers } from "./followers.js";
import { NOT_COMPLETED, READY, statusIn } from "../runs/statuses.js";
import { type Dialect, type Fragment, raw, sql } from "../sql.js";

/** A run that has a slot of an exclusive queue. */
export interface Holder {
  id: string;
  key: string;
  /** It waits for a worker, and this one can execute it. */
  ready: boolean;
  begun: boolean;
  workflow: string;
  size: number;
}

/** Joins a slot `s` to its run `r`, if it still counts. The number tells the run from a later one with the same id. */
export const STILL_HELD = raw(
  "r.id = s.run_id and r.num + 0 = s.run_num and r.ended_at + 0 is null and r.queue || '' = s.queue",
);

/**
 * The slots of one exclusive queue, while its row is locked. A run has one from its first claim until it moves to another
 * queue, or has ended and its children have cleaned up. Nothing has to give it back then: the next claim that would count it deletes it.
 */
export class ExclusiveSlots {
  constructor(
    private readonly connection: Connection,
    private readonly dialect: Dialect,
    private readonly queue: string,
  ) {}

  /** Those of these partitions, or of all. `fits` is the condition that the worker can execute a run. */
  async holders(fits: Fragment, keys?: readonly string[]): Promise<Holder[]> {
    const { connection, dialect } = this;
    const which = keys ? sql`and s.partition_key ${dialect.oneOf(keys)}` : sql``;
    const rows = await connection.query<Holder & { held: boolean; stopped: boolean }>(sql`
      select s.run_id as id, s.partition_key as key, r.id is not null as held, r.begun, r.workflow,
        r.id is null and (select status from perdure.runs where id = s.run_id) in ('failed', 'cancelled') as stopped,
        octet_length(r.input) as size, (select 1 from perdure.runs where id = r.id and ${READY} and ${fits}) is not null as ready
      from perdure.exclusive_slots s left join perdure.runs r on ${STILL_HELD}
      where s.queue = ${this.queue} ${which} order by s.run_num`);
    const cleaning = await this.cleaningUp(rows.filter((row) => row.stopped).map((row) => row.id));
    for (const row of rows) row.held ||= cleaning.has(row.id);
    const ended = rows.filter((row) => !row.held).map((row) => row.id);
    if (ended.length > 0) {
      await connection.query(
        sql`delete from perdure.exclusive_slots where run_id ${dialect.oneOf(ended)} and queue = ${this.queue}`,
      );
    }
    return rows.filter((row) => row.held);
  }

  async give(ids: readonly string[]): Promise<void> {
    if (ids.length > 0) await this.insert(sql`id ${this.dialect.oneOf(ids)}`);
  }

  /** The queue has become exclusive, and the runs that have begun on it go on. */
  giveToBegun(): Promise<void> {
    const unfinished = statusIn(["queued", "running", "suspended", "interrupted", "stalled"]);
    return this.insert(sql`${NOT_COMPLETED} and ${unfinished} and begun and queue = ${this.queue}`);
  }

  async clear(): Promise<void> {
    const waiting = await this.connection.query<{ id: string }>(sql`
      select id from perdure.runs where ${READY} and queue is not null and queue = ${this.queue} and epoch > 0`);
    await wakeFollowers(
      this.connection,
      this.dialect,
      waiting.map(({ id }) => id),
    );
    await this.connection.query(sql`delete from perdure.exclusive_slots where queue = ${this.queue}`);
  }

  /**
   * Those of these runs that have ended while descendants which were stopped with them still clean up. One that waits
   * for a run of this queue does not count, since that may need this very slot.
   */
  private async cleaningUp(ids: readonly string[]): Promise<Set<string>> {
    if (ids.length === 0) return new Set();
    const rows = await this.connection.query<{ root: string }>(sql`
      with recursive stopped (root, id, ended_at) as (
        select id, id, ended_at from perdure.runs where id ${this.dialect.oneOf(ids)}
        union select s.root, r.id, r.ended_at from stopped s cross join perdure.runs r
        where r.parent = s.id and r.cancel_cause = 'parent')
      select distinct root from stopped s where ended_at is null and (
        select 1 from perdure.waits w cross join perdure.runs r
        where w.run_id = s.id and r.id = w.target and r.queue || '' = ${this.queue} limit 1) is null`);
    return new Set(rows.map(({ root }) => root));
  }

  private async insert(which: Fragment): Promise<void> {
    await this.connection.query(sql`
      insert into perdure.exclusive_slots (run_id, run_num, queue, partition_key)
      select id, num, queue, partition_key from perdure.runs where ${which}
      on conflict (run_id) do update
      set run_num = excluded.run_num, queue = excluded.queue, partition_key = excluded.partition_key`);
  }
}

/** The runs that have the slots which this one waits for, for people. */
export async function holdersAhead(connection: Connection, id: string): Promise<string[]> {
  const rows = await connection.query<{ id: string }>(sql`
      select r.id from perdure.runs w cross join perdure.exclusive_slots s cross join perdure.runs r
      where w.id = ${id} and s.queue = w.queue and s.partition_key = w.partition_key and s.run_id <> w.id and ${STILL_HELD}
      limit 3`);
  return rows.map((row) => row.id);
}
