import type { Database } from "../database.js";
import type { HistoryKind } from "./write-history.js";
import { bounded } from "./run-list.js";
import type { AttemptNote, Entry } from "../records.js";
import { raw, sql } from "../sql.js";

export const ENTRY_COLUMNS = raw(
  `seq, operation, kind, ok, attempts, started_at as "startedAt", ended_at as "endedAt", location, digest`,
);

/** An entry whose payload is null if it is past the size asked for. */
export interface EntryRecord extends Omit<Entry, "payload"> {
  payload: string | null;
  payloadBytes: number;
}

export type EventKind = HistoryKind | "delayed";

export interface HistoryRecord {
  num: number;
  at: number;
  kind: EventKind;
  detail: string | null;
  /** Entries, as JSON. */
  dropped: string | null;
}

/** What one run has done, read for people. */
export class RunDetails {
  constructor(private readonly database: Database) {}

  /** The entries from `from` up to, but not including, `to`. */
  entries(runId: string, from: number, to: number, maxBytes: number): Promise<EntryRecord[]> {
    return this.database.query<EntryRecord>(sql`
      select ${ENTRY_COLUMNS}, ${bounded("payload", maxBytes)} from perdure.entries
      where run_id = ${runId} and seq >= ${from} and seq < ${to} order by seq`);
  }

  async attempts(runId: string, operations: readonly string[]): Promise<Map<string, AttemptNote>> {
    if (operations.length === 0) return new Map();
    const notes = await this.database.query<{ key: string; value: string }>(sql`
      select key, value from perdure.notes
      where run_id = ${runId} and kind = 'attempt' and key ${this.database.dialect.oneOf(operations)}`);
    return new Map(notes.map(({ key, value }) => [key, JSON.parse(value) as AttemptNote]));
  }

  history(runId: string, after = 0): Promise<HistoryRecord[]> {
    return this.database.query<HistoryRecord>(sql`
      select num, at, kind, detail, dropped from perdure.history where run_id = ${runId} and num > ${after} order by num`);
  }
}
