import { randomBytes } from "node:crypto";
import { receive, runs, setEvent, sleep, start } from "perdure";
import { type Contender, pause } from "./workloads.js";

async function increment(n: number) {
  "use step";
  return n + 1;
}

export async function inRow(steps: number, from: number) {
  "use workflow";
  for (let done = 0; done < steps; done++) from = await increment(from);
  return from;
}

async function fanOut(width: number) {
  "use workflow";
  const results = await Promise.all(Array.from({ length: width }, (_, index) => increment(index)));
  return results.reduce((sum, n) => sum + n, 0);
}

async function sleeper() {
  "use workflow";
  await sleep("1d");
}

/** Random, so that Postgres can't compress it away. */
let noise: string | undefined;

async function text(length: number) {
  "use step";
  return (noise ??= randomBytes(7_500_000).toString("base64")).slice(0, length);
}

export async function payload(length: number) {
  "use workflow";
  return (await text(length)).length;
}

export async function longJournal(steps: number, rounds: number, size: number) {
  "use workflow";
  let total = 0;
  while (total < steps) total = size > 0 ? total + (await text(size)).length / size : await increment(total);
  for (let round = 0; round <= rounds; round++) {
    if (round > 0) total += await receive<number>();
    await setEvent(`round ${round}`, total);
  }
}

export const perdure: Contender = {
  inRow,
  fanOut,
  async enqueue(from) {
    const run = await start(inRow, [1, from], { queue: "bench" });
    return () => run.result();
  },
  sleeper: () => start(sleeper, []),
  async asleep() {
    while ((await runs.list({ status: "running", limit: 1 })).length > 0) await pause(50);
  },
};
