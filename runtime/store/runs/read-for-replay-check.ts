import type { ClaimedRow } from "../dispatch/claims.js";
import { addedColumn } from "../schema/migrations.js";
import { shownPin } from "../dispatch/version-pins.js";
import type { RunStatus } from "../records.js";
import { NOT_COMPLETED, statusIn, UNFINISHED } from "./statuses.js";
import { nothing, sql } from "../sql.js";
import type { Store } from "../store.js";

export interface Scope {
  workflows?: readonly string[];
  queues?: readonly string[];
}

/** A run as a worker would get it, without being claimed. */
export interface RunReading extends ClaimedRow {
  status: RunStatus;
  pinnedVersion: string | null;
  ended: boolean;
}

/** In one statement, so that no run is missed by changing its status meanwhile. Oldest first. */
export async function unfinishedIds({ database }: Store, { workflows, queues }: Scope): Promise<string[]> {
  const { dialect } = database;
  const rows = await database.query<{ id: string }>(sql`
    select id from perdure.runs
    where ${NOT_COMPLETED} and ${statusIn(UNFINISHED)}
      ${workflows ? sql`and workflow ${dialect.oneOf(workflows)}` : nothing}
      ${queues ? sql`and queue ${dialect.oneOf(queues)}` : nothing}
    order by created_at, num`);
  return rows.map((row) => row.id);
}

/** Those of these runs that exist, in the order given. It takes no lock, so a run may move on between its statements. */
export async function readRuns({ database, claims }: Store, ids: readonly string[]): Promise<RunReading[]> {
  const { dialect } = database;
  const runs = await database.query<RunReading>(sql`
    select id, workflow, instance, input, seed, epoch, parent, queue, trace, unchecked, created_at as "readyAt",
      coalesce(started_at, ${dialect.now()}) as "startedAt", deadline_at as "deadlineAt", not begun as fresh,
      interrupted, recoveries, last_chance as "lastChance", cancel_cause is not null as cancelled,
      status, pinned_version as pin, ${addedColumn(database, "calls")}, ended_at is not null as ended
    from perdure.runs where id ${dialect.oneOf(ids)}`);
  await claims.complete(database, runs);
  for (const run of runs) run.pinnedVersion = shownPin(run.pin);
  const byId = new Map(runs.map((run) => [run.id, run]));
  return ids.flatMap((id) => byId.get(id) ?? []);
}
