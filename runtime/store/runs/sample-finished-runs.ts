import { nothing, sql } from "../sql.js";
import type { Store } from "../store.js";

/** How many of a workflow's latest runs are looked at, and how far into each journal. */
const RUNS = 1000;
const ENTRIES = 200;
const RUNS_PER_PATH = 3;
const MOST_SAMPLES = 300;

/**
 * A few finished runs for each path through a workflow, newest first. A path is the operations that a run has, and
 * which of them failed. Only runs of the version that began the latest count: the code that is deployed need not fit
 * older ones any more, so new code can't be asked to.
 */
export async function finishedSample(
  { database }: Store,
  workflow: string,
  queues?: readonly string[],
): Promise<string[]> {
  const { dialect } = database;
  const latest = await database.query<{ id: string; version: string | null; ended: boolean }>(sql`
    select id, app_version as version, ended_at is not null as ended from (
      select * from perdure.runs where workflow = ${workflow} order by created_at desc, num desc limit ${RUNS}) latest
    where app_version is not null and forked_from is null ${queues ? sql`and queue ${dialect.oneOf(queues)}` : nothing}
    order by started_at desc, num desc`);
  const ids = latest.filter(({ version, ended }) => ended && version === latest[0]!.version).map(({ id }) => id);
  const entries = await database.query<{ id: string; operation: string; ok: boolean }>(sql`
    select run_id as id, operation, ok from perdure.entries where run_id ${dialect.oneOf(ids)} and seq < ${ENTRIES}`);

  const paths = new Map(ids.map((id) => [id, new Set<string>()]));
  for (const { id, operation, ok } of entries) paths.get(id)!.add(`${operation.replace(/\d+/g, "")} ${Boolean(ok)}`);
  const taken = new Map<string, number>();
  const ranked = [...paths].flatMap(([id, operations]) => {
    const path = JSON.stringify([...operations].sort());
    const rank = taken.get(path) ?? 0;
    taken.set(path, rank + 1);
    return operations.size > 0 && rank < RUNS_PER_PATH ? [{ id, rank }] : [];
  });
  return ranked
    .sort((a, b) => a.rank - b.rank)
    .slice(0, MOST_SAMPLES)
    .map(({ id }) => id);
}
