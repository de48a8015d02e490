import type { Connection } from "../database.js";
import { KEY_LIFETIME } from "../messaging/messages.js";
import { dropInheritedHooks } from "../messaging/write-hooks.js";
import { addHistory } from "../runs/write-history.js";
import { readPin, writePin } from "../dispatch/version-pins.js";
import { byTopic, type Departure, RULES, type RunWrite } from "../records.js";
import { setStatus } from "../runs/statuses.js";
import { type Dialect, raw, sql } from "../sql.js";
import { wake } from "../dispatch/wake-runs.js";

/** How soon a run looks again if it went to sleep while a sender's transaction was open. */
const UNSURE_RECHECK = 250;
/** Room for the refusals of about 200 workers. */
const STALL_MARKS_LENGTH = 2000;

const LET_GO = raw("epoch = epoch + 1, worker = null, last_chance = false");
const PROGRESS = raw("interrupted = false, recoveries = 0, refused_by = null, output = null");

type Kind = Exclude<Departure["kind"], "finish">;
type Departing<Of extends Kind> = Extract<Departure, { kind: Of }> & { id: string };

/** It gets at least one run, and says whether any can now be claimed. */
type LetGo<Of extends Kind> = (
  connection: Connection,
  dialect: Dialect,
  runs: Departing<Of>[],
  now: number,
) => Promise<boolean>;

/** In the order in which they are done. A new kind of `Departure` does not compile until it is here. */
const WAYS: { [Of in Kind]: LetGo<Of> } = { "hand-back": handBack, stall, continue: startOver, suspend };

/** Lets go of runs that are already fenced and locked; finishing is part of `append`. Says whether any is ready. */
export async function applyDepartures(
  connection: Connection,
  dialect: Dialect,
  writes: readonly RunWrite[],
  now: number,
): Promise<boolean> {
  let ready = false;
  for (const [kind, letGo] of Object.entries(WAYS) as [Kind, LetGo<Kind>][]) {
    const runs = writes.flatMap(({ id, departure }) => (departure?.kind === kind ? [{ ...departure, id }] : []));
    if (runs.length > 0 && (await letGo(connection, dialect, runs, now))) ready = true;
  }
  return ready;
}

/**
 * Goes to sleep, and then looks for what would wake it. The danger is a wake-up that falls between the two: run A
 * sleeps on run B just as B ends. B sees no wait yet, A sees no end yet, and A sleeps for ever.
 *
 * So `append` has locked B too. Either B's commit came first and shows in the look below, or it comes after ours and
 * sees the wait. The same goes for B's events and chunks.
 *
 * The sender of a message holds a key share lock on A, which only a full lock excludes. We hold other runs, which that
 * sender may want next, so waiting for it could deadlock. A run that can't be locked at once is `unsure`, and is made
 * due again soon instead.
 */
async function suspend(
  connection: Connection,
  dialect: Dialect,
  runs: Departing<"suspend">[],
  now: number,
): Promise<boolean> {
  const waits = runs.flatMap(({ id, targets }) =>
    targets.flatMap(byTopic).map((target) => ({ from: 0, ...target, id })),
  );
  const unsure = new Set(waits.filter((wait) => wait.kind === "message").map((wait) => wait.id));
  if (unsure.size > 0) {
    const locked = await connection.query<{ id: string }>(sql`
      select id from perdure.runs where id ${dialect.oneOf([...unsure])} ${dialect.lock("update", "skip locked")}`);
    for (const { id } of locked) unsure.delete(id);
  }
  const rows = runs.map((run) =>
    unsure.has(run.id) ? { ...run, dueAt: Math.min(run.dueAt ?? Infinity, now + UNSURE_RECHECK) } : run,
  );
  // A cancel that came while the run was still `running` found nothing to wake, so the run must not sleep through it.
  const missedCancel = raw(`r.cancel_cause is not null and not t."cancelSeen"`);
  const slept = await connection.query<{ status: string }>(sql`
    update perdure.runs as r set ${LET_GO}, ${PROGRESS},
      ${setStatus("suspend", { when: missedCancel, then: "queued", otherwise: "suspended" })},
      due_at = case when ${missedCancel} then ${now} else t."dueAt" end
    from ${dialect.table(rows, { id: "text", dueAt: "bigint", cancelSeen: "boolean" })} where r.id = t.id
    returning status`);
  const cancelled = slept.some((run) => run.status === "queued");
  if (waits.length === 0) return cancelled;

  const table = dialect.table(waits, { id: "text", runId: "text", kind: "text", key: "text", from: "bigint" });
  await connection.query(sql`
    insert into perdure.waits (run_id, target, kind, key, position)
    select t.id, t."runId", t.kind, t.key, t."from" from ${table}`);
  const targets = waits.filter((wait) => wait.kind !== "message").map((wait) => wait.runId);
  if (targets.length > 0) {
    await connection.query(
      sql`update perdure.runs set watched = true where id ${dialect.oneOf(targets)} and not watched`,
    );
  }
  // The last line is true if the awaited run has ended, or does not exist: only an unfinished one gives -1.
  const answered = sql`
    select t.id from ${table} where case t.kind
      when 'message' then (
        select 1 from perdure.messages where run_id = t.id and topic = t.key and taken_by is null limit 1)
      when 'answer' then (select 1 from perdure.messages where run_id = t."runId" and key = t.key and answer is not null)
      when 'event' then (select 1 from perdure.notes where run_id = t."runId" and kind = 'event' and key = t.key)
      when 'stream' then (
        select 1 from perdure.chunks where run_id = t."runId" and key = t.key and (position = t."from" or payload is null) limit 1)
      end is not null
      or (select coalesce(ended_at, -1) from perdure.runs where id = t."runId") is distinct from -1`;
  // An unsure run is due sooner than its worker thinks, which the dispatchers must hear of.
  return (await wake(connection, dialect, answered)) || cancelled || unsure.size > 0;
}

async function handBack(
  connection: Connection,
  dialect: Dialect,
  runs: Departing<"hand-back">[],
  now: number,
): Promise<boolean> {
  await connection.query(sql`
    update perdure.runs as r set ${LET_GO}, due_at = ${now}, interrupted = t.interrupted,
      ${setStatus("hand-back", { when: raw("t.interrupted"), then: "interrupted", otherwise: "queued" })}
    from ${dialect.table(runs, { id: "text", interrupted: "boolean" })} where r.id = t.id`);
  const cutOff = runs.filter((run) => run.interrupted).map(({ id }) => ({ id, detail: "its worker shut down" }));
  await addHistory(connection, dialect, "interrupted", cutOff);
  return true;
}

/** `refused_by` lists the marks of the code that has stalled on the run, newest first. Only other code claims it. */
async function stall(
  connection: Connection,
  dialect: Dialect,
  runs: Departing<"stall">[],
  now: number,
): Promise<boolean> {
  await connection.query(sql`
    update perdure.runs as r set ${LET_GO}, ${setStatus("stall", "stalled")}, due_at = ${now}, output = t.payload,
      refused_by = substr(t."stallMark" || ' ' || coalesce(r.refused_by, ''), 1, ${STALL_MARKS_LENGTH})
    from ${dialect.table(runs, { id: "text", payload: "text", stallMark: "text" })} where r.id = t.id`);
  const reasons = runs.map(({ id, reason }) => ({ id, detail: reason }));
  await addHistory(connection, dialect, "stalled", reasons);
  return true;
}

/** The run keeps its id, and so its waiting messages, hooks, events, streams and callers. It takes the current rules. */
async function startOver(
  connection: Connection,
  dialect: Dialect,
  runs: Departing<"continue">[],
  now: number,
): Promise<boolean> {
  const ours = sql`run_id ${dialect.oneOf(runs.map((run) => run.id))}`;
  const stored = await connection.query<{ id: string; pin: string | null }>(
    sql`select id, pinned_version as pin from perdure.runs where id ${dialect.oneOf(runs.map((run) => run.id))}`,
  );
  const pins = new Map(stored.map(({ id, pin }) => [id, writePin({ ...readPin(pin), rules: RULES })]));
  const rows = runs.map((run) => ({ ...run, pin: pins.get(run.id) }));
  await dropInheritedHooks(connection, dialect, [...pins.keys()]);
  await connection.query(sql`
    update perdure.runs as r set ${LET_GO}, ${PROGRESS}, ${setStatus("continue", "queued")},
      input = t.input, seed = t.seed, due_at = ${now},
      begun = false, started_at = null, deadline_at = null, recovered_length = 0, waiting = null,
      unchecked = true, app_version = null, fingerprint = null, calls = null, pinned_version = t.pin
    from ${dialect.table(rows, { id: "text", input: "text", seed: "text", pin: "text" })} where r.id = t.id`);
  await connection.query(sql`delete from perdure.entries where ${ours}`);
  await connection.query(sql`delete from perdure.notes where ${ours} and kind <> 'event'`);
  await connection.query(sql`
    insert into perdure.notes (run_id, kind, key, written_at, value)
    select id, 'continued', 'epoch', ${dialect.now()}, cast(epoch as text) from perdure.runs
    where id ${dialect.oneOf(runs.map((run) => run.id))}`);
  const earlier = runs.filter((run) => run.earlier !== undefined);
  if (earlier.length > 0) {
    await connection.query(sql`
      insert into perdure.notes (run_id, kind, key, written_at, value)
      select t.id, 'earlier', 'input', ${dialect.now()}, t.earlier from ${dialect.table(earlier, { id: "text", earlier: "text" })}`);
  }
  // A sender may repeat a message that the old journal took. So its row stays for its key, but without its payload, and
  // with -1 for an entry that is no longer there.
  await connection.query(sql`
    delete from perdure.messages where ${ours} and taken_by is not null and sent_at < ${now - KEY_LIFETIME}`);
  await connection.query(sql`update perdure.messages set taken_by = -1, payload = '' where ${ours} and taken_by >= 0`);
  await connection.query(sql`delete from perdure.joins where ${ours} and at < ${now - KEY_LIFETIME}`);
  await connection.query(sql`delete from perdure.history where ${ours}`);
  // Retention keeps a child as long as its parent, which here may be for ever.
  await connection.query(sql`
    update perdure.runs set parent = null
    where parent is not null and parent ${dialect.oneOf(runs.map((run) => run.id))} and ended_at is not null`);
  await addHistory(connection, dialect, "continued", runs);
  return true;
}
