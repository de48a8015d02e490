import type { QueueOptions } from "perdure";
import { Programs, REPAIRS } from "./programs.js";
import type { Random } from "./random.js";
import type { Subject } from "./record.js";
import { STRIKES } from "./weather.js";

export type Scenario = ReturnType<typeof makeScenario>;
export type Limits = QueueOptions & { rateLimit?: { limit: number; per: number } };

/**
 * The set-up, the faults and the programs of one seed. Each seed leaves out many kinds of fault and of operation, so
 * that those it has come often enough to meet each other.
 */
export function makeScenario(random: Random, subject: Subject) {
  const generates = subject === "programs";
  const kinds = STRIKES.filter((strike) => random.chance(strike === "clock jump" || strike === "outage" ? 0.2 : 0.5));
  const strikes = kinds.length > 0 ? random.times(1, 3, () => random.pick(kinds)) : [];
  const deploys = generates && random.chance(0.2);
  const retention = random.maybe(generates ? 0.15 : 0, random.pick([1, 60, 400]));
  // Retention would take a run away under the other two.
  const repairs = REPAIRS.filter((repair) => (retention === undefined || repair === "fork") && random.chance(0.25));
  const queue: Limits = {
    concurrency: random.maybe(0.5, random.between(1, 2)),
    workerConcurrency: random.maybe(0.3, random.between(1, 2)),
    partitionConcurrency: random.maybe(0.4, 1),
    rateLimit: random.maybe(0.3, { limit: random.between(1, 2), per: random.pick([50, 300]) }),
  };
  return {
    subject,
    workers: random.pick(deploys ? [2, 2, 3] : [1, 2, 2, 2, 3]),
    lease: random.pick([500, 1000, 2000]),
    suspendAfter: random.pick([0, 30, 250]),
    lanes: random.pick([1, 1, 3]),
    /** How a death shows: as on SQLite, as on Postgres, or, as behind a pooler, only by the lease. */
    locks: random.pick(["file", "session", "none"] as const),
    hintsHeard: random.chance(0.9),
    latency: random.pick([1, 3, 10]),
    /** How long faults go on. */
    storm: random.pick([400, 1200, 3000]),
    strikes,
    ambushRate: strikes.length > 0 ? random.pick([0, 0.03, 0.1]) : 0,
    failureRate: random.pick([0, 0.03, 0.15]),
    slowRate: random.pick([0, 0, 0.01, 0.04]),
    hintLossRate: random.pick([0, 0, 0.3, 1]),
    skewed: strikes.includes("clock jump") || random.chance(0.1),
    deploys,
    queue,
    pausesQueue: random.chance(0.1),
    retention,
    /** The default for all workflows. With true, one that is not durable starts over. */
    recover: generates ? random.pick([false, undefined, undefined, true, true, true]) : undefined,
    givesUpWorker: random.chance(0.1),
    programs: new Programs(random, deploys, repairs),
  };
}
