// Work as applications have it, measured by the same code for every contender. Every result is checked.
import assert from "node:assert/strict";
import { milliseconds, pause, quantile, repeat } from "../workloads.js";

export const PARTITIONS = 40;

/** `limited` has a concurrency of 10, and `partitioned` one slot for each partition. */
export type QueueName = "open" | "limited" | "partitioned";

/** The client's side. A contender leaves out what it has no means for. */
export interface Everyday {
  /** Enqueues one job for each number, whose step waits for `delay` ms, if any, and adds 1. Gives their results. */
  jobs(queue: QueueName, numbers: number[], delay: number): Promise<number[]>;
  /** A step writes the numbers below `count` to a stream, awaiting each. */
  tokens?(count: number): AsyncIterable<number>;
  /** Starts a run that answers each number, after a step, with the next. */
  conversation?(rounds: number): Promise<(round: number) => Promise<number | undefined>>;
  /** Each of three steps adds 1. */
  threeSteps?(from: number): Promise<number>;
  /** Each of three steps returns `order()`. Gives how many lines the workflow saw in all. */
  threeOrders?(): Promise<number>;
  /** Runs that sleep until `at`, and then take a step. Resolves when all are asleep, with what waits for their ends. */
  sleepers?(count: number, at: number): Promise<() => Promise<unknown>>;
}

const LINES = 110;

/** 20 KB of JSON, which compresses as real data does. */
export function order() {
  const lines = Array.from({ length: LINES }, (_, index) => ({
    id: crypto.randomUUID(),
    sku: `SKU-${Math.floor(Math.random() * 1e8)}`,
    description: `Item number ${index} of the autumn catalogue, in the usual size`,
    quantity: 1 + (index % 5),
    cents: Math.floor(Math.random() * 1e5),
    taxed: index % 2 === 0,
  }));
  return { lines };
}

export async function jobRate(contender: Everyday, queue: QueueName, count: number, delay: number): Promise<number> {
  const numbers = Array.from({ length: count }, (_, index) => index);
  const expected = numbers.map((number) => number + 1);
  return perSecond(count, async () => assert.deepEqual(await contender.jobs(queue, numbers, delay), expected));
}

async function perSecond(count: number, work: () => Promise<unknown>): Promise<number> {
  return (count * 1000) / (await milliseconds(work));
}

type Workload = (contender: Everyday, count: (base: number) => number) => Promise<number> | undefined;

/** Each gives undefined for a contender that can't do it. */
const WORKLOADS: Record<string, Workload> = {
  tokens: ({ tokens }, count) =>
    tokens &&
    perSecond(count(400), async () => {
      let next = 0;
      for await (const token of tokens(count(400))) assert.equal(token, next++);
      assert.equal(next, count(400));
    }),
  conversation: ({ conversation }, count) =>
    conversation?.(count(60)).then((ask) =>
      perSecond(count(60), () => repeat(count(60), 1, async (round) => assert.equal(await ask(round), round + 1))),
    ),
  async open(contender, count) {
    const rates = [];
    for (let round = 0; round < count(1); round++) rates.push(await jobRate(contender, "open", 2000, 0));
    return quantile(rates, 0.5);
  },
  limited: (contender, count) => jobRate(contender, "limited", count(600), 2),
  partitioned: (contender, count) => jobRate(contender, "partitioned", count(1000), 2),
  async idle(contender, count) {
    const times = [];
    for (let sample = 0; sample < count(8); sample++) {
      await pause(20 + Math.random() * 50);
      times.push(1000 / (await jobRate(contender, "open", 1, 0)));
    }
    return quantile(times, 0.5);
  },
  large: ({ threeOrders }, count) =>
    threeOrders &&
    perSecond(count(200), () => repeat(count(200), 50, async () => assert.equal(await threeOrders(), 3 * LINES))),
  // perdure needs far more of these than DBOS to be busy for seconds, so the scale counts twice.
  threeSteps: ({ threeSteps }, count) =>
    threeSteps &&
    perSecond(count(count(600)), () =>
      repeat(count(count(600)), 200, async (from) => assert.equal(await threeSteps(from), from + 3)),
    ),
  due({ sleepers }, count) {
    const runs = Math.min(10_000, count(2000));
    const at = Date.now() + 3000 + runs;
    return sleepers?.(runs, at).then(async (ended) => {
      assert.ok(Date.now() < at, "The runs were due before all were asleep.");
      await ended();
      return (runs * 1000) / (Date.now() - at);
    });
  },
};

/** Warms each workload up, measures it once, and prints the figures as one line of JSON. `scale` multiplies the counts. */
export async function compete(contender: Everyday, scale: number): Promise<void> {
  const only = process.env.BENCH_ONLY?.split(",");
  const figures: Record<string, number | undefined> = {};
  for (const [name, measure] of Object.entries(WORKLOADS)) {
    if (only && !only.includes(name)) continue;
    await measure(contender, (base) => Math.ceil((base * scale) / 2));
    figures[name] = await measure(contender, (base) => base * scale);
  }
  console.log(JSON.stringify(figures));
}
