// A database can forget its last commits: a standby that lags is promoted, or a server crashes with synchronous_commit
// off. A worker that lives through that knows things that are no longer so. It saw a debit commit, say, and is about to
// commit the credit. Neither the run's epoch nor its journal need show it: the debit may have been all that was lost.
//
// So each worker has a witness: a row that is sure to go wherever commits may have gone. On Postgres it is in an
// unlogged table, which a crash empties and a standby never gets, and it names the server's start. Whatever a worker does
// for a run is conditional on its witness, in the same statement, so this holds behind a pooler too. A worker that
// misses its witness gets a new one only if nothing can have been lost. Otherwise it starts over under a new id.
import { type Staleness, StaleWorkerError } from "../../base/stale-worker-error.js";
import type { Connection } from "../database.js";
import { type Dialect, type Fragment, nothing, raw, sql } from "../sql.js";

/** A SQLite file has no server, and every commit is flushed, so its witnesses last. */
export function serverStart({ name }: Dialect): Fragment {
  return raw(name === "postgres" ? "pg_postmaster_start_time()" : "0");
}

/** The same before and after a restart only if the restart lost no commit. Null where that can't be known. */
export function lineage({ name }: Dialect): Fragment {
  return raw(name === "postgres" ? "perdure.lineage_2()" : "null");
}

export function isWitnessed(dialect: Dialect, worker: string): Fragment {
  return sql`(select 1 from perdure.witnesses where worker = ${worker} and server_start = ${serverStart(dialect)}) is not null`;
}

/** An expression that gives a `Staleness`, or null. With `run`, its journal must have at least that length. */
export function stalenessOf(dialect: Dialect, worker: string, run?: { id: string; length: number }): Fragment {
  const gap = run?.length
    ? sql`when (select 1 from perdure.entries where run_id = ${run.id} and seq = ${run.length - 1}) is null then 'forgotten'`
    : nothing;
  return sql`case when not ${isWitnessed(dialect, worker)}
    then coalesce((select 'unwitnessed' from perdure.workers where id = ${worker}), 'gone') ${gap} end`;
}

/** For a transaction that does what a run has asked for. Without a worker, the caller is not a run. */
export async function requireWitness(connection: Connection, dialect: Dialect, worker?: string): Promise<void> {
  if (worker === undefined) return;
  const [found] = await connection.query<{ staleness: Staleness | null }>(
    sql`select ${stalenessOf(dialect, worker)} as staleness`,
  );
  if (found!.staleness) throw new StaleWorkerError(worker, found!.staleness);
}
