import type { Connection } from "../database.js";
import { type Dialect, raw, sql } from "../sql.js";
import type { QueueState } from "./queue-state.js";

const PARTITIONS_PER_LOOK = 100;
/** A turn is a time, with room for this many in a millisecond. */
const TURNS_PER_MS = 1000;

export interface Partition {
  key: string;
  /** Null while it is parked, or has no steps waiting. */
  turn: number | null;
  /** No entry of its line is older. Null if it has none. */
  head: number | null;
}

type Stored = Partition & { version: number };

const COLUMNS = raw("p.partition_key as key, p.version, p.turn, p.head");

/**
 * The order in which a queue's partitions are served, while its row is locked. One that has been served goes to the
 * back, and one that has used up its rate gets a turn at the time when it has more. So a look reads only partitions
 * that can be served, however many wait.
 *
 * It reads no dead rows either. Turns are only given out under the lock, and never before `firstTurn`. A partition's
 * row is found by its last version, as the queue's state is, and stays for a while after its line has emptied.
 */
export class PartitionTurns {
  /** More may be due than `due` gave. */
  truncated = false;
  private readonly known = new Map<string, Partition>();
  private readonly stored = new Map<string, Stored>();
  /** The turns up to this one were due as the look began. */
  private readonly horizon: number;
  /** The first turn of a partition that has not been read. */
  private unread: number;

  constructor(
    private readonly connection: Connection,
    private readonly dialect: Dialect,
    private readonly queue: string,
    private readonly state: QueueState,
    now: number,
  ) {
    this.horizon = state.lastTurn = Math.max(state.lastTurn, now * TURNS_PER_MS);
    this.unread = state.firstTurn;
  }

  /** When the first partition has its turn: 0 if now, and undefined if none has one. */
  get nextAt(): number | undefined {
    const first = this.firstTurn();
    if (first === Infinity) return undefined;
    return first <= this.state.lastTurn ? 0 : Math.ceil(first / TURNS_PER_MS);
  }

  /** Makes sure that these partitions are served from `since` on. */
  async enter(waits: readonly { partition: string; since: number }[]): Promise<void> {
    await this.load(waits.map((wait) => wait.partition));
    for (const { partition: key, since } of waits) {
      const partition = this.known.get(key)!;
      if (partition.head === null) this.toBack(partition);
      partition.head = Math.min(partition.head ?? since, since);
    }
  }

  async unpark(keys: readonly string[]): Promise<void> {
    await this.load(keys);
    for (const key of keys) this.toBack(this.known.get(key)!);
    this.state.parked = this.state.parked.filter((key) => this.known.get(key)?.turn == null);
  }

  /** The next partitions whose turns have come, in order. */
  async due(): Promise<Partition[]> {
    const rows = await this.connection.query<Stored>(sql`
      select ${COLUMNS} from perdure.step_partitions p
      where queue = ${this.queue} and turn is not null and turn >= ${this.state.firstTurn}
      order by turn limit ${PARTITIONS_PER_LOOK + 1}`);
    const beyond = rows.length > PARTITIONS_PER_LOOK ? rows.pop()!.turn! : Infinity;
    for (const row of rows) this.add(row);
    this.unread = beyond;
    this.truncated = beyond <= this.horizon;
    const last = this.truncated ? beyond : this.state.lastTurn;
    return [...this.known.values()]
      .filter(({ turn }) => turn !== null && turn <= last)
      .sort((a, b) => a.turn! - b.turn!);
  }

  toBack(partition: Partition): void {
    partition.turn = ++this.state.lastTurn;
  }

  putOff(partition: Partition, until: number): void {
    partition.turn = Math.max(until * TURNS_PER_MS, this.state.lastTurn + 1);
  }

  park(partition: Partition): void {
    partition.turn = null;
    this.state.parked.push(partition.key);
  }

  retire(partition: Partition): void {
    partition.turn = partition.head = null;
  }

  /** Brings forward the partitions that were put off. Call it before any is read. */
  async recall(): Promise<void> {
    await this.connection.query(sql`
      update perdure.step_partitions set turn = ${this.horizon}
      where queue = ${this.queue} and turn is not null and turn > ${this.horizon}`);
    this.unread = this.state.firstTurn = Math.min(this.state.firstTurn, this.horizon);
  }

  /** Deletes the rows of partitions that have no line. */
  async tidy(): Promise<void> {
    await this.connection.query(sql`delete from perdure.step_partitions where queue = ${this.queue} and head is null`);
  }

  /** `version` is higher than in any earlier call. Says whether any row has changed. */
  async save(version: number): Promise<boolean> {
    const { connection, dialect, queue, state } = this;
    state.firstTurn = Math.min(this.firstTurn(), this.horizon + 1);
    const changed = [...this.known.values()].filter(({ key, turn, head }) => {
      const stored = this.stored.get(key);
      return stored?.turn !== turn || stored.head !== head;
    });
    if (changed.length === 0) return false;
    const old = changed.flatMap(({ key }) => this.stored.get(key) ?? []);
    if (old.length > 0) {
      const row = raw(dialect.name === "postgres" ? "ctid" : "rowid");
      const rows = sql`
        select (select ${row} from perdure.step_partitions where queue = ${queue} and partition_key = t.key and version = t.version)
        from ${dialect.table(old, { key: "text", version: "bigint" })}`;
      await connection.query(sql`delete from perdure.step_partitions where ${row} ${dialect.among(rows)}`);
    }
    await connection.query(sql`
      insert into perdure.step_partitions (queue, partition_key, version, turn, head)
      select ${queue}, t.key, cast(${version} as bigint), t.turn, t.head
      from ${dialect.table(changed, { key: "text", turn: "bigint", head: "bigint" })}`);
    return true;
  }

  private firstTurn(): number {
    return [...this.known.values()].reduce((first, { turn }) => Math.min(first, turn ?? Infinity), this.unread);
  }

  private async load(keys: readonly string[]): Promise<void> {
    const wanted = [...new Set(keys)].filter((key) => !this.known.has(key)).map((key) => ({ key }));
    if (wanted.length === 0) return;
    const table = this.dialect.table(wanted, { key: "text" });
    const latest = sql`
      from perdure.step_partitions where queue = ${this.queue} and partition_key = t.key order by version desc limit 1`;
    const rows = await this.connection.query<Stored>(
      this.dialect.name === "postgres"
        ? sql`select ${COLUMNS} from ${table} cross join lateral (select * ${latest}) p`
        : sql`select ${COLUMNS} from ${table} cross join perdure.step_partitions p where p.rowid = (select rowid ${latest})`,
    );
    for (const row of rows) this.add(row);
    for (const { key } of wanted) if (!this.known.has(key)) this.known.set(key, { key, turn: null, head: null });
  }

  private add(row: Stored): void {
    if (this.known.has(row.key)) return;
    this.stored.set(row.key, row);
    this.known.set(row.key, { key: row.key, turn: row.turn, head: row.head });
  }
}
