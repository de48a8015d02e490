import { StaleWorkerError } from "../../base/stale-worker-error.js";
import type { Appended, Connection } from "../database.js";
import { absorbedKey, type Batch, type Creation, type NewRun } from "../records.js";
import { successorOf } from "../repair/replacements.js";
import { type Dialect, raw, sql } from "../sql.js";

const CREATED: Creation = { kind: "created" };

interface Found {
  id: string;
  workflow: string;
  stopping?: boolean;
}

interface Holder extends Found {
  seed: string;
  epoch: number;
  worker: string | null;
  unchecked: boolean;
  joined: boolean;
  /** Null if these are not the arguments with which the id was last started. */
  input: string | null;
}

/** Throws if the store has taken nothing of the batch, because it doubts the worker. */
export function trusted({ worker }: Batch, appended: Appended): Appended {
  if (appended.staleness) throw new StaleWorkerError(worker!, appended.staleness);
  return appended;
}

/**
 * Says what became of each run that a batch tried to create. `append` only says which it inserted. For the others,
 * which are rare, this looks for the reason: the id or a key is taken, or the parent, the queue or the worker is gone.
 */
export async function explainCreations(
  connection: Connection,
  dialect: Dialect,
  batch: Batch,
  { inserted, workerGone }: Appended,
): Promise<Creation[]> {
  if (inserted === null) return batch.creates.map(() => CREATED);
  const seeds = new Set(inserted);
  const refused = batch.creates.filter((run) => !seeds.has(run.seed));
  const rows = await connection.query<Holder>(sql`
    select id, workflow, seed, epoch, worker, unchecked,
      (select 1 from perdure.joins where run_id = r.id limit 1) is not null as joined,
      case when (select 1 from perdure.notes where run_id = r.id and kind = 'continued' limit 1) is null
        and ${successorOf(raw("r.id"))} is null then input end as input
    from perdure.runs r where id ${dialect.oneOf(refused.map((run) => run.id))}`);
  const byId = new Map(rows.map((row) => [row.id, row]));

  const creations: Creation[] = [];
  for (const run of batch.creates) {
    const owned = run.status === "running";
    const row = byId.get(run.id);
    // The same seed: an earlier try of this very batch went through, and its reply was lost.
    const repeated = row?.seed === run.seed && (!owned || (row.epoch === 1 && row.worker === batch.worker));
    if (seeds.has(run.seed) || repeated) creations.push(CREATED);
    else if (row) creations.push(existing(run, row));
    else if (lacksWorker(run, batch.worker, workerGone)) creations.push({ kind: "worker-gone" });
    else creations.push(await explainKeys(connection, dialect, batch, run));
  }
  return creations;
}

/** Later starts may have put their arguments in a debounced run. */
function existing(run: NewRun, { id, workflow, input, unchecked, joined }: Holder): Creation {
  if (input === null || (run.debounce !== undefined && joined) || run.callKey !== absorbedKey(id))
    return { kind: "existing", id, workflow };
  return { kind: "existing", id, workflow, stored: { input, unchecked: Boolean(unchecked) } };
}

/** Whether the worker that is to own the run, or that of the run which asks for it, is no longer there. */
export function lacksWorker({ status, askedBy }: NewRun, worker: string | null, workerGone: boolean): boolean {
  return askedBy === undefined ? workerGone && status === "running" : workerGone || askedBy !== worker;
}

async function explainKeys(connection: Connection, dialect: Dialect, batch: Batch, run: NewRun): Promise<Creation> {
  if (run.parent !== undefined) {
    // The lock waits out a cancellation or a deletion that is under way.
    const parents = await connection.query(
      sql`select 1 from perdure.runs where id = ${run.parent} and ended_at is null ${dialect.lock("key share")}`,
    );
    if (parents.length === 0) return { kind: "orphan" };
  }
  const rival = await join(connection, dialect, run);
  if (rival) return { kind: "existing", id: rival.id, workflow: rival.workflow };
  if (run.queue !== undefined) {
    const queues = await connection.query(sql`select 1 from perdure.queues where name = ${run.queue}`);
    if (queues.length === 0) return { kind: "unknown-queue" };
  }
  // What stood in the way has gone since: the run with the same dedupe key has ended, say, or the parent was only locked.
  const again = { ...batch, creates: [run], writes: [] };
  return (await explainCreations(connection, dialect, again, trusted(again, await connection.append(again, []))))[0]!;
}

/**
 * Joins the run that has the dedupe or debounce key, once. Say a start joins run A, its reply is lost, and A ends.
 * The repeat would find the key free and start a second run. So the call's own key is noted, and gives A again.
 * With an id, the key is made from that, so that any later start with the id counts as a repeat.
 */
async function join(connection: Connection, dialect: Dialect, run: NewRun): Promise<Found | undefined> {
  if (run.callKey === undefined) return findRival(connection, run);
  const [joined] = await connection.query<Found>(sql`
    select run_id as id, coalesce((select workflow from perdure.runs where id = j.run_id), ${run.workflow}) as workflow
    from perdure.joins j where call_key = ${run.callKey}`);
  if (joined) return joined;
  const rival = await findRival(connection, run);
  if (!rival) return undefined;
  // A run that is being cancelled will not do this start's work, so the id stays free for another delivery.
  if (rival.stopping && run.callKey === absorbedKey(run.id)) return rival;
  await connection.query(sql`
    insert into perdure.joins (call_key, run_id, at) values (${run.callKey}, ${rival.id}, ${dialect.now()})
    on conflict do nothing`);
  return rival;
}

async function findRival(connection: Connection, run: NewRun): Promise<Found | undefined> {
  if (run.debounce !== undefined) {
    const latest = sql`created_at + ${run.maxWait ?? Number.MAX_SAFE_INTEGER}`;
    const [pushed] = await connection.query<Found>(sql`
      update perdure.runs
      set input = ${run.input}, unchecked = ${run.unchecked ?? false},
        due_at = case when ${latest} < ${run.dueAt} then ${latest} else ${run.dueAt} end
      where workflow = ${run.workflow} and debounce = ${run.debounce} and debounce is not null and status = 'delayed'
      returning id, workflow`);
    return pushed;
  }
  if (run.dedupe === undefined) return undefined;
  const [unfinished] = await connection.query<Found>(sql`
    select id, workflow, cancel_cause is not null as stopping from perdure.runs
    where workflow = ${run.workflow} and dedupe = ${run.dedupe} and dedupe is not null and ended_at is null`);
  return unfinished;
}
