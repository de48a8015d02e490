import type { Database } from "../database.js";
import { TIMED } from "../runs/statuses.js";
import { sql } from "../sql.js";

/** The first time after `now` at which a run wakes, a schedule ticks a rate limit lets more in or a call runs out. */
export async function nextDue(database: Database, now: number): Promise<number | undefined> {
  const [row] = await database.query<{ at: number | null }>(sql`
    select min(at) as at from (
      select min(due_at) as at from perdure.runs where ${TIMED} and due_at > ${now}
      union all select min(next_at) from perdure.schedules where not paused and next_at > ${now}
      union all select min(a.at + q.rate_period + 1) from perdure.admissions a join perdure.queues q on q.name = a.queue
        where a.at + q.rate_period >= ${now}
      union all select min(a.at + q.partition_rate_period + 1) from perdure.partition_admissions a
        join perdure.queues q on q.name = a.queue where a.at + q.partition_rate_period >= ${now}
      union all select min(due_at) from perdure.queue_states where calling and due_at > ${now}) times`);
  return row?.at ?? undefined;
}

export async function hasExclusiveHolders(database: Database): Promise<boolean> {
  return (await database.query(sql`select 1 from perdure.exclusive_slots limit 1`)).length > 0;
}
