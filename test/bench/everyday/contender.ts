// perdure's side of the everyday work: default settings, the public API, compiled by tspc.
import {
  getEvent,
  launch,
  queues,
  readStream,
  receive,
  runs,
  send,
  setEvent,
  sleep,
  start,
  writeStream,
} from "perdure";
import { inRow } from "../workflows.js";
import { pause } from "../workloads.js";
import { isClient, isWorker, serve, startWorker } from "./roles.js";
import { compete, type Everyday, order, PARTITIONS } from "./workloads.js";
import { underSnapshot } from "./snapshot.js";

async function work(number: number, delay: number) {
  "use step";
  if (delay > 0) await pause(delay);
  return number + 1;
}

async function job(number: number, delay: number) {
  "use workflow";
  return await work(number, delay);
}

async function speak(count: number) {
  "use step";
  for (let token = 0; token < count; token++) await writeStream("tokens", token);
}

async function speaker(count: number) {
  "use workflow";
  await speak(count);
}

async function answerer(rounds: number) {
  "use workflow";
  for (let round = 0; round < rounds; round++)
    await setEvent(`answer ${round}`, await work(await receive<number>(), 0));
}

async function loadOrder() {
  "use step";
  return order();
}

async function threeOrders() {
  "use workflow";
  let lines = 0;
  for (let done = 0; done < 3; done++) lines += (await loadOrder()).lines.length;
  return lines;
}

async function sleepUntil(at: number) {
  "use workflow";
  await sleep(new Date(at));
  await work(0, 0);
}

async function untilNone(status: ("queued" | "running" | "suspended")[]) {
  while ((await runs.list({ status, limit: 1 })).length > 0) await pause(20);
}

const perdure: Everyday = {
  jobs: (queue, numbers, delay) =>
    Promise.all(
      numbers.map(async (number) => {
        const partition = queue === "partitioned" ? `tenant ${number % PARTITIONS}` : undefined;
        return (await start(job, [number, delay], { queue, partition })).result();
      }),
    ),
  async *tokens(count) {
    yield* readStream<number>((await start(speaker, [count])).id, "tokens");
  },
  async conversation(rounds) {
    const { id } = await start(answerer, [rounds]);
    return async (round) => {
      await send(id, round);
      return getEvent<number>(id, `answer ${round}`);
    };
  },
  threeSteps: (from) => inRow(3, from),
  threeOrders: () => threeOrders(),
  async sleepers(count, at) {
    await Promise.all(Array.from({ length: count }, () => start(sleepUntil, [at])));
    await untilNone(["queued", "running"]);
    return async () => {
      await pause(at - Date.now());
      await untilNone(["suspended", "queued", "running"]);
      if ((await runs.list({ status: ["failed", "stalled"], limit: 1 })).length > 0) throw new Error("A run failed.");
    };
  },
};

await launch({ worker: isWorker });
if (!isClient) await serve();
await queues.define("open");
await queues.define("limited", { concurrency: 10 });
await queues.define("partitioned", { partitionConcurrency: 1 });
await startWorker();
if (process.argv[2] === "snapshot") await underSnapshot(perdure, Number(process.argv[3]));
else await compete(perdure, 5);
process.exit(0);
