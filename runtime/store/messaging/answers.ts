// A request is a message on a topic of its own, and its answer is kept in that message's row.
import { PerdureError } from "../../base/errors.js";
import { encodeThrown } from "../../codec/index.js";
import type { Connection } from "../database.js";
import { type Outcome, REQUEST_TOPIC, type RunWrite } from "../records.js";
import { type Dialect, type Fragment, raw, sql } from "../sql.js";

/** The column `answer`, as JSON. */
export interface StoredAnswer extends Outcome {
  at: number;
}

function textOf({ ok, payload }: Outcome, at: number): string {
  return JSON.stringify({ ok, payload, at } satisfies StoredAnswer);
}

/** The condition that a message's topic begins so. */
export function hasTopic(prefix: string): Fragment {
  return sql`substr(topic, 1, ${raw(String(prefix.length))}) = ${prefix}`;
}

export function answerRows({ id, answers = [] }: RunWrite, now: number): object[] {
  return answers.map(({ key, seq, outcome }) => ({ id, key, seq, answer: textOf(outcome, now) }));
}

/** A request keeps its first answer. One that was refused has no entry, and is taken here. */
export async function writeAnswers(
  connection: Connection,
  dialect: Dialect,
  writes: readonly RunWrite[],
  now: number,
): Promise<void> {
  const rows = writes.flatMap((write) => answerRows(write, now));
  const nums = sql`
    select (select num from perdure.messages where run_id = t.id and key = t.key)
    from ${dialect.table(rows, { id: "text", key: "text" })}`;
  await connection.query(sql`
    update perdure.messages as m set answer = t.answer, answered_by = t.seq, taken_by = coalesce(m.taken_by, -1)
    from ${dialect.table(rows, { id: "text", key: "text", seq: "bigint", answer: "text" })}
    where m.num ${dialect.among(nums)} and m.run_id = t.id and m.key = t.key and m.answer is null`);
}

/** For a run that has ended and is resumed. The callers of its waiting requests have been told that they failed. */
export async function refuseWaitingRequests(connection: Connection, runId: string, now: number): Promise<void> {
  const error = new PerdureError(
    "CONFLICT",
    "The run ended before it took this request, which was not handled. It has been resumed since: make the call again, with another idempotencyKey if it had one.",
  );
  const answer = textOf({ ok: false, payload: encodeThrown(error, "an error") }, now);
  await connection.query(sql`
    update perdure.messages set answer = ${answer}, answered_by = -1, taken_by = -1
    where run_id = ${runId} and taken_by is null and ${hasTopic(REQUEST_TOPIC)}`);
}

/** For the id of a run that has been replaced. The requests that were the old run's keep their keys and their answers. */
export async function closeReplacedRequests(connection: Connection, runId: string, now: number): Promise<void> {
  const error = new PerdureError(
    "CONFLICT",
    "The run was replaced before it answered this request. To ask the new run, make the call again, with another idempotencyKey if it had one.",
  );
  const answer = textOf({ ok: false, payload: encodeThrown(error, "an error") }, now);
  await connection.query(sql`
    update perdure.messages set answer = coalesce(answer, ${answer}), answered_by = -1, taken_by = -1
    where run_id = ${runId} and taken_by is not null and ${hasTopic(REQUEST_TOPIC)}`);
}
