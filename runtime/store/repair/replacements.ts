// A run that replaces another is stored at once, `delayed` with no time, and begins when the other has cleaned up.
//
// If both are to have one id, the old run keeps it meanwhile, since its worker writes under it:
//
//                 while the old run cleans up        afterwards
//     old run     order-7                            order-7~replaced-1f0c…
//     new run     order-7~next-1f0c…                 order-7
//
// To callers the id means the new run from the start. So the old run's messages are put aside then, and until the ids
// change, nothing that is looked for under the id is found: see `messaging/wait-lookups.ts`.
import type { Connection, Database } from "../database.js";
import { wakeForEnds } from "../dispatch/wake-runs.js";
import { closeReplacedRequests, hasTopic } from "../messaging/answers.js";
import { HOOK_TOPIC, REQUEST_TOPIC } from "../records.js";
import { setStatus } from "../runs/statuses.js";
import { type Dialect, type Fragment, raw, sql } from "../sql.js";
import { TABLES_BY_RUN } from "./tables-by-run.js";

const RELEASES_PER_LOOK = 100;

export interface Replacement {
  newId: string;
  oldId: string;
  retiredId: string | null;
  dueAt: number | null;
}

/** What runs replace each other by: the dedupe key of a workflow, or else an id. */
interface Subject {
  id: string;
  workflow: string;
  dedupe?: string | null;
}

/** Those that are worth another look, for after `select …`. */
export const RIPE_REPLACEMENTS = raw(`
  from perdure.replacements p where (select 1 from perdure.runs where id = p.awaited_id and ended_at is null) is null
  order by new_id`);

/** An expression: the run that is about to take this id, or null. */
export function successorOf(id: Fragment): Fragment {
  return sql`(select new_id from perdure.replacements where old_id = ${id} and retired_id is not null limit 1)`;
}

export async function isAnyReplaced(
  connection: Connection,
  dialect: Dialect,
  runs: readonly { runId: string }[],
): Promise<boolean> {
  if (runs.length === 0) return false;
  const ids = dialect.oneOf(runs.map(({ runId }) => runId));
  return (await connection.query(sql`select 1 from perdure.replacements where old_id ${ids} limit 1`)).length > 0;
}

/**
 * One transaction at a time works on the replacements of one subject. A new one locks runs from the newest back, and a
 * release from the oldest on, so together they would deadlock. Says whether it has the lock.
 */
export async function lockSubject(
  connection: Connection,
  dialect: Dialect,
  { id, workflow, dedupe }: Subject,
  wait: boolean,
): Promise<boolean> {
  if (dialect.name !== "postgres") return true;
  const key = sql`hashtextextended('perdure.replacements' || ${JSON.stringify(dedupe ? [workflow, dedupe] : id)}, 0)`;
  const [lock] = await connection.query<{ held: boolean }>(
    wait
      ? sql`select true as held from pg_advisory_xact_lock(${key})`
      : sql`select pg_try_advisory_xact_lock(${key}) as held`,
  );
  return lock!.held;
}

/** The runs that are about to take these ids. Their ids stay as they are until the transaction ends. */
export async function lockSuccessors(
  connection: Connection,
  dialect: Dialect,
  ids: readonly string[],
): Promise<string[]> {
  const rows = await connection.query<{ id: string }>(sql`
    select new_id as id from perdure.replacements where old_id ${dialect.oneOf(ids)} and retired_id is not null
    ${dialect.lock("update")}`);
  return rows.map((row) => row.id);
}

/**
 * Keeps what has been sent to an id so far from the run that is to take it. Requests stay where their callers look for
 * the answer, and count as taken. The old run's hooks go on working, and what it leaves in them from now on is for the
 * new run's hooks with the same tokens.
 */
export async function putMessagesAside(connection: Connection, id: string, owner: string): Promise<void> {
  await connection.query(sql`
    update perdure.messages set taken_by = -1 where run_id = ${id} and taken_by is null and ${hasTopic(REQUEST_TOPIC)}`);
  await connection.query(sql`
    update perdure.messages set run_id = ${owner}
    where run_id = ${id} and not (${hasTopic(REQUEST_TOPIC)})`);
}

/** Lets the runs begin that have nothing left to wait for. Says whether there were any. */
export async function releaseReplacements(database: Database): Promise<boolean> {
  const { dialect } = database;
  if ((await database.query(sql`select 1 ${RIPE_REPLACEMENTS} limit 1`)).length === 0) return false;
  return database.transaction(async (connection) => {
    const ripe = await connection.query<{ id: string }>(
      sql`select new_id as id ${RIPE_REPLACEMENTS} limit ${RELEASES_PER_LOOK}`,
    );
    let any = false;
    for (const { id } of ripe) {
      const [subject] = await connection.query<Subject>(sql`
        select p.old_id as id, r.workflow, case when p.retired_id is null then r.dedupe end as dedupe
        from perdure.replacements p left join perdure.runs r on r.id = p.new_id where p.new_id = ${id}`);
      if (!subject || !(await lockSubject(connection, dialect, subject, false))) continue;
      const locked = await connection.query(
        sql`select 1 from perdure.replacements where new_id = ${id} ${dialect.lock("update", "skip locked")}`,
      );
      if (locked.length > 0 && (await release(connection, dialect, id))) any = true;
    }
    return any;
  });
}

/** Lets the new run begin, or notes what it waits for now. The caller has locked its replacement. */
export async function release(connection: Connection, dialect: Dialect, id: string): Promise<boolean> {
  const [replacement] = await connection.query<Replacement>(sql`
    select new_id as "newId", old_id as "oldId", retired_id as "retiredId", due_at as "dueAt"
    from perdure.replacements where new_id = ${id}`);
  if (!replacement) return false;
  const { newId, oldId, retiredId, dueAt } = replacement;
  const awaited = await findCleanup(connection, oldId);
  if (awaited !== undefined) {
    await connection.query(sql`update perdure.replacements set awaited_id = ${awaited} where new_id = ${newId}`);
    // The commit that ends a watched run looks for who waits for it.
    await connection.query(sql`update perdure.runs set watched = true where id ${dialect.oneOf([oldId, awaited])}`);
    return false;
  }
  await connection.query(sql`delete from perdure.replacements where new_id = ${newId}`);
  const ready = dueAt === null ? sql`${setStatus("due", "queued")}, due_at = ${dialect.now()}` : sql`due_at = ${dueAt}`;
  await connection.query(sql`update perdure.runs set ${ready} where id = ${newId} and status = 'delayed'`);
  if (retiredId === null) return true;
  const [clock] = await connection.query<{ now: number }>(sql`select ${dialect.now()} as now`);
  await closeReplacedRequests(connection, oldId, clock!.now);
  await connection.query(sql`
    update perdure.messages as m set run_id = ${retiredId} where run_id = ${oldId} and ${hasTopic(HOOK_TOPIC)}
      and taken_by is not null
      and (select 1 from perdure.messages where run_id = ${retiredId} and key = m.key) is null`);
  await rename(connection, oldId, retiredId);
  await rename(connection, newId, oldId);
  await wakeForEnds(connection, dialect, [oldId, newId]);
  return true;
}

/** The run itself if it is unfinished, or else one that is stopping or cleaning up for it. */
async function findCleanup(connection: Connection, id: string): Promise<string | undefined> {
  const [own] = await connection.query<{ id: string | null }>(sql`
    select coalesce(
      (select id from perdure.runs where id = ${id} and ended_at is null),
      (select awaited_id from perdure.replacements where new_id = ${id})) as id`);
  if (own!.id !== null) return own!.id;
  const [descendant] = await connection.query<{ id: string }>(sql`
    with recursive family (id, cancelled, busy) as (
      select id, (status = 'cancelled'), false from perdure.runs where id = ${id}
      union select c.id, c.status = 'cancelled', c.ended_at is null and (f.cancelled or c.cancel_cause is not null or c.shielded)
      from family f cross join perdure.runs c where c.parent is not null and c.parent = f.id and not c.detached)
    select id from family where busy limit 1`);
  return descendant?.id;
}

/** Of a run that no worker has. Messages are already where they belong, and waits for the id stay with the id. */
async function rename(connection: Connection, from: string, to: string): Promise<void> {
  await connection.query(sql`update perdure.runs set id = ${to}, watched = true where id = ${from}`);
  const references = [
    ...TABLES_BY_RUN.filter((table) => table !== "messages").map((table) => [table, "run_id"]),
    ...["parent", "forked_from"].map((column) => ["runs", column]),
    ...["old_id", "awaited_id"].map((column) => ["replacements", column]),
  ];
  for (const [table, column] of references.map((names) => names.map(raw))) {
    await connection.query(
      sql`update perdure.${table} set ${column} = ${to} where ${column} is not null and ${column} = ${from}`,
    );
  }
}
