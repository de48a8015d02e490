import type { Cancellations } from "../repair/cancellations.js";
import type { Connection, Database } from "../database.js";
import type { Journals } from "../commit/journals.js";
import { allOrNothing, ChangeBlocked, type Verdict } from "../repair/blocked-changes.js";
import type { NewRun } from "../records.js";
import { raw, sql } from "../sql.js";

/** What a tick does while the run of the tick before is unfinished: starts its own anyway, starts none, or cancels that. */
export type Overlap = "allow" | "skip" | "cancel";

export interface ScheduleDefinition {
  name: string;
  workflow: string;
  instance: string | null;
  cron: string;
  timezone: string;
  context: string;
  backfill: boolean;
  overlap: Overlap;
  queue: string | null;
}

export interface ScheduleRecord extends ScheduleDefinition {
  paused: boolean;
  /** The first tick that has not been dealt with. */
  nextAt: number;
  lastAt: number | null;
  lastRun: string | null;
}

export interface Tick {
  at: number;
  run: NewRun;
}

export interface Firing {
  /** As it was read. If it has moved on since, nothing happens. */
  schedule: ScheduleRecord;
  ticks: readonly Tick[];
  nextAt: number;
  now: number;
  /** The result of a run that the overlap policy cancels before it has begun. */
  cancellation: string;
}

const COLUMNS = raw(`name, workflow, instance, cron, timezone, context, backfill, overlap, queue, paused,
  next_at as "nextAt", last_at as "lastAt", last_run as "lastRun"`);

export class Schedules {
  constructor(
    private readonly database: Database,
    private readonly journals: Journals,
    private readonly cancellations: Cancellations,
  ) {}

  /** While its times stay the same a schedule keeps its place, so that defining it again loses and repeats nothing. */
  async define(schedule: ScheduleDefinition, nextAt: number): Promise<void> {
    const { name, workflow, instance, cron, timezone, context, backfill, overlap, queue } = schedule;
    await this.database.query(sql`
        insert into perdure.schedules as s (name, workflow, instance, cron, timezone, context, backfill, overlap, queue, next_at)
        values (${name}, ${workflow}, ${instance}, ${cron}, ${timezone}, ${context}, ${backfill}, ${overlap}, ${queue}, ${nextAt})
        on conflict (name) do update set workflow = excluded.workflow, instance = excluded.instance, cron = excluded.cron,
          timezone = excluded.timezone, context = excluded.context, backfill = excluded.backfill,
          overlap = excluded.overlap, queue = excluded.queue,
          next_at = case when s.cron = excluded.cron and s.timezone = excluded.timezone then s.next_at else excluded.next_at end`);
  }

  list(name?: string): Promise<ScheduleRecord[]> {
    return this.database.query(sql`
      select ${COLUMNS} from perdure.schedules where ${name === undefined ? raw("true") : sql`name = ${name}`} order by name`);
  }

  /** False if there is no such schedule. */
  async pause(name: string): Promise<boolean> {
    const rows = await this.database.query(
      sql`update perdure.schedules set paused = true where name = ${name} returning 1`,
    );
    return rows.length > 0;
  }

  /** False if there is no such schedule. One that is not paused is left as it is. */
  resume(name: string, nextOf: (schedule: ScheduleRecord) => number): Promise<boolean> {
    return this.database.transaction(async (connection) => {
      const [schedule] = await connection.query<ScheduleRecord>(
        sql`select ${COLUMNS} from perdure.schedules where name = ${name} ${this.database.dialect.lock("update")}`,
      );
      if (schedule?.paused) {
        await connection.query(
          sql`update perdure.schedules set paused = false, next_at = ${nextOf(schedule)} where name = ${name}`,
        );
      }
      return schedule !== undefined;
    });
  }

  async delete(name: string): Promise<void> {
    await this.database.query(sql`delete from perdure.schedules where name = ${name}`);
  }

  /** The active schedules whose ticks come first. */
  upcoming(except: readonly string[], most: number): Promise<{ name: string; nextAt: number }[]> {
    return this.database.query(sql`
      select name, next_at as "nextAt" from perdure.schedules
      where not paused and not (name ${this.database.dialect.oneOf(except)}) order by next_at limit ${most}`);
  }

  /** Creates the runs of the ticks in the transaction that moves the schedule past them, so one worker does, once. */
  fire({ schedule, ticks, nextAt, now, cancellation }: Firing): Promise<Verdict<NewRun[]>> {
    const { name, cron, timezone, overlap } = schedule;
    return allOrNothing(this.database, async (connection) => {
      const moved = await connection.query(sql`
        update perdure.schedules set next_at = ${nextAt}
        where name = ${name} and next_at = ${schedule.nextAt} and cron = ${cron} and timezone = ${timezone} and not paused
        returning 1`);
      if (moved.length === 0) return [];
      let fired = ticks;
      if (overlap === "skip") fired = (await isUnfinished(connection, schedule.lastRun)) ? [] : ticks.slice(0, 1);
      const last = fired.at(-1);
      if (!last) return [];
      const runs = fired.map((tick) => tick.run);
      await this.create(connection, runs, now);
      if (overlap === "cancel") {
        const earlier = [schedule.lastRun ?? [], runs.map((run) => run.id)].flat().filter((id) => id !== last.run.id);
        const which = sql`id ${this.database.dialect.oneOf(earlier)}`;
        await this.cancellations.cascade(connection, which, "request", { payload: cancellation, force: false });
      }
      await connection.query(
        sql`update perdure.schedules set last_at = ${last.at}, last_run = ${last.run.id} where name = ${name}`,
      );
      return runs;
    });
  }

  /** Creates runs outside the schedule's own course. Those that exist are left as they are. */
  add(runs: NewRun[], now: number): Promise<Verdict<void>> {
    return allOrNothing(this.database, (connection) => this.create(connection, runs, now));
  }

  private async create(connection: Connection, runs: NewRun[], now: number): Promise<void> {
    const creations = await this.journals.createWithin(connection, runs, now);
    const stray = creations.findIndex((creation) => creation.kind === "unknown-queue");
    if (stray >= 0) throw new ChangeBlocked({ kind: "no-queue", queue: runs[stray]!.queue! });
  }
}

async function isUnfinished(connection: Connection, id: string | null): Promise<boolean> {
  const rows = await connection.query(sql`select 1 from perdure.runs where id = ${id} and ended_at is null`);
  return rows.length > 0;
}
