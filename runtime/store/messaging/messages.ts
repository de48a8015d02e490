import { type Staleness, StaleWorkerError } from "../../base/stale-worker-error.js";
import type { Connection, Database } from "../database.js";
import type { WaitTarget } from "../records.js";
import { nothing, raw, sql } from "../sql.js";
import { wakeWaitingFor } from "../dispatch/wake-runs.js";
import { successorOf } from "../repair/replacements.js";
import { stalenessOf } from "../commit/lost-commit-detection.js";

const KNOCKS_PER_LOOK = 1000;
/** How long the key of a hook's value counts, and after `continueAsNew` that of a received message or of a start that joined the run. */
export const KEY_LIFETIME = 30 * 24 * 3600 * 1000;

export interface NewMessage {
  runId: string;
  topic: string;
  /** A run gets one message for each key. */
  key: string;
  payload: string;
  toForks: boolean;
  /** It is refused if the run has ended, unless it is a repeat. */
  needsUnfinished?: boolean;
}

export type Delivery = { kind: "sent"; woke: boolean } | { kind: "missing" | "ended"; runId: string };

export class Messages {
  constructor(private readonly database: Database) {}

  /** Stores all of the messages, or none if a run is missing. `askedBy` is the worker of a run that sends them. */
  async send(messages: readonly NewMessage[], within?: Connection, askedBy?: string): Promise<Delivery> {
    if (within) return this.store(within, messages, true);
    const [only] = messages;
    const woke =
      messages.length === 1 && !only!.toForks ? await this.database.shortcuts?.send(only!, askedBy) : undefined;
    if (woke !== undefined) return { kind: "sent", woke };
    return this.database.transaction((own) => this.store(own, messages, false, askedBy));
  }

  /**
   * `foreign`: the transaction is a user's. It may stay open for a minute, and at repeatable read it may still see a run
   * as running that has gone to sleep. So it locks no run and wakes none. It leaves a row in `knocks`, and after the
   * commit a worker does the waking, in `answerKnocks`.
   */
  async store(
    connection: Connection,
    given: readonly NewMessage[],
    foreign: boolean,
    askedBy?: string,
  ): Promise<Delivery> {
    const { dialect } = this.database;
    const messages: NewMessage[] = [];
    for (const message of given) {
      messages.push(message);
      if (!message.toForks) continue;
      for (const runId of await this.forks(connection, message.runId)) messages.push({ ...message, runId });
    }
    // This lock holds off suspension and deletion, but not the run's own commits.
    const recipients = await connection.query<{ id: string; ended: boolean; staleness: Staleness | null }>(sql`
      select id, ended_at is not null and ${successorOf(raw("r.id"))} is null as ended,
        ${askedBy === undefined ? sql`null` : stalenessOf(dialect, askedBy)} as staleness
      from perdure.runs r where id ${dialect.oneOf(messages.map((message) => message.runId))}
      order by id ${foreign ? nothing : dialect.lock("key share")}`);
    if (recipients[0]?.staleness) throw new StaleWorkerError(askedBy!, recipients[0].staleness);
    const present = new Set(recipients.map((run) => run.id));
    const stray = given.find((message) => !present.has(message.runId));
    // The lock may have waited for a replacement, whose new run this statement could not see.
    if (stray && !foreign && (await exists(connection, stray.runId)))
      return this.store(connection, given, false, askedBy);
    if (stray) return { kind: "missing", runId: stray.runId };
    for (const { runId, key, needsUnfinished } of given) {
      if (!needsUnfinished || !recipients.some((run) => run.id === runId && run.ended)) continue;
      const earlier = await connection.query(
        sql`select 1 from perdure.messages where run_id = ${runId} and key = ${key}`,
      );
      if (earlier.length === 0) return { kind: "ended", runId };
    }

    const rows = messages.filter((message) => present.has(message.runId));
    await connection.query(sql`
      insert into perdure.messages (run_id, topic, key, sent_at, payload)
      select t."runId", t.topic, t.key, ${dialect.now()}, t.payload
      from ${dialect.table(rows, { runId: "text", topic: "text", key: "text", payload: "text" })} where true
      on conflict (run_id, key) do nothing`);
    if (foreign) {
      await connection.query(sql`
        insert into perdure.knocks (run_id, topic)
        select distinct t."runId", t.topic from ${dialect.table(rows, { runId: "text", topic: "text" })}`);
      return { kind: "sent", woke: false };
    }
    const targets = rows.map(({ runId, topic }): WaitTarget => ({ kind: "message", runId, key: topic }));
    return { kind: "sent", woke: await wakeWaitingFor(connection, dialect, targets) };
  }

  private async forks(connection: Connection, runId: string): Promise<string[]> {
    const rows = await connection.query<{ id: string }>(sql`
      with recursive forks (id) as (
        select id from perdure.runs where forked_from = ${runId}
        union select r.id from forks f cross join perdure.runs r where r.forked_from = f.id)
      select id from forks`);
    return rows.map((row) => row.id);
  }
}

async function exists(connection: Connection, runId: string): Promise<boolean> {
  return (await connection.query(sql`select 1 from perdure.runs where id = ${runId}`)).length > 0;
}

/** Does for messages sent in users' transactions what a sender does. Says whether there were any. */
export async function answerKnocks(database: Database): Promise<boolean> {
  const { dialect } = database;
  if ((await database.query(sql`select 1 from perdure.knocks order by num limit 1`)).length === 0) return false;
  return database.transaction(async (connection) => {
    const oldest = sql`select num from perdure.knocks order by num limit ${KNOCKS_PER_LOOK} ${dialect.lock("update", "skip locked")}`;
    const targets = await connection.query<WaitTarget>(sql`
      delete from perdure.knocks where num ${dialect.among(oldest)} returning 'message' as kind, run_id as "runId", topic as key`);
    const ids = dialect.oneOf(targets.map((target) => target.runId));
    await connection.query(sql`select 1 from perdure.runs where id ${ids} order by id ${dialect.lock("key share")}`);
    // A run may have been deleted while the transaction was open.
    await connection.query(sql`
      delete from perdure.messages where run_id ${dialect.among(sql`
        select t."runId" from ${dialect.table(targets, { runId: "text" })}
        where (select 1 from perdure.runs where id = t."runId") is null`)}`);
    await wakeWaitingFor(connection, dialect, targets);
    return targets.length > 0;
  });
}
