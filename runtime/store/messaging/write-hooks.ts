// A run's hooks are written with the entry of the turn that created them, so a token is live before any step can send it.
import type { Connection } from "../database.js";
import { HOOK_TOPIC, type HookChange, type RunWrite } from "../records.js";
import { type Dialect, type Fragment, raw, sql } from "../sql.js";
import { isUnfinished } from "./hooks.js";
import { KEY_LIFETIME } from "./messages.js";

type Row = HookChange & { id: string; seed: string };

const COLUMNS = { id: "text", token: "text", kind: "text", seed: "text", seq: "bigint" } as const;

const HOLDER = raw("(select run_id from perdure.hooks where token = t.token)");

/** A hook whose token another run has gets no row. Its run learns that when it waits: see `WaitLookups`. */
export async function writeHooks(connection: Connection, dialect: Dialect, writes: readonly RunWrite[]): Promise<void> {
  const open: Row[] = [];
  const closed: Row[] = [];
  const whole: { id: string; seed: string }[] = [];
  for (const { id, seed, hooks } of writes) {
    const latest = new Map(hooks!.changes.map((change) => [change.token, change]));
    for (const change of latest.values()) (change.kind ? open : closed).push({ ...change, id, seed });
    if (hooks!.whole) whole.push({ id, seed });
  }
  const wanted = new Set(open.map(pairOf));
  const stored = await storedHooks(connection, dialect, whole);
  closed.push(...stored.filter((row) => !wanted.has(pairOf(row))));
  if (closed.length > 0) {
    await connection.query(sql`
      delete from perdure.hooks where token ${dialect.among(sql`
        select t.token from ${dialect.table(closed, COLUMNS)} where ${HOLDER} = t.id`)}`);
  }
  if (open.length === 0) return;
  // Most runs that wake have all of theirs.
  const present = new Set(stored.map(textOf));
  const missing = open.filter((row) => !present.has(textOf(row)));
  if (missing.length > 0) await takeTokens(connection, dialect, missing);
  await passKeptValues(connection, dialect, open);
}

/** Their keys are free again, for the corrected values. The rows stay, since SQLite might give a number out again. */
export async function dropValues(
  connection: Connection,
  _dialect: Dialect,
  writes: readonly RunWrite[],
): Promise<void> {
  for (const num of writes.flatMap((write) => write.dropped!)) {
    const [message] = await connection.query<{ topic: string; key: string }>(sql`
      select topic, key from perdure.messages where num = ${num} and taken_by is null`);
    if (!message) continue;
    const { topic, key } = message;
    await connection.query(sql`
      update perdure.messages set taken_by = -1, key = ${`dropped:${num}:${key}`} where num = ${num}`);
    await connection.query(sql`
      delete from perdure.hook_values where token = ${topic.slice(HOOK_TOPIC.length)} and key = ${key}`);
  }
}

/** Frees the tokens that an earlier life left to these runs, and that they did not take up. Call it before their seeds change. */
export async function dropInheritedHooks(connection: Connection, dialect: Dialect, ids: string[]): Promise<void> {
  await connection.query(sql`
    delete from perdure.hooks as h
    where run_id ${dialect.oneOf(ids)} and seed <> (select seed from perdure.runs where id = h.run_id)`);
}

function tokensOf(dialect: Dialect, rows: readonly { token: string }[]): Fragment {
  return dialect.oneOf(rows.map((row) => row.token));
}

function pairOf({ id, token }: Row): string {
  return `${id}\0${token}`;
}

function textOf(row: Row): string {
  return `${pairOf(row)}\0${row.kind} ${row.seq}`;
}

async function storedHooks(connection: Connection, dialect: Dialect, runs: readonly { id: string }[]): Promise<Row[]> {
  if (runs.length === 0) return [];
  return connection.query<Row>(sql`
    select t.id, h.token, h.kind, h.seed, h.seq from ${dialect.table(runs, { id: "text", seed: "text" })}
    cross join perdure.hooks h where h.run_id = t.id and h.seed = t.seed
      and h.run_id ${dialect.oneOf(runs.map((run) => run.id))}`);
}

async function takeTokens(connection: Connection, dialect: Dialect, rows: readonly Row[]): Promise<void> {
  const table = dialect.table(rows, COLUMNS);
  const tokens = tokensOf(dialect, rows);
  await connection.query(
    sql`delete from perdure.hooks as h where token ${tokens} and not (${isUnfinished(sql`h.run_id`)})`,
  );
  // A row never changes its run, so a statement that has waited for another transaction can't mistake whose it is.
  await connection.query(sql`
    update perdure.hooks as h set kind = t.kind, seed = t.seed, seq = t.seq
    from ${table} where h.token = t.token and h.token ${tokens} and h.run_id = t.id`);
  const taken = await connection.query<{ id: string; token: string; origin: string | null }>(sql`
    insert into perdure.hooks (token, run_id, kind, seed, seq)
    select t.token, t.id, t.kind, t.seed, t.seq from ${table} where true order by t.token on conflict do nothing
    returning run_id as id, token, (select forked_from from perdure.runs r where r.id = run_id) as origin`);
  // A fork has the keys of the values in its own journal. Any other that its origin got can be sent to it again.
  for (const { token, origin } of taken.filter((row) => row.origin !== null)) {
    await connection.query(sql`
      delete from perdure.hook_values where token = ${token} and run_id in (
        with recursive origins (id) as (
          select id from perdure.runs where id = ${origin}
          union select r.forked_from from origins o cross join perdure.runs r where r.id = o.id)
        select id from origins)`);
  }
}

/** The values that came before these hooks become their first messages. */
async function passKeptValues(connection: Connection, dialect: Dialect, rows: readonly Row[]): Promise<void> {
  const now = dialect.now();
  const kept = await connection.query<{ id: string; token: string; key: string }>(sql`
    select t.id, t.token, v.key from ${dialect.table(rows, COLUMNS)} cross join perdure.hook_values v
    where v.token = t.token and v.token ${tokensOf(dialect, rows)} and v.run_id is null and v.expires_at > ${now}
      and ${HOLDER} = t.id`);
  if (kept.length === 0) return;
  const table = dialect.table(kept, { id: "text", token: "text", key: "text" });
  const matches = sql`v.token = t.token and v.token ${tokensOf(dialect, kept)} and v.key = t.key and v.run_id is null`;
  await connection.query(sql`
    insert into perdure.messages (run_id, topic, key, sent_at, payload)
    select t.id, cast(${HOOK_TOPIC} as text) || t.token, t.key, ${now}, v.payload from ${table} cross join perdure.hook_values v
    where ${matches} order by v.place on conflict (run_id, key) do nothing`);
  await connection.query(sql`
    update perdure.hook_values as v
    set run_id = t.id, place = null, payload = null, expires_at = ${now} + cast(${KEY_LIFETIME} as bigint)
    from ${table} where ${matches}`);
}
