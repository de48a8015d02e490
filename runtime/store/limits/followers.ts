// A run on an exclusive queue that is resumed has to wait for its slot. Its children, which are resumed with it, do its
// work too, and would overlap the run that has the key now. So they **follow** it: they sleep until it is claimed.
import type { Connection } from "../database.js";
import { wake } from "../dispatch/wake-runs.js";
import { canTake, setStatus } from "../runs/statuses.js";
import { type Dialect, sql } from "../sql.js";

export async function isExclusive(connection: Connection, queue: string | null): Promise<boolean> {
  if (queue === null) return false;
  return (await connection.query(sql`select 1 from perdure.queues where name = ${queue} and exclusive`)).length > 0;
}

/** For a run that has just been resumed, in the same transaction. */
export async function follow(connection: Connection, id: string, leader: string): Promise<void> {
  const slept = await connection.query(sql`
    update perdure.runs set ${setStatus("follow", "suspended")}, due_at = null where id = ${id} and ${canTake("follow")} returning 1`);
  if (slept.length === 0) return;
  await connection.query(
    sql`insert into perdure.waits (run_id, target, kind, key, position) values (${id}, ${leader}, 'claim', '', 0)`,
  );
}

/** These runs have their slots, or need none any more. */
export async function wakeFollowers(
  connection: Connection,
  dialect: Dialect,
  leaders: readonly string[],
): Promise<void> {
  if (leaders.length === 0) return;
  const followers = await connection.query<{ id: string }>(sql`
    delete from perdure.waits where target ${dialect.oneOf(leaders)} and kind = 'claim' returning run_id as id`);
  if (followers.length === 0) return;
  await wake(
    connection,
    dialect,
    sql`select id from perdure.runs where id ${dialect.oneOf(followers.map(({ id }) => id))}`,
  );
}
