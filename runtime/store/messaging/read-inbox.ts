import type { Database } from "../database.js";
import type { HookKind } from "../records.js";
import { bounded } from "../runs/run-list.js";
import { sql } from "../sql.js";
import { isUnfinished } from "./hooks.js";

export interface InboxRecord {
  hooks: { token: string; kind: HookKind }[];
  /** A payload is null if it is past the size asked for. */
  messages: { topic: string; sentAt: number; payload: string | null; payloadBytes: number }[];
}

/** A run's live hooks, and the messages that it has not received, for people. At most `limit` of each, oldest first. */
export async function readInbox(
  database: Database,
  runId: string,
  limit: number,
  maxBytes: number,
): Promise<InboxRecord> {
  // `+ 0`, or the planner might walk all messages in order, looking for this run's.
  const oldest = sql`
    select num from perdure.messages where run_id = ${runId} and taken_by is null order by num + 0 limit ${limit}`;
  return {
    hooks: await database.query(sql`
      select token, kind from perdure.hooks where run_id = ${runId} and ${isUnfinished(sql`${runId}`)}
      order by seq, token limit ${limit}`),
    messages: await database.query(sql`
      select topic, sent_at as "sentAt", ${bounded("payload", maxBytes)} from perdure.messages
      where num ${database.dialect.among(oldest)} order by num`),
  };
}
