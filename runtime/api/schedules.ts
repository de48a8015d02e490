import { checkBoolean, checkName, checkOneOf, checkOptions, invalid, quote } from "../base/argument-checks.js";
import { encode } from "../codec/index.js";
import type { Duration } from "../base/duration.js";
import { PerdureError } from "../base/errors.js";
import { checkPast, LEAST_TIMESTAMP } from "../base/date-parsing.js";
import { limits } from "../base/limits.js";
import type { Overlap, ScheduleDefinition, ScheduleRecord } from "../store/dispatch/schedules.js";
import { checkCron, nextTick } from "../worker/schedules/cron.js";
import { warningAboutCron } from "../worker/schedules/cron-spelling.js";
import { unknownQueue } from "../worker/run-starter.js";
import { prepareTicks, requestFor } from "../worker/schedules/ticks.js";
import { checkZone, warningAboutZone } from "../worker/schedules/time-zones.js";
import { type Call, callStore, promising } from "./store-calls.js";
import { resolveTarget } from "./configure.js";
import { accept } from "./runs/blocked-change-errors.js";
import { getRun, type Run } from "./runs/run-handle.js";
import { timeOf } from "./runs/filter-checks.js";
import { date, Payloads, type Rendering } from "./runs/records-to-info.js";

const OPTIONS = ["cron", "timezone", "context", "backfill", "overlap", "queue", "instance"];
/** What the id of a run adds to its schedule's name, at most. */
const ID_SUFFIX = 48;

/** When a schedule ticks, and how its runs are started. */
export interface ScheduleOptions<Context = unknown> {
  /** Five fields, or six with seconds first, such as "30 2 * * *"; or a name such as "@daily". */
  cron: string;
  /** An IANA time zone, such as "America/New_York". Default: "UTC". */
  timezone?: string;
  /** The workflow's second argument. Its first is the time of the tick. */
  context?: Context;
  /** Fires every tick that was missed while no worker ran. Default: false, only the latest, if it is under a minute late. */
  backfill?: boolean;
  /** While the run of the tick before is unfinished: start another, start none, or cancel that one. Default: "allow". */
  overlap?: Overlap;
  /** The queue for its runs. Default: the workflow's. */
  queue?: string;
  /** For a method: the registered object to run it on, or its name. */
  instance?: object | string;
}

/** A schedule as it stands in the store. */
export interface ScheduleInfo {
  name: string;
  workflow: string;
  instance: string | undefined;
  cron: string;
  timezone: string;
  context: unknown;
  /** Holds "context" if that is a description for people in place of the value, which can't be decoded here. */
  previewed: "context"[];
  backfill: boolean;
  overlap: Overlap;
  queue: string | undefined;
  paused: boolean;
  /** The next tick. Undefined while it is paused. */
  nextAt: Date | undefined;
  /** The last tick that started a run. `trigger` and `backfill` don't count. */
  lastFiredAt: Date | undefined;
  /** The id of that run. */
  lastRunId: string | undefined;
}

/** The ticks that `schedules.backfill` starts runs for. Both ends are included. A duration counts back from now. */
export interface BackfillRange {
  from: Date | Duration;
  /** Default, and at the latest: now. */
  to?: Date | Duration;
}

/** Runs that start at set times. Schedules are kept in the store, and each tick starts one run, however many workers there are. */
export const schedules = {
  /** Creates a schedule, or replaces its settings. Safe at every boot: it keeps its place, and stays paused if it is. */
  define<Context = undefined>(
    name: string,
    workflow: string | ((scheduledTime: Date, context: Context) => Promise<unknown>),
    options: ScheduleOptions<Context>,
  ): Promise<void> {
    return promising(() => {
      const schedule = checkDefinition(name, workflow, options);
      return callStore("schedules.define", async ({ runtime, retry }) => {
        const { store, clock, starter, registry, hintBus } = runtime;
        const nextAt = nextTick(schedule.cron, schedule.timezone, clock.now());
        // What would refuse every tick's run refuses the schedule: the workflow's schema, or its queue.
        const { queue } = await starter.prepare(requestFor(registry, schedule, nextAt));
        if (queue !== undefined && (await retry(() => store.queues.list(queue))).length === 0)
          throw unknownQueue(queue);
        await retry(() => store.schedules.define(schedule, nextAt));
        for (const warning of warningsAbout(schedule)) runtime.settings.logger.warn(warning);
        hintBus.everywhere("control");
      });
    });
  },

  /** Undefined if there is no such schedule. */
  get(name: string): Promise<ScheduleInfo | undefined> {
    return named("schedules.get", name, async ({ runtime, retry }) => {
      const [schedule] = await retry(() => runtime.store.schedules.list(name));
      return schedule && describeSchedule(schedule, "values");
    });
  },

  /** Every schedule, with its last and next tick. */
  list(): Promise<ScheduleInfo[]> {
    return listSchedules("values");
  },

  /** Fires no ticks until `resume`. Runs that have started go on. */
  pause(name: string): Promise<void> {
    return named("schedules.pause", name, async ({ runtime, retry }) => {
      if (!(await retry(() => runtime.store.schedules.pause(name)))) throw unknownSchedule(name);
    });
  },

  /** Goes on with the next tick. Those of the pause are not fired, even with `backfill`. */
  resume(name: string): Promise<void> {
    return named("schedules.resume", name, async ({ runtime: { store, clock, hintBus }, retry }) => {
      const nextOf = ({ cron, timezone }: ScheduleRecord): number => nextTick(cron, timezone, clock.now());
      if (!(await retry(() => store.schedules.resume(name, nextOf)))) throw unknownSchedule(name);
      hintBus.everywhere("control");
    });
  },

  /** Starts one run now, even if the schedule is paused, and whatever its overlap policy. */
  trigger<Result = unknown>(name: string): Promise<Run<Result>> {
    return named("schedules.trigger", name, async (call) => {
      const { store, starter, registry, clock, hintBus } = call.runtime;
      const request = requestFor(registry, await find(call, name), clock.now());
      const run = await starter.prepare({ ...request, id: `${name}@manual-${call.key}` });
      accept(await call.retry(() => store.schedules.add([run], clock.now())));
      hintBus.everywhere("work");
      return getRun<Result>(run.id);
    });
  },

  /** Starts a run for each tick in the range that has none, whatever the overlap policy. Gives the number of ticks in the range. */
  backfill(name: string, range: BackfillRange): Promise<number> {
    return promising(() => {
      const what = "the range of schedules.backfill()";
      checkOptions(range ?? null, ["from", "to"], what);
      const from = checkEnd(range.from, `from in ${what}`);
      const to = checkEnd(range.to ?? 0, `to in ${what}`);
      return named("schedules.backfill", name, (call) => {
        const now = call.runtime.clock.now();
        const [first, last] = [timeOf(from, now), timeOf(to, now)];
        if (first > last) throw invalid(`from in ${what}`, "no later than its end", new Date(first).toISOString());
        return fill(call, name, Math.max(first, 0), Math.min(last, now));
      });
    });
  },

  /** Removes a schedule, and leaves its runs. One that does not exist is no error. */
  delete(name: string): Promise<void> {
    return named("schedules.delete", name, ({ runtime, retry }) => retry(() => runtime.store.schedules.delete(name)));
  },
};

export function listSchedules(rendering: Rendering): Promise<ScheduleInfo[]> {
  return promising(() =>
    callStore("schedules.list", async ({ runtime, retry }) =>
      (await retry(() => runtime.store.schedules.list())).map((schedule) => describeSchedule(schedule, rendering)),
    ),
  );
}

/** Warnings, not refusals: the schedule fires, and may have done so for long just as its author wants. */
export function warningsAbout({ name, cron, timezone }: Pick<ScheduleInfo, "name" | "cron" | "timezone">): string[] {
  return [warningAboutCron(cron), warningAboutZone(timezone)].flatMap((warning) =>
    warning === undefined ? [] : [`Schedule ${quote(name)}: ${warning}`],
  );
}

/** As a duration, a timestamp would fill every tick since 1970. */
function checkEnd(value: unknown, what: string): number | Date {
  if (typeof value !== "number" || value < LEAST_TIMESTAMP) return checkPast(value, what);
  throw invalid(what, "a Date, or a duration back from now (pass a timestamp through new Date())", value);
}

async function fill(call: Call, name: string, from: number, to: number): Promise<number> {
  const { runtime, retry } = call;
  const schedule = await find(call, name);
  let count = 0;
  for (let at = nextTick(schedule.cron, schedule.timezone, from - 1); at <= to;) {
    const { ticks, nextAt } = await prepareTicks(runtime, schedule, at, to);
    const runs = ticks.map((tick) => tick.run);
    accept(await retry(() => runtime.store.schedules.add(runs, runtime.clock.now())));
    runtime.hintBus.everywhere("work");
    count += ticks.length;
    at = nextAt;
    // SQLite answers without the event loop, which the lease needs.
    await new Promise<void>((resolve) => runtime.clock.soon(resolve));
  }
  return count;
}

function named<T>(call: string, name: string, work: (call: Call) => Promise<T>): Promise<T> {
  return promising(() => {
    checkName(name, "A schedule's name");
    return callStore(call, work);
  });
}

async function find({ runtime, retry }: Call, name: string): Promise<ScheduleRecord> {
  const [schedule] = await retry(() => runtime.store.schedules.list(name));
  if (!schedule) throw unknownSchedule(name);
  return schedule;
}

function unknownSchedule(name: string): PerdureError {
  return new PerdureError(
    "NOT_FOUND",
    `There is no schedule ${quote(name)}. Check the name, or create it with schedules.define().`,
  );
}

function checkDefinition(name: string, workflow: unknown, options: ScheduleOptions): ScheduleDefinition {
  if (Buffer.byteLength(checkName(name, "A schedule's name")) + ID_SUFFIX > limits.name) {
    throw new PerdureError(
      "LIMIT_EXCEEDED",
      `The name of schedule ${quote(name)} leaves no room within limits.name for the ${ID_SUFFIX} bytes that the ids of its runs add. Use a shorter one.`,
    );
  }
  const what = `the options of schedule ${quote(name)}`;
  checkOptions(options ?? null, OPTIONS, what);
  const { timezone: zone = "UTC", backfill = false, overlap = "allow", queue } = options;
  const [cron, timezone] = [checkCron(options.cron), checkZone(zone)];
  const target = resolveTarget(workflow, options.instance, "schedules.define");
  return {
    name,
    workflow: target.workflow,
    instance: target.instance,
    cron,
    timezone,
    context: encode(options.context, `the context of schedule ${name}`),
    backfill: checkBoolean(backfill, `backfill in ${what}`),
    overlap: checkOneOf(overlap, ["allow", "skip", "cancel"], `overlap in ${what}`),
    queue: queue === undefined ? null : checkName(queue, `queue in ${what}`),
  };
}

function describeSchedule(schedule: ScheduleRecord, rendering: Rendering): ScheduleInfo {
  const { name, workflow, cron, timezone, overlap } = schedule;
  const payloads = new Payloads<"context">(rendering);
  return {
    name,
    workflow,
    instance: schedule.instance ?? undefined,
    cron,
    timezone,
    context: payloads.show("context", schedule.context),
    previewed: payloads.previewed,
    backfill: Boolean(schedule.backfill),
    overlap,
    queue: schedule.queue ?? undefined,
    paused: Boolean(schedule.paused),
    nextAt: schedule.paused ? undefined : new Date(schedule.nextAt),
    lastFiredAt: date(schedule.lastAt),
    lastRunId: schedule.lastRun ?? undefined,
  };
}
