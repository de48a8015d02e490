import { decode } from "../../codec/index.js";
import { hasCode } from "../../base/errors.js";
import type { NewRun } from "../../store/records.js";
import type { ScheduleDefinition, Tick } from "../../store/dispatch/schedules.js";
import { nextTick } from "./cron.js";
import { encodeInput } from "../../process/workflows/input-validation.js";
import type { Registry } from "../../process/workflows/registry.js";
import type { RunStarter, StartRequest } from "../run-starter.js";

const TICKS_PER_BATCH = 200;
const BYTES_PER_BATCH = 4 * 1024 * 1024;

interface Maker {
  starter: RunStarter;
  registry: Registry;
}

/** The same in every process, so a tick that is fired twice starts one run. */
export function tickId(name: string, at: number): string {
  return `${name}@${new Date(at).toISOString()}`;
}

export function requestFor(registry: Registry, schedule: ScheduleDefinition, at: number): StartRequest {
  const { name, workflow, instance, context, queue } = schedule;
  return {
    id: tickId(name, at),
    workflow,
    definition: registry.loaded.workflows.get(workflow),
    instance,
    input: encodeInput([new Date(at), decode(context)], workflow),
    queue: queue ?? undefined,
  };
}

/** Arguments that fail the workflow's schema are stored unchecked: the run then fails where people can see it. */
async function prepare({ starter, registry }: Maker, schedule: ScheduleDefinition, at: number): Promise<NewRun> {
  const request = requestFor(registry, schedule, at);
  try {
    return await starter.prepare(request);
  } catch (error) {
    if (!hasCode(error, "INVALID_INPUT")) throw error;
    return starter.prepare({ ...request, definition: undefined });
  }
}

/** One bounded batch of the ticks from `first`, which is one, up to and including `end`; and the tick after those. */
export async function prepareTicks(
  maker: Maker,
  schedule: ScheduleDefinition,
  first: number,
  end: number,
): Promise<{ ticks: Tick[]; nextAt: number }> {
  const most = Math.min(TICKS_PER_BATCH, Math.ceil(BYTES_PER_BATCH / schedule.context.length));
  const ticks: Tick[] = [];
  let at = first;
  for (; at <= end && ticks.length < most; at = nextTick(schedule.cron, schedule.timezone, at)) {
    ticks.push({ at, run: await prepare(maker, schedule, at) });
  }
  return { ticks, nextAt: at };
}
