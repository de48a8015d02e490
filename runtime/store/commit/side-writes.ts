import type { Connection } from "../database.js";
import { addWarnings } from "../runs/write-history.js";
import type { RunWrite, WaitTarget } from "../records.js";
import { type Dialect, sql } from "../sql.js";
import { wakeWaitingFor } from "../dispatch/wake-runs.js";

/** Writes what goes with the entries of runs that are already fenced and locked. Says whether that woke a run. */
export async function applySideWrites(
  connection: Connection,
  dialect: Dialect,
  writes: readonly RunWrite[],
  now: number,
): Promise<boolean> {
  const notes = writes.flatMap(({ id, epoch, notes = [] }) => notes.map((note) => ({ ...note, id, epoch })));
  const chunks = writes.flatMap(({ id, chunks = [] }) => chunks.map((chunk) => ({ ...chunk, id })));
  const taken = writes.flatMap((write) => write.taken ?? []);
  const waiting = writes
    .filter((write) => write.waiting && write.departure?.kind !== "finish")
    .map((write) => ({ id: write.id, waiting: JSON.stringify(write.waiting) }));

  if (notes.length > 0) {
    await connection.query(sql`
      insert into perdure.notes as n (run_id, kind, key, epoch, version, written_at, value)
      select t.id, t.kind, t.key, t.epoch, t.version, cast(${now} as bigint), t.value
      from ${dialect.table(notes, { id: "text", kind: "text", key: "text", epoch: "bigint", version: "bigint", value: "text" })} where true
      on conflict (run_id, kind, key) do update
      set epoch = excluded.epoch, version = excluded.version, written_at = excluded.written_at, value = excluded.value
      where excluded.epoch <> n.epoch or excluded.version > n.version`);
  }
  if (chunks.length > 0) {
    const columns = { position: "bigint", attempt: "bigint", epoch: "bigint" } as const;
    await connection.query(sql`
      insert into perdure.chunks (run_id, key, position, operation, attempt, epoch, written_at, payload)
      select t.id, t.key, t.position, t.operation, t.attempt, t.epoch, cast(${now} as bigint), t.payload
      from ${dialect.table(chunks, { ...columns, id: "text", key: "text", operation: "text", payload: "text" })} where true
      on conflict do nothing`);
  }
  if (taken.length > 0) {
    await connection.query(sql`
      update perdure.messages as m set taken_by = t.seq
      from ${dialect.table(taken, { num: "bigint", seq: "bigint" })} where m.num = t.num`);
  }
  if (waiting.length > 0) {
    await connection.query(sql`
      update perdure.runs as r set waiting = t.waiting
      from ${dialect.table(waiting, { id: "text", waiting: "text" })} where r.id = t.id`);
  }
  for (const { id, input } of writes) {
    if (!input) continue;
    await connection.query(sql`update perdure.runs set input = ${input}, unchecked = false where id = ${id}`);
    await connection.query(sql`delete from perdure.notes where run_id = ${id} and kind = 'earlier'`);
  }
  await addWarnings(connection, dialect, writes);

  const targets = [
    ...notes
      .filter((note) => note.kind === "event")
      .map(({ id, key }): WaitTarget => ({ kind: "event", runId: id, key })),
    ...chunks.map(({ id, key }): WaitTarget => ({ kind: "stream", runId: id, key })),
  ];
  return targets.length > 0 && wakeWaitingFor(connection, dialect, targets);
}
