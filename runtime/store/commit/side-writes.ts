// A run's write has a core, which `Connection.append` stores in one statement. Its other fields are side writes: each
// takes statements of its own, in a transaction with the core. For the commonest, Postgres has a shorter way, in
// postgres/shortcuts.ts.
import type { Connection } from "../database.js";
import { secureBegunAttempts } from "./begun-attempts.js";
import { writeAnswers } from "../messaging/answers.js";
import { dropValues, writeHooks } from "../messaging/write-hooks.js";
import { addWarnings } from "../runs/write-history.js";
import type { RunWrite, WaitTarget } from "../records.js";
import { type Dialect, sql } from "../sql.js";
import { wakeWaitingFor } from "../dispatch/wake-runs.js";

/** What `append` reads. Of departures it does only `finish`; the others are in let-go-of-runs.ts. */
type CoreField = "id" | "epoch" | "seed" | "version" | "length" | "entries" | "calls" | "departure";
type SideField = Exclude<keyof RunWrite, CoreField>;

/** It gets only the writes that have its field, and at least one. */
type Writer = (connection: Connection, dialect: Dialect, writes: readonly RunWrite[], now: number) => Promise<void>;

/** In the order in which they are written. A new field of `RunWrite` does not compile until it is here or in the core. */
const WRITERS: Record<SideField, Writer> = {
  notes: writeNotes,
  chunks: writeChunks,
  taken: takeMessages,
  answers: writeAnswers,
  dropped: dropValues,
  hooks: writeHooks,
  waiting: writeWaiting,
  input: replaceInputs,
  warnings: addWarnings,
  atMostOnce: secureBegunAttempts,
};
const SIDE_FIELDS = Object.keys(WRITERS) as SideField[];

export function hasSideWrites(write: RunWrite, except?: readonly SideField[]): boolean {
  for (const field of SIDE_FIELDS) if (write[field] && !except?.includes(field)) return true;
  return false;
}

/** Writes what goes with the entries of runs that are already fenced and locked. Says whether that woke a run. */
export async function applySideWrites(
  connection: Connection,
  dialect: Dialect,
  writes: readonly RunWrite[],
  now: number,
): Promise<boolean> {
  for (const field of SIDE_FIELDS) {
    const having = writes.filter((write) => write[field]);
    if (having.length > 0) await WRITERS[field](connection, dialect, having, now);
  }
  const targets = writes.flatMap(targetsOf);
  return targets.length > 0 && wakeWaitingFor(connection, dialect, targets);
}

/** What others may be waiting for in a write. */
export function targetsOf({ id, notes = [], chunks = [], answers = [] }: RunWrite): WaitTarget[] {
  return [
    ...notes.filter((note) => note.kind === "event").map(({ key }): WaitTarget => ({ kind: "event", runId: id, key })),
    ...[...new Set(chunks.map(({ key }) => key))].map((key): WaitTarget => ({ kind: "stream", runId: id, key })),
    ...answers.map(({ key }): WaitTarget => ({ kind: "answer", runId: id, key })),
  ];
}

/**
 * A write that timed out may still land, after the run has set the same event again. So within an epoch a note only
 * replaces one of a lower version. A new owner counts versions from the start, so its note replaces any.
 */
async function writeNotes(
  connection: Connection,
  dialect: Dialect,
  writes: readonly RunWrite[],
  now: number,
): Promise<void> {
  const notes = writes.flatMap(({ id, epoch, notes = [] }) => notes.map((note) => ({ ...note, id, epoch })));
  if (notes.length === 0) return;
  await connection.query(sql`
    insert into perdure.notes as n (run_id, kind, key, epoch, version, written_at, value)
    select t.id, t.kind, t.key, t.epoch, t.version, cast(${now} as bigint), t.value
    from ${dialect.table(notes, { id: "text", kind: "text", key: "text", epoch: "bigint", version: "bigint", value: "text" })} where true
    on conflict (run_id, kind, key) do update
    set epoch = excluded.epoch, version = excluded.version, written_at = excluded.written_at, value = excluded.value
    where excluded.epoch <> n.epoch or excluded.version > n.version`);
}

async function writeChunks(
  connection: Connection,
  dialect: Dialect,
  writes: readonly RunWrite[],
  now: number,
): Promise<void> {
  const chunks = writes.flatMap(({ id, chunks = [] }) => chunks.map((chunk) => ({ ...chunk, id })));
  if (chunks.length === 0) return;
  const columns = { position: "bigint", attempt: "bigint", epoch: "bigint" } as const;
  await connection.query(sql`
    insert into perdure.chunks (run_id, key, position, operation, attempt, epoch, written_at, payload)
    select t.id, t.key, t.position, t.operation, t.attempt, t.epoch, cast(${now} as bigint), t.payload
    from ${dialect.table(chunks, { ...columns, id: "text", key: "text", operation: "text", payload: "text" })} where true
    on conflict do nothing`);
}

async function takeMessages(connection: Connection, dialect: Dialect, writes: readonly RunWrite[]): Promise<void> {
  const taken = writes.flatMap((write) => write.taken ?? []);
  if (taken.length === 0) return;
  await connection.query(sql`
    update perdure.messages as m set taken_by = t.seq
    from ${dialect.table(taken, { num: "bigint", seq: "bigint" })} where m.num = t.num`);
}

/** Not for a run that finishes in the same write: `append` has just cleared the column. */
async function writeWaiting(connection: Connection, dialect: Dialect, writes: readonly RunWrite[]): Promise<void> {
  const waiting = writes
    .filter((write) => write.departure?.kind !== "finish")
    .map((write) => ({ id: write.id, waiting: JSON.stringify(write.waiting) }));
  if (waiting.length === 0) return;
  await connection.query(sql`
    update perdure.runs as r set waiting = t.waiting
    from ${dialect.table(waiting, { id: "text", waiting: "text" })} where r.id = t.id`);
}

async function replaceInputs(connection: Connection, _dialect: Dialect, writes: readonly RunWrite[]): Promise<void> {
  for (const { id, input } of writes) {
    await connection.query(sql`update perdure.runs set input = ${input}, unchecked = false where id = ${id}`);
    await connection.query(sql`delete from perdure.notes where run_id = ${id} and kind = 'earlier'`);
  }
}
