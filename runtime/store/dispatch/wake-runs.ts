import type { Connection } from "../database.js";
import type { WaitTarget } from "../records.js";
import { canTake, setStatus } from "../runs/statuses.js";
import { type Dialect, type Fragment, sql } from "../sql.js";

/**
 * Makes ready the suspended runs that wait for these targets, and says whether there were any. The caller holds a lock
 * on each target's run that a run going to sleep on it would have to take, so neither can miss the other: see `suspend`
 * in commit/let-go-of-runs.ts.
 */
export function wakeWaitingFor(
  connection: Connection,
  dialect: Dialect,
  targets: readonly WaitTarget[],
): Promise<boolean> {
  const table = dialect.table(targets, { kind: "text", runId: "text", key: "text" });
  return wake(
    connection,
    dialect,
    sql`select w.run_id from ${table} cross join perdure.waits w
        where w.target = t."runId" and w.kind = t.kind and w.key = t.key
          and w.target ${dialect.oneOf(targets.map((target) => target.runId))}`,
  );
}

/** The same for runs that have ended or are gone, which answers everything that others wait for from them. */
export function wakeForEnds(connection: Connection, dialect: Dialect, ids: readonly string[]): Promise<boolean> {
  return wake(connection, dialect, sql`select run_id from perdure.waits where target ${dialect.oneOf(ids)}`);
}

/** Makes ready those of the selected runs that are suspended. */
export async function wake(connection: Connection, dialect: Dialect, ids: Fragment): Promise<boolean> {
  const sleepers = sql`
    select id from perdure.runs where id ${dialect.among(ids)} and ${canTake("wake")}
    order by id ${dialect.lock("no key update")}`;
  const woken = await connection.query(sql`
    update perdure.runs set ${setStatus("wake", "queued")}, due_at = ${dialect.now()}
    where id ${dialect.among(sleepers)} returning 1`);
  return woken.length > 0;
}
