import type { Database } from "../database.js";
import { NOT_COMPLETED, READY, statusIn, UNFINISHED } from "../runs/statuses.js";
import { join, raw, sql } from "../sql.js";
import type { Workers } from "./workers.js";

export interface QueueLimits {
  concurrency: number | null;
  workerConcurrency: number | null;
  partitionConcurrency: number | null;
  rateLimit: number | null;
  ratePeriod: number | null;
}

export interface QueueRecord extends QueueLimits {
  name: string;
  paused: boolean;
}

export interface QueueLoad {
  queued: number;
  running: number;
}

const CHANGEABLE = {
  paused: "paused",
  concurrency: "concurrency",
  workerConcurrency: "worker_concurrency",
  partitionConcurrency: "partition_concurrency",
  rateLimit: "rate_limit",
  ratePeriod: "rate_period",
} as const;

export const QUEUE_COLUMNS = raw(
  ["name", ...Object.entries(CHANGEABLE).map(([field, column]) => `${column} as "${field}"`)].join(", "),
);

export class Queues {
  constructor(
    private readonly database: Database,
    private readonly workers: Workers,
  ) {}

  /** Creates the queue, or replaces its limits. A paused queue stays paused. */
  async define(name: string, limits: QueueLimits): Promise<void> {
    await this.database.query(sql`
      insert into perdure.queues (name, concurrency, worker_concurrency, partition_concurrency, rate_limit, rate_period)
      values (${name}, ${limits.concurrency}, ${limits.workerConcurrency}, ${limits.partitionConcurrency},
        ${limits.rateLimit}, ${limits.ratePeriod})
      on conflict (name) do update set concurrency = excluded.concurrency, worker_concurrency = excluded.worker_concurrency,
        partition_concurrency = excluded.partition_concurrency, rate_limit = excluded.rate_limit,
        rate_period = excluded.rate_period`);
  }

  /** False if there is no such queue. */
  async update(name: string, changes: Partial<Omit<QueueRecord, "name">>): Promise<boolean> {
    const fields = (Object.keys(CHANGEABLE) as (keyof typeof CHANGEABLE)[]).filter(
      (field) => changes[field] !== undefined,
    );
    const assignments = [
      raw("name = name"),
      ...fields.map((field) => sql`${raw(CHANGEABLE[field])} = ${changes[field]}`),
    ];
    const rows = await this.database.query(
      sql`update perdure.queues set ${join(assignments, ", ")} where name = ${name} returning 1`,
    );
    return rows.length > 0;
  }

  /** The runs of a dead worker count as queued, as they do once they are marked as interrupted. */
  async list(name?: string): Promise<(QueueRecord & QueueLoad)[]> {
    const orphaned = sql`worker ${this.database.dialect.oneOf(await this.workers.dead())}`;
    const running = raw(
      "select count(*) from perdure.runs where queue = q.name and queue is not null and status = 'running'",
    );
    return this.database.query(sql`
      select ${QUEUE_COLUMNS},
        (select count(*) from perdure.runs where queue = q.name and queue is not null
          and ${READY} and status <> 'stalled') + (${running} and ${orphaned}) as queued,
        (${running} and (${orphaned}) is not true) as running
      from perdure.queues q where ${name === undefined ? raw("true") : sql`name = ${name}`} order by name`);
  }

  /** A queue that unfinished runs still need stays; then one of their ids comes back. */
  delete(name: string): Promise<{ blockedBy: string } | undefined> {
    return this.database.transaction(async (connection) => {
      // Creating a run on the queue locks this row.
      await connection.query(
        sql`select 1 from perdure.queues where name = ${name} ${this.database.dialect.lock("update")}`,
      );
      const [run] = await connection.query<{ id: string }>(sql`
        select id from perdure.runs where ${NOT_COMPLETED} and queue = ${name} and ${statusIn(UNFINISHED)} limit 1`);
      if (run) return { blockedBy: run.id };
      await connection.query(sql`delete from perdure.queues where name = ${name}`);
      await connection.query(sql`delete from perdure.admissions where queue = ${name}`);
      return undefined;
    });
  }
}
