import type { Database } from "../database.js";
import { page } from "../runs/page-entries-and-chunks.js";
import {
  absorbedKey,
  byTopic,
  type Chunk,
  type FinalStatus,
  HOOK_TOPIC,
  type Message,
  type WaitResult,
  type WaitTarget,
} from "../records.js";
import { hasTopic, type StoredAnswer } from "./answers.js";
import { successorOf } from "../repair/replacements.js";
import { type Fragment, nothing, raw, sql } from "../sql.js";

const MESSAGES_PER_LOOK = 32;
/** A larger message is read only when it is the next. */
const READ_AHEAD_BYTES = 64 * 1024;

type Moved = (place: number, runId: string) => void;

interface Numbered extends WaitTarget {
  place: number;
}

/** Looking for what runs and callers wait for: a few statements, however many they are. */
export class WaitLookups {
  constructor(private readonly database: Database) {}

  /** What was found, by the index of its target. `moved` hears of a target whose id is that of a start which joined a run. */
  async look(targets: readonly WaitTarget[], moved?: Moved): Promise<Map<number, WaitResult>> {
    const found = new Map<number, WaitResult>();
    const numbered = targets.map((target, place) => ({ ...target, place }));
    const of = (kind: WaitTarget["kind"]): Numbered[] => numbered.filter((target) => target.kind === kind);
    const ofOthers = async (): Promise<void> => {
      // Ends first. In the other order, a run could set its event and end between the two looks, and the answer would be
      // that it ended without the event. This way the event is seen too, and takes the end's place.
      const held = await this.ends([...of("end"), ...of("event"), ...of("stream"), ...of("answer")], found, moved);
      const open = ({ place }: Numbered): boolean => !held.has(place);
      await this.answers(of("answer"), found);
      await this.events(of("event").filter(open), found);
      await this.streams(of("stream").filter(open), found);
    };
    const own = async (): Promise<void> => {
      await this.messages(of("message").flatMap(byTopic), found);
      const silentHooks = of("message").filter(({ key, place }) => key.startsWith(HOOK_TOPIC) && !found.has(place));
      await this.takenTokens(silentHooks, found);
    };
    await Promise.all([own(), ofOthers()]);
    return found;
  }

  readStream(runId: string, key: string, from: number): Promise<Chunk[]> {
    return this.database.query<Chunk>(sql`
      select key, position, operation, attempt, epoch, payload
      ${page("chunks", sql`run_id = ${runId} and key = ${key}`, "position", from)}`);
  }

  private table(targets: Numbered[]): Fragment {
    return this.database.dialect.table(targets, {
      place: "bigint",
      kind: "text",
      runId: "text",
      key: "text",
      from: "bigint",
    });
  }

  /** Behind a pooler, a connection may come to lead to a standby that has yet to replay the row that is missing. */
  private get isCurrent(): Fragment {
    return this.database.dialect.name === "postgres" ? sql`and not pg_is_in_recovery()` : nothing;
  }

  /** Gives the places of the targets whose id is about to pass to another run. Nothing of the old run answers those. */
  private async ends(targets: Numbered[], found: Map<number, WaitResult>, moved?: Moved): Promise<Set<number>> {
    const held = new Set<number>();
    if (targets.length === 0) return held;
    type Row = {
      place: number;
      at: number | null;
      status: FinalStatus;
      payload: string;
      replaced: boolean;
      joined: string | null;
    };
    const replaced = sql`(r.watched and ${successorOf(raw("r.id"))} is not null)`;
    const rows = await this.database.query<Row>(sql`
      select t.place, r.ended_at as at, r.status, case when r.ended_at is not null then r.output end as payload,
        ${replaced} as replaced, case when r.id is null and t.kind in ('end', 'event') then (
          select run_id from perdure.joins where call_key = ${absorbedKey("")} || t."runId") end as joined
      from ${this.table(targets)} left join perdure.runs r on r.id = t."runId"
      where (r.id is null ${this.isCurrent}) or r.ended_at is not null or ${replaced}`);
    for (const { place, at, status, payload, replaced, joined } of rows) {
      if (replaced) held.add(place);
      else if (joined !== null && moved) moved(place, joined);
      else found.set(place, at === null ? { kind: "missing", at: 0 } : { kind: "end", at, status, payload });
    }
    return held;
  }

  private async events(targets: Numbered[], found: Map<number, WaitResult>): Promise<void> {
    if (targets.length === 0) return;
    const rows = await this.database.query<{ place: number; at: number; payload: string }>(sql`
      select t.place, n.written_at as at, n.value as payload from ${this.table(targets)} cross join perdure.notes n
      where n.run_id = t."runId" and n.kind = 'event' and n.key = t.key`);
    for (const { place, at, payload } of rows) found.set(place, { kind: "event", at, payload });
  }

  private async answers(targets: Numbered[], found: Map<number, WaitResult>): Promise<void> {
    if (targets.length === 0) return;
    const rows = await this.database.query<{ place: number; answer: string | null }>(sql`
      select t.place, (select answer from perdure.messages where run_id = t."runId" and key = t.key) as answer
      from ${this.table(targets)}`);
    for (const { place, answer } of rows)
      if (answer !== null) found.set(place, { kind: "answer", ...(JSON.parse(answer) as StoredAnswer) });
  }

  /** A run looks only once its own writes are committed, so a token that is not its own by then was another's. */
  private async takenTokens(targets: Numbered[], found: Map<number, WaitResult>): Promise<void> {
    if (targets.length === 0) return;
    const tokens = targets.map((target) => ({ ...target, key: target.key.slice(HOOK_TOPIC.length) }));
    const holder = sql`(select run_id from perdure.hooks where token = t.key)`;
    const rows = await this.database.query<{ place: number; holder: string | null }>(sql`
      select t.place, ${holder} as holder from ${this.table(tokens)}
      where ${holder} is distinct from t."runId" ${this.isCurrent}`);
    for (const { place, holder } of rows) found.set(place, { kind: "taken", at: 0, by: holder });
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
      select t.place, m.num, m.topic, m.key, m.sent_at as "sentAt",
        case when octet_length(m.payload) <= ${READ_AHEAD_BYTES} or m.num = (${oldest(1)}) then m.payload end as payload
      from ${this.table(targets)} cross join perdure.messages m where m.num ${dialect.among(oldest(MESSAGES_PER_LOOK))}
        and (${hasTopic(HOOK_TOPIC)} or ${successorOf(raw('t."runId"'))} is null)`);
    // Messages must be received in order, so a list ends before the first one that was too large to read ahead.
    // With several topics it also ends where one of them may have more.
    const cut = new Set<number>();
    for (const { place, payload, ...message } of rows.sort((a, b) => a.num - b.num)) {
      const waitResult = found.get(place);
      if (payload === null || cut.has(place)) cut.add(place);
      else if (waitResult?.kind !== "messages")
        found.set(place, { kind: "messages", messages: [{ ...message, payload }] });
      else if (waitResult.messages.push({ ...message, payload }) === MESSAGES_PER_LOOK) cut.add(place);
    }
  }
}
