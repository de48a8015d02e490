import type { Connection } from "../database.js";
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
 * The slots of one exclusive queue, while its row is locked. A run has one from its first claim until it ends or moves
 * to another queue. Nothing has to give it back then: the next claim that would count it deletes it.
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
    const rows = await connection.query<Holder & { held: boolean }>(sql`
      select s.run_id as id, s.partition_key as key, r.id is not null as held, r.begun, r.workflow,
        octet_length(r.input) as size, (select 1 from perdure.runs where id = r.id and ${READY} and ${fits}) is not null as ready
      from perdure.exclusive_slots s left join perdure.runs r on ${STILL_HELD}
      where s.queue = ${this.queue} ${which} order by s.run_num`);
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
    await this.connection.query(sql`delete from perdure.exclusive_slots where queue = ${this.queue}`);
  }

  private async insert(which: Fragment): Promise<void> {
    await this.connection.query(sql`
      insert into perdure.exclusive_slots (run_id, run_num, queue, partition_key)
      select id, num, queue, partition_key from perdure.runs where ${which}
      on conflict (run_id) do update
      set run_num = excluded.run_num, queue = excluded.queue, partition_key = excluded.partition_key`);
  }
}
