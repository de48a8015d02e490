import type { Connection } from "../database.js";
import type { QueueRecord } from "../dispatch/queues.js";
import { type Dialect, type Fragment, sql } from "../sql.js";

/** How many more starts a rate limit allows now, and when the oldest that it counts stops counting. */
export interface Allowance {
  left: number;
  growsAt: number | undefined;
}

export const UNLIMITED: Allowance = { left: Infinity, growsAt: undefined };

interface Window {
  used: number;
  oldest: number | null;
}

/** A queue's two rate limits, while its row is locked. Each is a sliding window: no period, wherever it begins, holds more. */
export class Rates {
  constructor(
    private readonly connection: Connection,
    private readonly dialect: Dialect,
    private readonly queue: QueueRecord,
  ) {}

  async ofQueue(): Promise<Allowance> {
    const { name, rateLimit, ratePeriod } = this.queue;
    if (rateLimit === null || ratePeriod === null) return UNLIMITED;
    const [window] = await this.connection.query<Window>(sql`
      select coalesce(sum(runs), 0) as used, min(at) as oldest from perdure.admissions
      where queue = ${name} and at >= ${this.ago(ratePeriod)}`);
    return allowance(window!, rateLimit, ratePeriod);
  }

  /** Empty if the queue has no such limit. */
  async ofPartitions(keys: readonly string[]): Promise<Map<string, Allowance>> {
    const { name, partitionRateLimit: limit, partitionRatePeriod: period } = this.queue;
    if (limit === null || period === null || keys.length === 0) return new Map();
    const recent = sql`
      from perdure.partition_admissions where queue = ${name} and partition_key = t.key and at >= ${this.ago(period)}`;
    const table = this.dialect.table(
      keys.map((key) => ({ key })),
      { key: "text" },
    );
    const windows = await this.connection.query<Window & { key: string }>(sql`
      select t.key, (select coalesce(sum(runs), 0) ${recent}) as used, (select min(at) ${recent}) as oldest from ${table}`);
    return new Map(windows.map((window) => [window.key, allowance(window, limit, period)]));
  }

  /** Counts starts as of now, each given by its partition. */
  async charge(partitions: readonly string[]): Promise<void> {
    if (partitions.length === 0) return;
    const { connection, dialect } = this;
    const { name, ratePeriod, partitionRatePeriod } = this.queue;
    if (ratePeriod !== null) {
      await connection.query(
        sql`insert into perdure.admissions (queue, at, runs) values (${name}, ${dialect.now()}, ${partitions.length})`,
      );
    }
    if (partitionRatePeriod === null) return;
    const table = dialect.table(
      partitions.map((key) => ({ key })),
      { key: "text" },
    );
    await connection.query(sql`
      insert into perdure.partition_admissions (queue, partition_key, at, runs)
      select ${name}, t.key, ${dialect.now()}, count(*) from ${table} group by t.key`);
  }

  /** Deletes the starts that no longer count. That reads all of the queue's, so it is for once in a while. */
  async tidy(): Promise<void> {
    const { name, ratePeriod, partitionRatePeriod } = this.queue;
    await this.connection.query(
      sql`delete from perdure.admissions where queue = ${name} and at < ${this.ago(ratePeriod ?? 0)}`,
    );
    await this.connection.query(
      sql`delete from perdure.partition_admissions where queue = ${name} and at < ${this.ago(partitionRatePeriod ?? 0)}`,
    );
  }

  /** In a subquery the clock is read once. Postgres can't look up in an index a value that keeps changing. */
  private ago(period: number): Fragment {
    return sql`(select ${this.dialect.now()} - ${period})`;
  }
}

function allowance({ used, oldest }: Window, limit: number, period: number): Allowance {
  return { left: limit - used, growsAt: oldest === null ? undefined : oldest + period + 1 };
}
