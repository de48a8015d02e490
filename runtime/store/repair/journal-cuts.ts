import { preview } from "../../codec/index.js";
import type { Connection } from "../database.js";
import type { AttemptNote, Entry } from "../records.js";
import { type Dialect, type Fragment, raw, sql } from "../sql.js";
import { NOT_BEGUN_ONCE } from "./repeated-attempts.js";
import { ENTRY_COLUMNS } from "../runs/read-journal-and-history.js";

/** The errors with which a worker ends a run without a word to its code. */
const IMPOSED = ["INTERRUPTED", "TOO_MANY_RECOVERIES", "LIMIT_EXCEEDED", "UNREADABLE_VALUE"];

export const SET_EVENT = "setEvent:";
export const SETS_EVENT = sql`kind = 'call' and ok and substr(operation, 1, ${raw(String(SET_EVENT.length))}) = ${SET_EVENT}`;

export function eventKeyOf(operation: string): string {
  return operation.slice(SET_EVENT.length, operation.lastIndexOf("#"));
}

export function isStop({ kind }: Entry): boolean {
  return kind === "cancel" || kind === "timeout";
}

/** The end of one run's journal that a resume takes back. The run is locked, and no worker owns it. */
export class JournalCut {
  private readonly ours: Fragment;

  constructor(
    private readonly connection: Connection,
    private readonly dialect: Dialect,
    private readonly runId: string,
  ) {
    this.ours = sql`run_id = ${runId}`;
  }

  /** The cancellation or timeout, and the cleaning up that followed it. */
  fromStop(): Promise<Entry[]> {
    return this.entries(
      sql`seq >= (select min(seq) from perdure.entries where ${this.ours} and kind in ('cancel', 'timeout'))`,
    );
  }

  /**
   * The failures that the journal ends with, if the run died of them. One that was over before a later one began is
   * kept: the workflow had dealt with it, and what it did next depends on that. So if `charge` failed, and then `notify`
   * failed in the catch block, only `notify` is taken back. If the two failed side by side, both are.
   */
  async lastFailures(output: string): Promise<Entry[]> {
    const lastSuccess = sql`select max(seq) from perdure.entries where ${this.ours} and ok and kind <> 'patch'`;
    const tail = await this.entries(sql`seq > coalesce((${lastSuccess}), -1)`);
    const failures = tail.filter((entry) => !entry.ok);
    let first = failures.pop();
    if (!first || wasImposed(output, first)) return [];
    let latestStart = first.startedAt;
    for (let earlier; (earlier = failures.pop()) && earlier.endedAt > latestStart; first = earlier) {
      latestStart = Math.max(latestStart, earlier.startedAt);
    }
    return tail.filter((entry) => entry.seq >= first.seq);
  }

  /** The operation whose error the run ended with, where `lastFailures` has found none, since other work followed it. */
  async earlierFailure(output: string): Promise<string | undefined> {
    const [entry] = await this.connection.query<{ operation: string }>(sql`
      select operation from perdure.entries where ${this.ours} and not ok and kind in ('step', 'transaction', 'child')
        and payload = ${output} order by seq desc limit 1`);
    return entry?.operation;
  }

  /**
   * Takes out these entries, which end the journal, and undoes what came with them. Chunks stay: they have been read.
   * So does the note that an `atMostOnce` step has begun.
   */
  async drop(entries: readonly Entry[]): Promise<void> {
    const { connection, dialect, ours } = this;
    const [first] = entries;
    if (!first) return;
    const operations = entries.filter((entry) => !isStop(entry)).map((entry) => entry.operation);
    await connection.query(sql`delete from perdure.entries where ${ours} and seq >= ${first.seq}`);
    await connection.query(sql`
      update perdure.messages set answer = null, answered_by = null
      where ${ours} and taken_by >= 0 and answered_by >= ${first.seq}`);
    await connection.query(sql`
      delete from perdure.hooks
      where ${ours} and seq >= ${first.seq} and seed = (select seed from perdure.runs where id = ${this.runId})`);
    await connection.query(sql`update perdure.messages set taken_by = null where ${ours} and taken_by >= ${first.seq}`);
    await connection.query(
      sql`delete from perdure.chunks where ${ours} and payload is null and operation ${dialect.oneOf(operations)}`,
    );
    const unrecorded = isStop(first) ? await this.unrecordedCleanup(first) : [];
    await connection.query(sql`
      delete from perdure.notes
      where ${ours} and kind in ('attempt', 'outcome') and key ${dialect.oneOf([...operations, ...unrecorded])}
        and ${NOT_BEGUN_ONCE}`);
    await connection.query(sql`
      insert into perdure.notes as n (run_id, kind, key, written_at, value)
      values (${this.runId}, 'round', ${String(first.seq)}, ${dialect.now()}, '1')
      on conflict (run_id, kind, key) do update set value = cast(cast(n.value as integer) + 1 as text)`);
    const set = entries.filter((entry) => entry.kind === "call" && entry.operation.startsWith(SET_EVENT));
    for (const key of new Set(set.map((entry) => eventKeyOf(entry.operation)))) await this.restoreEvent(key);
  }

  private async entries(which: Fragment): Promise<Entry[]> {
    const entries = await this.connection.query<Entry>(
      sql`select ${ENTRY_COLUMNS}, payload from perdure.entries where ${this.ours} and ${which} order by seq`,
    );
    return entries.map((entry) => ({ ...entry, ok: Boolean(entry.ok) }));
  }

  /** Operations of the clean-up that left a note but no entry. A stop waits for the transactions before it. */
  private async unrecordedCleanup(stop: Entry): Promise<string[]> {
    const notes = await this.connection.query<{ key: string; attempt: string | null }>(sql`
      select key, case when kind = 'attempt' then value end as attempt from perdure.notes
      where ${this.ours} and kind in ('attempt', 'outcome')
        and key not in (select operation from perdure.entries where ${this.ours})`);
    return notes
      .filter(({ attempt }) => attempt === null || (JSON.parse(attempt) as AttemptNote).startedAt >= stop.endedAt)
      .map((note) => note.key);
  }

  private async restoreEvent(key: string): Promise<void> {
    const { connection, ours } = this;
    const settings = await connection.query<{ seq: number; operation: string }>(
      sql`select seq, operation from perdure.entries where ${ours} and ${SETS_EVENT} order by seq desc`,
    );
    const last = settings.find((entry) => eventKeyOf(entry.operation) === key);
    const event = sql`${ours} and kind = 'event' and key = ${key}`;
    await connection.query(
      last
        ? sql`update perdure.notes set value = (select payload from perdure.entries where ${ours} and seq = ${last.seq}) where ${event}`
        : sql`delete from perdure.notes where ${event}`,
    );
  }
}

/**
 * Whether a worker ended the run, so that its last failed entry is not what it died of. The code alone does not tell:
 * a parent also fails with INTERRUPTED when its child did. But then the run's message is that of the entry.
 */
function wasImposed(output: string, last: Entry): boolean {
  const [error, recorded] = [output, last.payload].map((text) => Object(preview(text)) as Record<string, unknown>);
  return IMPOSED.includes(error!.code as string) && error!.message !== recorded!.message;
}
