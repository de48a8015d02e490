import { lacksWorker } from "../commit/creation-outcomes.js";
import { ENTRY_COLUMN_OF, NEW_RUN_COLUMNS } from "../commit/row-columns.js";
import type { Appended } from "../database.js";
import { type Batch, type Entry, lengthBefore, type NewRun, type RunWrite } from "../records.js";
import { canTake, endRun, FINAL, setStatus } from "../runs/statuses.js";
import { raw, render, sql } from "../sql.js";
import type { Statement } from "./driver.js";

interface Statements {
  prepare(text: string): Statement;
}

const WORKER = "select 1 from perdure.workers where id = ?";
const WITNESS = "select 1 from perdure.witnesses where worker = ?";
const QUEUE = "select 1 from perdure.queues where name = ?";
const PARENT = "select 1 from perdure.runs where id = ? and ended_at is null";
const JOIN = "select 1 from perdure.joins where call_key = ?";
const REPLACEMENT = "select 1 from perdure.replacements where awaited_id = ?";
const CREATE = `insert into perdure.runs ${valuesFor(Object.keys(NEW_RUN_COLUMNS))} on conflict do nothing`;
const RUN_VALUES = Object.values(NEW_RUN_COLUMNS);
const FENCE = `
  select watched, (select 1 from perdure.entries where run_id = r.id and seq = ?) as reached
  from perdure.runs r where id = ? and epoch = ? and seed = ?`;
const ENTRY = `insert into perdure.entries ${valuesFor(["run_id", ...Object.values(ENTRY_COLUMN_OF)])} on conflict do nothing`;
const ENTRY_FIELDS = Object.keys(ENTRY_COLUMN_OF) as (keyof Entry)[];
const SET_CALLS = `
  update perdure.runs set calls = ?, calls_version = (epoch << 32) + ?
  where id = ? and coalesce(calls_version, 0) <= (epoch << 32) + ?`;
const FINISH = new Map(
  FINAL.map((status) => {
    const ending = endRun("finish", status, { output: raw("?"), at: raw("?") });
    return [status, render(sql`update perdure.runs set ${ending} where id = ?`, [])];
  }),
);
const WAKE = render(
  sql`update perdure.runs set ${setStatus("wake", "queued")}, due_at = ?
  where id in (select run_id from perdure.waits where target = ?) and ${canTake("wake")}`,
  [],
);

const NOTHING: Appended = { inserted: [], workerGone: false, lost: [], woke: false };

/** The commit path, as `perdure.append_2` is on Postgres. Row by row: in-process, that beats parsing JSON. */
export function append(statements: Statements, { worker, now, creates, writes }: Batch): Appended {
  const witnessed = worker === null || statements.prepare(WITNESS).get(worker) !== undefined;
  const workerGone = (creates.length > 0 || !witnessed) && !statements.prepare(WORKER).get(worker);
  if (!witnessed && !workerGone) return { ...NOTHING, staleness: "unwitnessed" };
  const fences = writes.map((write) => (witnessed ? fence(statements, write) : undefined));
  if (fences.some((run) => run?.whole === false)) return { ...NOTHING, staleness: "forgotten" };

  const inserted = creates
    .filter((run) => !lacksWorker(run, worker, workerGone) && create(statements, run, worker))
    .map((run) => run.seed);

  const lost: number[] = [];
  let woke = false;
  const insert = statements.prepare(ENTRY);
  for (const [place, { id, version = 0, entries, calls, departure }] of writes.entries()) {
    const run = fences[place];
    if (!run) {
      lost.push(place);
      continue;
    }
    for (const entry of entries) insert.run(...entryRow(id, entry));
    if (calls !== undefined) statements.prepare(SET_CALLS).run(calls, version, id, version);
    if (departure?.kind !== "finish") continue;
    statements.prepare(FINISH.get(departure.status)!).run(departure.payload, now, id);
    if (!run.watched) continue;
    if (statements.prepare(WAKE).run(now, id).changes > 0 || statements.prepare(REPLACEMENT).get(id)) woke = true;
  }
  return { inserted: inserted.length === creates.length ? null : inserted, workerGone, lost, woke };
}

/** Undefined if the run has changed hands. */
function fence(statements: Statements, write: RunWrite): { watched: number; whole: boolean } | undefined {
  const length = lengthBefore(write);
  const run = statements.prepare(FENCE).get(length - 1, write.id, write.epoch, write.seed) as
    { watched: number; reached: number | null } | undefined;
  return run && { watched: run.watched, whole: length === 0 || run.reached !== null };
}

function create(statements: Statements, run: NewRun, worker: string | null): boolean {
  if (run.queue !== undefined && !statements.prepare(QUEUE).get(run.queue)) return false;
  if (run.parent !== undefined && !statements.prepare(PARENT).get(run.parent)) return false;
  if (run.callKey !== undefined && statements.prepare(JOIN).get(run.callKey)) return false;
  return statements.prepare(CREATE).run(...RUN_VALUES.map((value) => value(run, worker))).changes > 0;
}

function entryRow(runId: string, entry: Entry): unknown[] {
  const row: unknown[] = [runId];
  for (const field of ENTRY_FIELDS) row.push(field === "ok" ? Number(entry.ok) : (entry[field] ?? null));
  return row;
}

function valuesFor(columns: readonly string[]): string {
  return `(${columns.join(", ")}) values (${columns.map(() => "?").join(", ")})`;
}
