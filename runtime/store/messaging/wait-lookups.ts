import type { Database } from "../database.js";
import { page } from "../runs/page-entries-and-chunks.js";
import type { Chunk, FinalStatus, Message, WaitResult, WaitTarget } from "../records.js";
import { type Fragment, nothing, sql } from "../sql.js";

const MESSAGES_PER_LOOK = 32;
/** A larger message is read only when it is the next. */
const READ_AHEAD_BYTES = 64 * 1024;

interface Numbered extends WaitTarget {
  place: number;
}

/** Looking for what runs and callers wait for: a few statements, however many they are. */
export class WaitLookups {
  constructor(private readonly database: Database) {}

  /** What was found, by the index of its target. */
  async look(targets: readonly WaitTarget[]): Promise<Map<number, WaitResult>> {
    const found = new Map<number, WaitResult>();
    const numbered = targets.map((target, place) => ({ ...target, place }));
    const of = (kind: WaitTarget["kind"]): Numbered[] => numbered.filter((target) => target.kind === kind);
    // Ends first. In the other order, a run could set its event and end between the two looks, and the answer would be
    // that it ended without the event. This way the event is seen too, and takes the end's place.
    await this.ends([...of("end"), ...of("event"), ...of("stream")], found);
    await this.events(of("event"), found);
    await this.streams(of("stream"), found);
    await this.messages(of("message"), found);
    return found;
  }

  readStream(runId: string, key: string, from: number): Promise<Chunk[]> {
    return this.database.query<Chunk>(sql`
      select key, position, operation, attempt, epoch, payload
      ${page("chunks", sql`run_id = ${runId} and key = ${key}`, "position", from)}`);
  }

  private table(targets: Numbered[]): Fragment {
    return this.database.dialect.table(targets, { place: "bigint", runId: "text", key: "text", from: "bigint" });
  }

  private async ends(targets: Numbered[], found: Map<number, WaitResult>): Promise<void> {
    if (targets.length === 0) return;
    type Row = { place: number; at: number | null; status: FinalStatus; payload: string };
    // Behind a pooler, a connection may come to lead to a standby that has yet to replay the run's start.
    const isCurrent = this.database.dialect.name === "postgres" ? sql`and not pg_is_in_recovery()` : nothing;
    const rows = await this.database.query<Row>(sql`
      select t.place, r.ended_at as at, r.status, case when r.ended_at is not null then r.output end as payload
      from ${this.table(targets)} left join perdure.runs r on r.id = t."runId"
      where (r.id is null ${isCurrent}) or r.ended_at is not null`);
    for (const { place, at, status, payload } of rows) {
      found.set(place, at === null ? { kind: "missing", at: 0 } : { kind: "end", at, status, payload });
    }
  }

  private async events(targets: Numbered[], found: Map<number, WaitResult>): Promise<void> {
    if (targets.length === 0) return;
    const rows = await this.database.query<{ place: number; at: number; payload: string }>(sql`
      select t.place, n.written_at as at, n.value as payload from ${this.table(targets)} cross join perdure.notes n
      where n.run_id = t."runId" and n.kind = 'event' and n.key = t.key`);
    for (const { place, at, payload } of rows) found.set(place, { kind: "event", at, payload });
  }

  private async streams(targets: Numbered[], found: Map<number, WaitResult>): Promise<void> {
    if (targets.length === 0) return;
    const last = sql`select max(position) from perdure.chunks where run_id = t."runId" and key = t.key`;
    const rows = await this.database.query<{ place: number; at: number }>(sql`
      select t.place, c.written_at as at from ${this.table(targets)} cross join perdure.chunks c
      where c.run_id = t."runId" and c.key = t.key and c.position ${this.database.dialect.among(last)}
        and (c.position >= t."from" or c.payload is null)`);
    for (const { place, at } of rows) found.set(place, { kind: "stream", at });
  }

  private async messages(targets: Numbered[], found: Map<number, WaitResult>): Promise<void> {
    if (targets.length === 0) return;
    const { dialect } = this.database;
    const oldest = (count: number): Fragment => sql`
      select num from perdure.messages where run_id = t."runId" and topic = t.key and taken_by is null
      order by num limit ${count}`;
    const rows = await this.database.query<Omit<Message, "payload"> & { place: number; payload: string | null }>(sql`
      select t.place, m.num, m.sent_at as "sentAt",
        case when octet_length(m.payload) <= ${READ_AHEAD_BYTES} or m.num = (${oldest(1)}) then m.payload end as payload
      from ${this.table(targets)} cross join perdure.messages m where m.num ${dialect.among(oldest(MESSAGES_PER_LOOK))}`);
    // Messages must be received in order, so a list ends before the first one that was too large to read ahead.
    const cut = new Set<number>();
    for (const { place, num, sentAt, payload } of rows.sort((a, b) => a.num - b.num)) {
      const waitResult = found.get(place);
      if (payload === null || cut.has(place)) cut.add(place);
      else if (waitResult?.kind === "messages") waitResult.messages.push({ num, sentAt, payload });
      else found.set(place, { kind: "messages", messages: [{ num, sentAt, payload }] });
    }
  }
}
