import { type QueueInfo, type QueueOptions, queues } from "../../api/queues.js";
import { invalid } from "../../base/argument-checks.js";
import { toPeriod } from "../../base/duration.js";
import { PerdureError } from "../../base/errors.js";
import { unknownQueue } from "../../worker/run-starter.js";
import { asClient } from "../open-store.js";
import { integer, type StoreFlags } from "../flags.js";
import { warningAboutQueue } from "../unknown-names.js";
import { answer, type Cell, note, printJson, printTable } from "../output.js";
import { span } from "../text-formats.js";

type LimitFlags = StoreFlags & { [Limit in Exclude<keyof QueueOptions, "exclusive">]?: string } & {
  exclusive?: boolean;
};

const HEADINGS = [
  "NAME",
  "STATE",
  "QUEUED",
  "RUNNING",
  "CONCURRENCY",
  "PER WORKER",
  "PER PARTITION",
  "RATE LIMIT",
  "PARTITION RATE",
];

export async function list(flags: StoreFlags): Promise<void> {
  const all = await asClient(flags, () => queues.list());
  if (flags.json) printJson(all);
  else if (all.length === 0) note("There is no queue.");
  else printTable([HEADINGS, ...all.map(row)]);
}

function row(queue: QueueInfo): Cell[] {
  const { name, paused, exclusive, steps, concurrency, workerConcurrency, partitionConcurrency } = queue;
  const state = (paused ? "paused" : "active") + (exclusive ? ", exclusive" : "");
  const loads = (["queued", "running"] as const).map((load) =>
    steps[load] > 0 ? `${queue[load]} (steps: ${steps[load]})` : queue[load],
  );
  const rates = [queue.rateLimit, queue.partitionRateLimit].map((one) => one && `${one.limit}/${span(one.per)}`);
  return [name, state, ...loads, concurrency, workerConcurrency, partitionConcurrency, ...rates];
}

export function change(action: "pause" | "resume" | "delete", name: string, flags: StoreFlags): Promise<void> {
  return asClient(flags, async () => {
    await requireQueue(name);
    await queues[action](name);
    answer(flags, { name }, `Queue ${name} is ${action}d.`);
  });
}

export async function update(name: string, flags: LimitFlags): Promise<void> {
  const limits: QueueOptions = {
    concurrency: limit(flags.concurrency, integer("--concurrency", 1)),
    workerConcurrency: limit(flags.workerConcurrency, integer("--worker-concurrency", 1)),
    partitionConcurrency: limit(flags.partitionConcurrency, integer("--partition-concurrency", 1)),
    rateLimit: limit(flags.rateLimit, rate("--rate-limit")),
    partitionRateLimit: limit(flags.partitionRateLimit, rate("--partition-rate-limit")),
    exclusive: flags.exclusive,
  };
  if (Object.values(limits).every((one) => one === undefined)) {
    throw new PerdureError("INVALID_ARGUMENT", "Name a limit to change, such as --concurrency 10.");
  }
  const queue = await asClient(flags, async () => {
    await requireQueue(name);
    await queues.update(name, limits);
    return queues.get(name);
  });
  if (!queue) throw unknownQueue(name);
  if (flags.json) printJson(queue);
  else printTable([HEADINGS, row(queue)]);
}

async function requireQueue(name: string): Promise<void> {
  const warning = await warningAboutQueue(name);
  if (warning) throw new PerdureError("NOT_FOUND", `${warning} perdure queues lists those that there are.`);
}

function limit<T>(text: string | undefined, parse: (text: string) => T): T | null | undefined {
  return text === undefined ? undefined : /^\s*none\s*$/i.test(text) ? null : parse(text);
}

function rate(flag: string): (text: string) => { limit: number; per: number } {
  return (text) => {
    const [, starts, period] = /^\s*(\d+)\s*(?:\/|per\s)(.+)$/i.exec(text) ?? [];
    if (!starts || !period) throw invalid(flag, "a number of starts and a period, such as 100/1m", text);
    return { limit: integer(flag, 1)(starts), per: toPeriod(period, `The period of ${flag}`) };
  };
}
