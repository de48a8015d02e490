import { StaleWorkerError } from "../../base/stale-worker-error.js";
import { stalenessOf } from "../commit/lost-commit-detection.js";
import { type Database, preparing } from "../database.js";
import { QUEUE_COLUMNS, type QueueRecord, REALLY_PAUSED } from "../dispatch/queues.js";
import { READY } from "../runs/statuses.js";
import { sql } from "../sql.js";
import type { SlotAnswer, SlotReport } from "./slot-reports.js";
import { StepAdmission } from "./step-admission.js";

const NO_SLOTS: SlotAnswer = {
  lent: [],
  grants: [],
  retryAt: Infinity,
  rated: false,
  awaitsSleepers: false,
  news: false,
};

/** The slots of steps. One transaction gives back those that a worker is done with, and hands them on. */
export class StepSlots {
  constructor(private readonly database: Database) {}

  /** Safe to repeat, with a report that has been made afresh. */
  exchange(report: SlotReport): Promise<SlotAnswer> {
    const { dialect } = this.database;
    return this.database.transaction(async (plain) => {
      const connection = preparing(plain);
      type Row = QueueRecord & { hasRuns: boolean; staleness: StaleWorkerError["staleness"] | null };
      const [queue] = await connection.query<Row>(sql`
        select ${QUEUE_COLUMNS}, ${stalenessOf(dialect, report.worker)} as staleness,
          (select 1 from perdure.runs where ${READY} and queue is not null and queue = q.name
            order by begun, partition_key limit 1) is not null as "hasRuns"
        from perdure.queues q where name = ${report.queue} ${dialect.lock("no key update")}`);
      if (!queue) return { ...NO_SLOTS, refusal: "unknown" };
      if (queue.staleness) throw new StaleWorkerError(report.worker, queue.staleness);
      if (queue.exclusive && report.changed.length > 0) return { ...NO_SLOTS, refusal: "exclusive" };
      if (!queue.hasSteps) {
        await connection.query(
          sql`update perdure.queues set has_steps = true, paused = ${REALLY_PAUSED} where name = ${queue.name}`,
        );
      }
      return (await StepAdmission.open(connection, dialect, queue, report)).decide(Boolean(queue.hasRuns));
    });
  }
}
