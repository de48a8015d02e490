import { checkInteger, checkName, checkOptions, invalid, quote } from "../base/argument-checks.js";
import { type Duration, toPeriod } from "../base/duration.js";
import { PerdureError } from "../base/errors.js";
import type { QueueLimits, QueueLoad, QueueRecord } from "../store/dispatch/queues.js";
import { unknownQueue } from "../worker/run-starter.js";
import { callStore, promising } from "./store-calls.js";

/** A queue's limits. Each is off unless given; in `queues.update`, null turns one off. */
export interface QueueOptions {
  /** The most runs executing at once, over all workers. A suspended run does not count. */
  concurrency?: number | null;
  /** The most runs executing at once on one worker. Default: 2,000. */
  workerConcurrency?: number | null;
  /** The most runs of one partition executing at once, over all workers. */
  partitionConcurrency?: number | null;
  /** No period of the length `per` has more than `limit` starts. */
  rateLimit?: { limit: number; per: Duration } | null;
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
  /** How many runs are waiting for a slot. */
  queued: number;
  /** How many runs hold a slot. */
  running: number;
}

const CONCURRENCIES = ["concurrency", "workerConcurrency", "partitionConcurrency"] as const;
const UNLIMITED: QueueLimits = {
  concurrency: null,
  workerConcurrency: null,
  partitionConcurrency: null,
  rateLimit: null,
  ratePeriod: null,
};

/** Queues limit how many runs execute, and how fast they start. They are kept in the store, and shared by all processes. */
export const queues = {
  /** Creates a queue, or replaces its limits. Call it at every start-up; a paused queue stays paused. */
  define(name: string, options?: QueueOptions): Promise<void> {
    return promising(() => {
      const limits = { ...UNLIMITED, ...checkLimits(name, options) };
      return callStore("queues.define", async ({ runtime, retry }) => {
        await retry(() => runtime.store.queues.define(name, limits));
        runtime.hintBus.everywhere("work");
      });
    });
  },

  /** Changes the limits that are given, and keeps the others. Runs that are executing go on. */
  update(name: string, options: QueueOptions): Promise<void> {
    return promising(() => change("queues.update", name, checkLimits(name, options)));
  },

  /** Starts no more runs, and wakes none, until `resume`. Runs can still be added. */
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

  /** Removes a queue that has no unfinished runs. One that does not exist is no error. */
  delete(name: string): Promise<void> {
    return promising(() => {
      checkQueueName(name);
      return callStore("queues.delete", async ({ runtime, retry }) => {
        const blocked = await retry(() => runtime.store.queues.delete(name));
        if (!blocked) return;
        throw new PerdureError(
          "CONFLICT",
          `Queue ${quote(name)} has unfinished runs, such as ${quote(blocked.blockedBy)}. Let them finish, or cancel them, and then delete it.`,
        );
      });
    });
  },
};

function change(call: string, name: string, changes: Partial<Omit<QueueRecord, "name">>): Promise<void> {
  checkQueueName(name);
  return callStore(call, async ({ runtime, retry }) => {
    if (!(await retry(() => runtime.store.queues.update(name, changes)))) throw unknownQueue(name);
    runtime.hintBus.everywhere("work");
  });
}

function checkQueueName(name: string): string {
  return checkName(name, "A queue's name");
}

function checkLimits(name: string, options: QueueOptions | undefined): Partial<QueueLimits> {
  const what = `the options of queue ${quote(checkQueueName(name))}`;
  checkOptions(options, [...CONCURRENCIES, "rateLimit"], what);
  const limits: Partial<QueueLimits> = {};
  for (const key of CONCURRENCIES) {
    const value = options?.[key];
    if (value !== undefined) limits[key] = value === null ? null : checkInteger(value, `${key} in ${what}`, 1);
  }
  const rate = options?.rateLimit;
  if (rate === undefined) return limits;
  if (rate === null) return { ...limits, rateLimit: null, ratePeriod: null };
  checkOptions(rate, ["limit", "per"], `rateLimit in ${what}`);
  const ratePeriod = toPeriod(rate.per, `rateLimit.per in ${what}`);
  if (ratePeriod === 0) throw invalid(`rateLimit.per in ${what}`, "more than zero", rate.per);
  return { ...limits, rateLimit: checkInteger(rate.limit, `rateLimit.limit in ${what}`, 1), ratePeriod };
}

function describeQueue(queue: QueueRecord & QueueLoad): QueueInfo {
  return {
    name: queue.name,
    paused: Boolean(queue.paused),
    concurrency: queue.concurrency ?? undefined,
    workerConcurrency: queue.workerConcurrency ?? undefined,
    partitionConcurrency: queue.partitionConcurrency ?? undefined,
    rateLimit: queue.rateLimit === null ? undefined : { limit: queue.rateLimit, per: queue.ratePeriod! },
    queued: queue.queued,
    running: queue.running,
  };
}
