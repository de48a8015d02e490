import { checkBoolean, checkInteger, checkName, checkOptions, invalid, quote } from "../base/argument-checks.js";
import { type Duration, toPeriod } from "../base/duration.js";
import { PerdureError } from "../base/errors.js";
import type { QueueChanges, QueueLimits, QueueLoad, QueueRecord, QueueRefusal } from "../store/dispatch/queues.js";
import { unknownQueue } from "../worker/run-starter.js";
import { callStore, promising } from "./store-calls.js";

/** A queue's limits, on its runs and its steps together. Each is off unless given; in `queues.update`, null turns one off. */
export interface QueueOptions {
  /** The most executing at once, over all workers. A suspended run does not count, unless the queue is `exclusive`. */
  concurrency?: number | null;
  /** The most executing at once on one worker. Default: 2,000. */
  workerConcurrency?: number | null;
  /** The most of one partition executing at once, over all workers. */
  partitionConcurrency?: number | null;
  /** No period of the length `per` has more than `limit` starts: a run's first, and each attempt of a step. */
  rateLimit?: { limit: number; per: Duration } | null;
  /** The same for each partition. One that has used up its rate holds up no other. */
  partitionRateLimit?: { limit: number; per: Duration } | null;
  /** A run keeps its slot until it ends, so `partitionConcurrency: 1` handles each key strictly in order. Not for steps. */
  exclusive?: boolean | null;
}

/** A queue's limits and load, as they stand in the store. */
export interface QueueInfo {
  name: string;
  paused: boolean;
  concurrency: number | undefined;
  workerConcurrency: number | undefined;
  partitionConcurrency: number | undefined;
  /** `per` is in milliseconds. */
  rateLimit: { limit: number; per: number } | undefined;
  /** `per` is in milliseconds. */
  partitionRateLimit: { limit: number; per: number } | undefined;
  exclusive: boolean;
  /** How many runs and steps are waiting for a slot. */
  queued: number;
  /** How many runs and steps are executing. */
  running: number;
  /** How many of those are steps. */
  steps: { queued: number; running: number };
}

const CONCURRENCIES = ["concurrency", "workerConcurrency", "partitionConcurrency"] as const;
const UNLIMITED: QueueLimits = {
  concurrency: null,
  workerConcurrency: null,
  partitionConcurrency: null,
  rateLimit: null,
  ratePeriod: null,
  partitionRateLimit: null,
  partitionRatePeriod: null,
  exclusive: false,
};
const RATES = { rateLimit: "ratePeriod", partitionRateLimit: "partitionRatePeriod" } as const;

/** Queues limit how many runs and steps execute, and how fast they start. They are kept in the store, and shared by all processes. */
export const queues = {
  /** Creates a queue, or replaces its limits. Call it at every start-up; a paused queue stays paused. */
  define(name: string, options?: QueueOptions): Promise<void> {
    return promising(() => {
      const limits = { ...UNLIMITED, ...checkLimits(name, options) };
      return callStore("queues.define", async ({ runtime, retry }) => {
        refuse(name, await retry(() => runtime.store.queues.define(name, limits)));
        runtime.hintBus.everywhere("work");
      });
    });
  },

  /** Changes the limits that are given, and keeps the others. Runs that are executing go on. */
  update(name: string, options: QueueOptions): Promise<void> {
    return promising(() => change("queues.update", name, checkLimits(name, options)));
  },

  /** Starts no more runs or steps, and wakes no run, until `resume`. Runs can still be added. */
  pause(name: string): Promise<void> {
    return promising(() => change("queues.pause", name, { paused: true }));
  },

  /** Ends a pause. */
  resume(name: string): Promise<void> {
    return promising(() => change("queues.resume", name, { paused: false }));
  },

  /** Undefined if there is no such queue. */
  get(name: string): Promise<QueueInfo | undefined> {
    return promising(() => {
      checkQueueName(name);
      return callStore(
        "queues.get",
        async ({ runtime, retry }) => (await retry(() => runtime.store.queues.list(name))).map(describeQueue)[0],
      );
    });
  },

  /** Every queue, with its limits and load. */
  list(): Promise<QueueInfo[]> {
    return promising(() =>
      callStore("queues.list", async ({ runtime, retry }) =>
        (await retry(() => runtime.store.queues.list())).map(describeQueue),
      ),
    );
  },

  /** Removes a queue that has no unfinished runs and no waiting steps. One that does not exist is no error. */
  delete(name: string): Promise<void> {
    return promising(() => {
      checkQueueName(name);
      return callStore("queues.delete", async ({ runtime, retry }) => {
        const blocked = await retry(() => runtime.store.queues.delete(name));
        if (!blocked) return;
        const users =
          blocked === "steps" ? "runs whose steps wait for it" : `unfinished runs, such as ${quote(blocked.blockedBy)}`;
        throw new PerdureError(
          "CONFLICT",
          `Queue ${quote(name)} has ${users}. Let them finish, or cancel them, and then delete it.`,
        );
      });
    });
  },
};

function change(call: string, name: string, changes: QueueChanges): Promise<void> {
  checkQueueName(name);
  return callStore(call, async ({ runtime, retry }) => {
    refuse(name, await retry(() => runtime.store.queues.update(name, changes)));
    runtime.hintBus.everywhere("work");
  });
}

function refuse(name: string, refusal: QueueRefusal | undefined): void {
  if (refusal === "unknown") throw unknownQueue(name);
  if (!refusal) return;
  throw new PerdureError(
    "INVALID_ARGUMENT",
    `Queue ${quote(name)} would be exclusive with no limit on its slots, which keeps nothing apart. Give it ` +
      "partitionConcurrency: 1 for one run at a time in each partition, or a concurrency.",
  );
}

function checkQueueName(name: string): string {
  return checkName(name, "A queue's name");
}

function checkLimits(name: string, options: QueueOptions | undefined): Partial<QueueLimits> {
  const what = `the options of queue ${quote(checkQueueName(name))}`;
  checkOptions(options, [...CONCURRENCIES, ...Object.keys(RATES), "exclusive"], what);
  const limits: Partial<QueueLimits> = {};
  for (const key of CONCURRENCIES) {
    const value = options?.[key];
    if (value !== undefined) limits[key] = value === null ? null : checkInteger(value, `${key} in ${what}`, 1);
  }
  for (const key of Object.keys(RATES) as (keyof typeof RATES)[]) {
    const rate = options?.[key];
    if (rate !== undefined)
      [limits[key], limits[RATES[key]]] = rate === null ? [null, null] : checkRate(rate, key, what);
  }
  if (options?.exclusive !== undefined)
    limits.exclusive = checkBoolean(options.exclusive ?? false, `exclusive in ${what}`);
  return limits;
}

function checkRate(rate: { limit: number; per: Duration }, key: string, what: string): [limit: number, period: number] {
  checkOptions(rate, ["limit", "per"], `${key} in ${what}`);
  const period = toPeriod(rate.per, `${key}.per in ${what}`);
  if (period === 0) throw invalid(`${key}.per in ${what}`, "more than zero", rate.per);
  return [checkInteger(rate.limit, `${key}.limit in ${what}`, 1), period];
}

function describeQueue(queue: QueueRecord & QueueLoad): QueueInfo {
  return {
    name: queue.name,
    paused: Boolean(queue.paused),
    concurrency: queue.concurrency ?? undefined,
    workerConcurrency: queue.workerConcurrency ?? undefined,
    partitionConcurrency: queue.partitionConcurrency ?? undefined,
    rateLimit: queue.rateLimit === null ? undefined : { limit: queue.rateLimit, per: queue.ratePeriod! },
    partitionRateLimit:
      queue.partitionRateLimit === null
        ? undefined
        : { limit: queue.partitionRateLimit, per: queue.partitionRatePeriod! },
    exclusive: Boolean(queue.exclusive),
    queued: queue.queued + queue.steps.queued,
    running: queue.running + queue.steps.running,
    steps: queue.steps,
  };
}
