import type { Connection } from "../database.js";
import { type Dialect, sql } from "../sql.js";
import { readState } from "./queue-state.js";
import { STANDING } from "./step-line.js";

export const STEP_TABLES = ["queue_states", "step_partitions", "step_waits"];

export interface StepLoad {
  queued: number;
  running: number;
}

/** For people. It reads the whole line. The steps of the `dead` workers count as neither. */
export async function countSteps(
  connection: Connection,
  dialect: Dialect,
  queue: string,
  dead: readonly string[],
): Promise<StepLoad> {
  const { state } = await readState(connection, dialect, queue);
  const workers = await connection.query<{ id: string }>(sql`
    select id from perdure.workers where id ${dialect.oneOf(Object.keys(state.workers).filter((id) => !dead.includes(id)))}`);
  const [line] = await connection.query<{ queued: number }>(sql`
    select coalesce(sum(wanted), 0) as queued from perdure.step_waits w where queue = ${queue} and ${STANDING} <> 'stale'`);
  return { queued: line!.queued, running: workers.reduce((sum, { id }) => sum + state.workers[id]!.slots.length, 0) };
}
