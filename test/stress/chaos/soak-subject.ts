// The process that is soaked: soak-subject.ts <rounds> <runs a round> <idle polls a round> <ms a round>
// After each round it prints what it holds, as a line of JSON. It needs --expose-gc.
import { readdirSync } from "node:fs";
import { setTimeout as pause } from "node:timers/promises";
import { getHeapSpaceStatistics } from "node:v8";
import { getEvent, launch, queues, receive, send, setEvent, shutdown, sleep, start, step, transaction } from "perdure";
import { withRuntime } from "../../../dist/runtime/api/launch.js";
import type { Sample } from "./flatness.js";

const AT_ONCE = 200;
const [rounds, runsARound, pollsARound, roundTime] = process.argv.slice(2).map(Number);

async function plain(n: number) {
  "use workflow";
  return (await step("double", () => n * 2)) + (await step("negate", () => -n));
}

async function busy(n: number) {
  "use workflow";
  await setEvent("progress", n);
  await Promise.race([receive("never"), sleep(150)]);
  await step({ name: "fail", retries: 1, retryDelay: 1 }, () => Promise.reject(new Error("no"))).catch(() => {});
  await transaction("read", async (client) => void (await client.query("select 1")));
  return (await receive<number>()) + (await plain(0));
}

async function waiting() {
  "use workflow";
  await receive();
}

/** One run in twenty uses much of the API, and is suspended; as many are queued, and as many are cancelled. */
async function finishOne(n: number) {
  const kind = n % 20;
  if (kind === 0) {
    const run = await start(waiting, []);
    await run.cancel();
    return void (await run.result().catch(() => {}));
  }
  const run = await start(kind === 1 ? busy : plain, [n], kind === 2 ? { queue: "soak", partition: `p${n}` } : {});
  if (kind === 1) await send(run.id, n);
  if ((await run.result()) !== n) throw new Error(`Run ${run.id} gave a wrong result.`);
}

function sample(runs: number, polls: number): Sample {
  gc!();
  gc!();
  // Compiled code grows for long, and is no leak.
  const spaces = getHeapSpaceStatistics().filter(({ space_name }) => !/code|trusted/.test(space_name));
  const report = process.report.getReport() as { libuv: { type: string }[] };
  return {
    runs,
    polls,
    heap: spaces.reduce((total, space) => total + space.space_used_size, 0),
    rss: process.memoryUsage.rss(),
    connections: report.libuv.filter(({ type }) => type === "tcp").length,
    files: readdirSync("/dev/fd").length,
  };
}

Object.assign(process.report, { excludeNetwork: true });
await launch({ suspendAfter: 20 });
await queues.define("soak", { partitionConcurrency: 1 });
const idle = await start(waiting, []);
const hint = await withRuntime(async (runtime) => () => runtime.hintBus.here("work"));

let [runs, polls] = [0, 0];
const began = Date.now();
for (let round = 1; round <= rounds; round++) {
  const lane = async () => {
    while (runs < round * runsARound) await finishOne(runs++);
  };
  await Promise.all(Array.from({ length: AT_ONCE }, lane));
  // Both pollers look and find nothing, as they would by themselves over hours.
  for (; polls < round * pollsARound; polls++) {
    hint();
    await getEvent(idle.id, "never", { timeout: 0 });
  }
  await pause(Math.max(0, began + round * roundTime - Date.now()));
  console.log(JSON.stringify(sample(runs, polls)));
}
await shutdown();
