import type { Connection } from "../database.js";
import type { Entry } from "../records.js";
import { type Dialect, sql } from "../sql.js";
import type { EventKind } from "../runs/read-journal-and-history.js";

/** A call that changed a run. Its key is kept in the run's history, so that a repeat of the call changes nothing. */
export interface Intervention {
  runId: string;
  key: string;
  kind: EventKind;
  detail?: string;
  dropped?: readonly Entry[];
}

export async function recordIntervention(
  connection: Connection,
  dialect: Dialect,
  { runId, key, kind, detail, dropped = [] }: Intervention,
): Promise<void> {
  await connection.query(sql`
    insert into perdure.history (run_id, at, kind, detail, call_key, dropped)
    values (${runId}, ${dialect.now()}, ${kind}, ${detail}, ${key}, ${dropped.length > 0 ? JSON.stringify(dropped) : null})`);
}

export async function isRepeat(connection: Connection, runId: string, key: string): Promise<boolean> {
  const rows = await connection.query(sql`select 1 from perdure.history where run_id = ${runId} and call_key = ${key}`);
  return rows.length > 0;
}
