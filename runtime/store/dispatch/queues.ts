import type { Connection, Database } from "../database.js";
import { ExclusiveSlots, holdersAhead } from "../limits/exclusive-slots.js";
import { readState, writeState } from "../limits/queue-state.js";
import { countSteps, STEP_TABLES, type StepLoad } from "../limits/step-load.js";
import { NOT_COMPLETED, READY, statusIn, UNFINISHED } from "../runs/statuses.js";
import { join, raw, sql } from "../sql.js";
import type { Workers } from "./workers.js";

export interface QueueLimits {
  concurrency: number | null;
  workerConcurrency: number | null;
  partitionConcurrency: number | null;
  rateLimit: number | null;
  ratePeriod: number | null;
  partitionRateLimit: number | null;
  partitionRatePeriod: number | null;
  exclusive: boolean;
}

export interface QueueRecord extends QueueLimits {
  name: string;
  paused: boolean;
  /** A step has asked for one of its slots. */
  hasSteps: boolean;
}

export type QueueChanges = Partial<QueueLimits & { paused: boolean }>;

/** `queued` and `running` are of runs. */
export interface QueueLoad {
  queued: number;
  running: number;
  steps: StepLoad;
}

/** `unlimited`: the queue would be exclusive, with no limit on the slots that its runs keep. */
export type QueueRefusal = "unknown" | "unlimited";

const LIMIT_COLUMNS: Record<keyof QueueLimits, string> = {
  concurrency: "concurrency",
  workerConcurrency: "worker_concurrency",
  partitionConcurrency: "partition_concurrency",
  rateLimit: "rate_limit",
  ratePeriod: "rate_period",
  partitionRateLimit: "partition_rate_limit",
  partitionRatePeriod: "partition_rate_period",
  exclusive: "exclusive",
};
const LIMITS = Object.keys(LIMIT_COLUMNS) as (keyof QueueLimits)[];

/** The column `paused` also keeps the first release away from some queues: see schema/2-limits.ts. Any change sets it. */
export const REALLY_PAUSED = raw("coalesce(really_paused, paused)");

export const QUEUE_COLUMNS = sql`name, ${REALLY_PAUSED} as paused, has_steps as "hasSteps",
  ${raw(LIMITS.map((field) => `${LIMIT_COLUMNS[field]} as "${field}"`).join(", "))}`;

export class Queues {
  constructor(
    private readonly database: Database,
    private readonly workers: Workers,
  ) {}

  /** Creates the queue, or replaces its limits. A paused queue stays paused. */
  define(name: string, limits: QueueLimits): Promise<QueueRefusal | undefined> {
    if (isUnlimited(limits)) return Promise.resolve("unlimited");
    return this.database.transaction(async (connection) => {
      // It may be deleted between the two.
      do await connection.query(sql`insert into perdure.queues (name) values (${name}) on conflict do nothing`);
      while (await this.change(connection, name, limits));
      return undefined;
    });
  }

  update(name: string, changes: QueueChanges): Promise<QueueRefusal | undefined> {
    return this.database.transaction((connection) => this.change(connection, name, changes));
  }

  /** The runs of a dead worker count as queued, as they do once they are marked as interrupted. */
  async list(name?: string): Promise<(QueueRecord & QueueLoad)[]> {
    const { database } = this;
    const dead = await this.workers.dead();
    const orphaned = sql`worker ${database.dialect.oneOf(dead)}`;
    const running = raw(
      "select count(*) from perdure.runs where queue = q.name and queue is not null and status = 'running'",
    );
    const queues = await database.query<QueueRecord & QueueLoad>(sql`
      select ${QUEUE_COLUMNS},
        (select count(*) from perdure.runs where queue = q.name and queue is not null
          and ${READY} and status <> 'stalled') + (${running} and ${orphaned}) as queued,
        (${running} and (${orphaned}) is not true) as running
      from perdure.queues q where ${name === undefined ? raw("true") : sql`name = ${name}`} order by name`);
    for (const queue of queues) {
      queue.steps = queue.hasSteps
        ? await countSteps(database, database.dialect, queue.name, dead)
        : { queued: 0, running: 0 };
    }
    return queues;
  }

  /** Some of the runs that have the exclusive slots of this run's partition. */
  holdersAhead(runId: string): Promise<string[]> {
    return holdersAhead(this.database, runId);
  }

  /** A queue that unfinished runs or their steps still need stays; then what needs it comes back. */
  delete(name: string): Promise<{ blockedBy: string } | "steps" | undefined> {
    const { dialect } = this.database;
    return this.database.transaction(async (connection) => {
      // Creating a run on the queue locks this row.
      await connection.query(sql`select 1 from perdure.queues where name = ${name} ${dialect.lock("update")}`);
      const [run] = await connection.query<{ id: string }>(sql`
        select id from perdure.runs where ${NOT_COMPLETED} and queue = ${name} and ${statusIn(UNFINISHED)} limit 1`);
      if (run) return { blockedBy: run.id };
      if ((await countSteps(connection, dialect, name, [])).queued > 0) return "steps";
      await connection.query(sql`delete from perdure.queues where name = ${name}`);
      for (const table of ["admissions", "partition_admissions", "exclusive_slots", ...STEP_TABLES])
        await connection.query(sql`delete from perdure.${raw(table)} where queue = ${name}`);
      return undefined;
    });
  }

  private async change(connection: Connection, name: string, changes: QueueChanges): Promise<QueueRefusal | undefined> {
    const { dialect } = this.database;
    const [before] = await connection.query<QueueRecord>(
      sql`select ${QUEUE_COLUMNS} from perdure.queues where name = ${name} ${dialect.lock("no key update")}`,
    );
    if (!before) return "unknown";
    const after = { ...before, ...changes };
    if (changes.paused === undefined && isUnlimited(after)) return "unlimited";
    const assignments = LIMITS.map((field) => sql`${raw(LIMIT_COLUMNS[field])} = ${after[field]}`);
    await connection.query(
      sql`update perdure.queues set paused = ${after.paused}, ${join(assignments, ", ")} where name = ${name}`,
    );
    const slots = new ExclusiveSlots(connection, dialect, name);
    if (after.exclusive && !before.exclusive) await slots.giveToBegun();
    if (before.exclusive && !after.exclusive) await slots.clear();
    const steps = before.hasSteps ? await readState(connection, dialect, name) : undefined;
    if (steps && steps.dueAt !== null) await writeState(connection, name, { ...steps, dueAt: 0 });
    return undefined;
  }
}

function isUnlimited({ exclusive, concurrency, partitionConcurrency }: QueueLimits): boolean {
  return Boolean(exclusive) && concurrency === null && partitionConcurrency === null;
}
