// Measurements of perdure alone. Each is run in a process of its own, named by the first argument, and prints JSON.
import assert from "node:assert/strict";
import { monitorEventLoopDelay } from "node:perf_hooks";
import { getEvent, launch, queues, send, shutdown, start, step } from "perdure";
import { inRow, longJournal, payload, perdure } from "./workflows.js";
import { milliseconds, pause, quantile, queuedRate, repeat, threeStepRate } from "./workloads.js";

const [name, argument, size = "0"] = process.argv.slice(2);

async function firstStep() {
  "use workflow";
  return step("first", () => performance.now());
}

async function warmRate() {
  await threeStepRate(perdure, 5000);
  return threeStepRate(perdure, 15_000);
}

const probes: Record<string, () => Promise<object>> = {
  startUp: async () => ({ milliseconds: await firstStep() }),

  async throughput() {
    const threeSteps = await warmRate();
    await queues.define("bench");
    await queuedRate(perdure, 3000);
    return {
      threeSteps,
      queued: await queuedRate(perdure, 15_000),
      inRow: (await milliseconds(() => inRow(200, 0))) / 200,
    };
  },

  async cost() {
    const [runs, before] = [100_000, process.cpuUsage()];
    await threeStepRate(perdure, runs);
    const { user, system } = process.cpuUsage(before);
    return { runs, cpu: user + system };
  },

  /** All workers count over the same seconds, which begin at the time given. */
  async worker() {
    const from = Number(argument);
    while (Date.now() < from) await threeStepRate(perdure, 400);
    let done = 0;
    const lane = async () => {
      for (; Date.now() < from + 5000; done++) assert.equal(await inRow(3, 0), 3);
    };
    await repeat(200, 200, lane);
    return { threeSteps: done / 5 };
  },

  /** A run takes so many steps, and is then woken in one new worker after another, each timed from launch to answer. */
  async replay() {
    const [steps, rounds] = [Number(argument), 9];
    const run = await start(longJournal, [steps, rounds, Number(size)]);
    const answer = async (round: number) => assert.equal(await getEvent(run.id, `round ${round}`), steps + round);
    const live = await milliseconds(() => answer(0));
    const times = [];
    for (let round = 1; round <= rounds; round++) {
      await shutdown();
      await launch({ worker: false });
      await send(run.id, 1);
      await shutdown();
      await launch();
      times.push(await milliseconds(() => answer(round)));
    }
    const replay = quantile(times, 0.5);
    return { microseconds: (1000 * replay) / steps, "a live step is so many times that": live / replay };
  },

  async payloads() {
    const figures: Record<string, number> = {};
    for (const [size, runs, width] of [
      [1000, 10_000, 200],
      [100_000, 1000, 20],
      [10_000_000, 10, 1],
    ]) {
      const run = async () => assert.equal(await payload(size), size);
      await repeat(runs / 5, width, run);
      figures[size] = (runs * 1000) / (await milliseconds(() => repeat(runs, width, run)));
    }
    return figures;
  },

  /** Runs arrive on a timetable, whether or not earlier ones are done, and are timed from when they were due. */
  async latency() {
    await warmRate();
    const stalls = monitorEventLoopDelay({ resolution: 1 });
    stalls.enable();
    const rate = (await threeStepRate(perdure, 15_000)) / 2;
    const stallAtTop = stalls.max / 1e6;
    stalls.reset();
    const times: number[] = [];
    const begun = performance.now();
    const total = Math.floor(rate * 10);
    for (let sent = 0; times.length < total; await pause(1)) {
      for (let due; sent < total && (due = begun + (sent * 1000) / rate) <= performance.now(); sent++) {
        const at = due;
        void inRow(3, 0).then((result) => (assert.equal(result, 3), times.push(performance.now() - at)));
      }
    }
    return { rate, p50: quantile(times, 0.5), p99: quantile(times, 0.99), stallAtHalf: stalls.max / 1e6, stallAtTop };
  },

  async idle() {
    await launch();
    await pause(5000);
    const before = process.cpuUsage();
    await pause(10_000);
    const { user, system } = process.cpuUsage(before);
    return { cpuPercent: (user + system) / 1e5, rssMegabytes: process.memoryUsage.rss() / 1e6 };
  },

  /** Full load, half of it through a queue, with retention deleting as fast as runs finish. One rate for each tenth. */
  async churn() {
    await launch({ retention: "30s" });
    await queues.define("bench");
    const rates = [];
    for (let tenth = 0; tenth < 10; tenth++) {
      const begun = performance.now();
      let done = 0;
      for (; performance.now() - begun < Number(argument) * 100; done += 4000) {
        await Promise.all([threeStepRate(perdure, 2000), queuedRate(perdure, 2000)]);
      }
      rates.push(Math.round((done * 1000) / (performance.now() - begun)));
    }
    return { rates };
  },
};

console.log(JSON.stringify(await probes[name]()));
await shutdown();
