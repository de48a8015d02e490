import type { Connection, Database } from "../database.js";
import { ENTRY_COLUMN_OF } from "../commit/row-columns.js";
import { isRepeat, recordIntervention } from "./repeat-guard.js";
import { eventKeyOf, SETS_EVENT } from "./journal-cuts.js";
import { allOrNothing, ChangeBlocked, requireQueue, type Verdict } from "./blocked-changes.js";
import { readPin, writePin } from "../dispatch/version-pins.js";
import type { Waiting } from "../records.js";
import { statusAfter } from "../runs/statuses.js";
import { type Fragment, raw, sql } from "../sql.js";

export interface ForkRequest {
  origin: string;
  id: string;
  key: string;
  /** An operation's id, or a `seq`. */
  from: string | number;
  appVersion?: string;
  queue?: string;
  partition?: string;
}

interface Origin {
  queue: string | null;
  waiting: string | null;
  pin: string | null;
}

export class Forks {
  constructor(private readonly database: Database) {}

  /** Makes a ready run with the first part of another's journal. A fork of the same run with that id stands for it. */
  fork(request: ForkRequest): Promise<Verdict<void>> {
    const { dialect } = this.database;
    const { id, key } = request;
    return allOrNothing(this.database, async (connection) => {
      // The lock keeps a resume or a continueAsNew from changing the journal while it is copied.
      const [origin] = await connection.query<Origin>(sql`
        select queue, waiting, pinned_version as pin from perdure.runs where id = ${request.origin}
        ${dialect.lock("no key update")}`);
      const existing = await connection.query(
        sql`select 1 from perdure.runs where id = ${id} and forked_from = ${request.origin}`,
      );
      if (existing.length > 0 || (await isRepeat(connection, id, key))) return;
      if (!origin) throw new ChangeBlocked({ kind: "no-run", id: request.origin });
      const queue = request.queue ?? origin.queue;
      if (queue === null && request.partition !== undefined) {
        throw new ChangeBlocked({ kind: "needs-queue", id: request.origin });
      }
      await requireQueue(connection, dialect, queue);
      const length = await keptLength(connection, request, origin);
      const pin = writePin({ rules: readPin(origin.pin).rules, version: request.appVersion ?? null });
      await this.create(connection, request, { queue, pin, begun: length > 0 });
      await connection.query(sql`
        insert into perdure.notes (run_id, kind, key, written_at, value)
        values (${id}, 'forked', 'length', ${dialect.now()}, ${String(length)})`);
      await copyJournal(connection, request, length);
      await this.copyEvents(connection, request);
      const detail = `from run ${request.origin}, with ${length} of its entries`;
      await recordIntervention(connection, dialect, { runId: id, key, kind: "forked", detail });
    });
  }

  private async create(
    connection: Connection,
    fork: ForkRequest,
    { queue, pin, begun }: { queue: string | null; pin: string | null; begun: boolean },
  ): Promise<void> {
    // It has its origin's seed, so that replaying the copied entries gives the same random values and keys.
    // Its epoch is later than that of any copied chunk. And it is never 0: a run that is first claimed at epoch 1 is
    // taken to have written nothing, so its notes and streams would not be read.
    const created = await connection.query(sql`
      insert into perdure.runs (id, workflow, instance, status, seed, epoch, begun, forked_from, queue, partition_key,
        priority, created_at, started_at, timeout, pinned_version, unchecked, input, calls)
      select ${fork.id}, workflow, instance, ${statusAfter("fork", "queued")}, seed, epoch + 1, ${begun}, id, ${queue},
        coalesce(${fork.partition}, partition_key), priority, ${this.database.dialect.now()}, started_at, timeout,
        ${pin}, unchecked, input, case when ${begun} then calls end
      from perdure.runs where id = ${fork.origin} on conflict do nothing returning 1`);
    if (created.length === 0) throw new ChangeBlocked({ kind: "exists", id: fork.id });
  }

  /** Each event as the last kept entry set it, or else as it was left by a journal that `continueAsNew` dropped. */
  private async copyEvents(connection: Connection, { id, origin }: ForkRequest): Promise<void> {
    const settings = await eventSettings(connection, id);
    const last = new Map(settings.map(({ seq, operation }) => [eventKeyOf(operation), seq]));
    const rows = [...last].map(([key, seq]) => ({ key, seq }));
    await connection.query(sql`
      insert into perdure.notes (run_id, kind, key, written_at, value)
      select e.run_id, 'event', t.key, e.ended_at, e.payload
      from ${this.database.dialect.table(rows, { key: "text", seq: "bigint" })} cross join perdure.entries e
      where e.run_id = ${id} and e.seq = t.seq`);
    // A note that was copied or imported has no epoch, so the entries have to be asked too.
    const set = (await eventSettings(connection, origin)).map(({ operation }) => eventKeyOf(operation));
    await connection.query(sql`
      insert into perdure.notes (run_id, kind, key, written_at, value)
      select ${id}, kind, key, written_at, value from perdure.notes
      where run_id = ${origin} and (kind in ('continued', 'earlier')
        or kind = 'event' and ${carriedOver(origin)} and not (key ${this.database.dialect.oneOf([...new Set(set)])}))`);
  }
}

/** Whether a chunk or an event is from before the run last continued as new. Times can't tell: they tie, and clocks differ. */
function carriedOver(runId: string): Fragment {
  return sql`epoch <= (select cast(value as bigint) from perdure.notes where run_id = ${runId} and kind = 'continued')`;
}

function eventSettings(connection: Connection, runId: string): Promise<{ seq: number; operation: string }[]> {
  return connection.query(
    sql`select seq, operation from perdure.entries where run_id = ${runId} and ${SETS_EVENT} order by seq`,
  );
}

async function keptLength(connection: Connection, { origin: id, from }: ForkRequest, origin: Origin): Promise<number> {
  const first = async (condition: Fragment): Promise<number | undefined> => {
    const [entry] = await connection.query<{ seq: number }>(
      sql`select seq from perdure.entries where run_id = ${id} and ${condition} order by seq limit 1`,
    );
    return entry?.seq;
  };
  const [journal] = await connection.query<{ length: number }>(
    sql`select coalesce(max(seq) + 1, 0) as length from perdure.entries where run_id = ${id}`,
  );
  const { length } = journal!;
  let seq = typeof from === "number" ? from : undefined;
  if (typeof from === "string") {
    const operation = /#\d+$/.test(from) ? from : `${from}#1`;
    const waiting = origin.waiting === null ? undefined : (JSON.parse(origin.waiting) as Waiting);
    const pending = waiting?.length === length && waiting.operations.some((one) => one.id === operation);
    seq = pending ? length : await first(sql`operation = ${operation}`);
  }
  if (seq === undefined || seq > length) throw new ChangeBlocked({ kind: "no-operation", id, operation: from, length });
  // The marks of patched() belong to the turn before them: without them, that turn would take the other branch.
  return seq === 0 ? 0 : ((await first(sql`seq >= ${seq} and kind <> 'patch'`)) ?? length);
}

async function copyJournal(connection: Connection, { id, origin }: ForkRequest, length: number): Promise<void> {
  const columns = raw(Object.values(ENTRY_COLUMN_OF).join(", "));
  await connection.query(sql`
    insert into perdure.entries (run_id, ${columns})
    select ${id}, ${columns} from perdure.entries where run_id = ${origin} and seq < ${length}`);
  await connection.query(sql`
    insert into perdure.chunks (run_id, key, position, operation, attempt, epoch, written_at, payload)
    select ${id}, key, row_number() over (partition by key order by position) - 1, operation, attempt, epoch, written_at, payload
    from perdure.chunks where run_id = ${origin} and (${carriedOver(origin)}
      or operation in (select operation from perdure.entries where run_id = ${id}))`);
  // Received messages come along for their keys, so that one which is sent again is not received twice.
  const answered = sql`taken_by < 0 or answered_by < ${length}`;
  await connection.query(sql`
    insert into perdure.messages (run_id, topic, key, sent_at, taken_by, payload, answer, answered_by)
    select ${id}, topic, key, sent_at, taken_by, payload, case when ${answered} then answer end,
      case when ${answered} then answered_by end
    from perdure.messages
    where run_id = ${origin} and taken_by < ${length} order by num`);
}
