import type { Connection } from "../database.js";
import type { AttemptNote, Entry } from "../records.js";
import { type Dialect, raw, sql } from "../sql.js";
import { ChangeBlocked } from "./blocked-changes.js";

const BEGUN_ONCE = raw(`kind = 'attempt' and value like '%"begun":"once"%'`);

/** For a delete of notes: spares those that keep an `atMostOnce` step from running twice. */
export const NOT_BEGUN_ONCE = sql`not (${BEGUN_ONCE})`;

/**
 * What a resume does to the `atMostOnce` steps that a run has begun. `first` is the first entry that it takes back.
 *
 * A step that was called before that entry is called again under the same id, finds its note, and is in doubt. One that
 * was called after it, such as a refund in a `finally`, comes back as a new call, and so does a child that was started
 * after it. Nothing would stop those, so the resume is refused, unless a person has `accepted` that steps run again.
 */
export async function guardRepeats(
  connection: Connection,
  dialect: Dialect,
  { id, first, accepted }: { id: string; first: Entry | undefined; accepted: boolean },
): Promise<void> {
  const rows = await connection.query<{ key: string; value: string }>(sql`
    select key, value from perdure.notes where run_id = ${id} and ${BEGUN_ONCE}
      and key not in (select operation from perdure.entries where run_id = ${id} and seq < ${first?.seq ?? 2 ** 31 - 1})`);
  const notes = rows.map(({ key, value }) => ({ key, ...(JSON.parse(value) as AttemptNote) }));
  const isNew = ({ askedAfter = -1 }: AttemptNote): boolean => first !== undefined && askedAfter >= first.seq;
  if (accepted) {
    const repeated = notes.filter((note) => isNew(note) || !note.outcome?.ok).map(({ key }) => key);
    await connection.query(
      sql`delete from perdure.notes where run_id = ${id} and kind = 'attempt' and key ${dialect.oneOf(repeated)}`,
    );
    return;
  }
  const step = notes.find(isNew)?.key;
  if (step !== undefined) throw new ChangeBlocked({ kind: "repeats", id, step, of: id });
  if (!first) return;
  const [later] = await connection.query<{ of: string; step: string }>(sql`
    with recursive later (id) as (
      select id from perdure.runs
      where parent = ${id} and created_at + 0 >= ${first.endedAt} and cancel_cause is distinct from 'parent'
      union select r.id from later cross join perdure.runs r where r.parent = later.id)
    select run_id as "of", key as step from later cross join perdure.notes where run_id = later.id and ${BEGUN_ONCE} limit 1`);
  if (later) throw new ChangeBlocked({ kind: "repeats", id, ...later });
}
