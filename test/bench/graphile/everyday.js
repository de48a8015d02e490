// graphile-worker's side of the everyday work, with all of its batching on. It stores no result, so each is taken from
// the worker's memory, or sent from the worker's process, as soon as its task has returned.
import { Logger, makeWorkerUtils, run } from "graphile-worker";
import { isClient, isWorker, serve, startWorker } from "../dist/everyday/roles.js";
import { compete, PARTITIONS } from "../dist/everyday/workloads.js";
import { pause } from "../dist/workloads.js";

const connectionString = process.env.BENCH_DATABASE_URL;
const logger = new Logger(() => () => {});
/** It has no limit over all workers: the one worker's `concurrentJobs` stands for that. */
const CONCURRENCY = { open: 100, limited: 10, partitioned: PARTITIONS };

let onResults;
let unsent = [];

function report(result) {
  if (isClient) return onResults([result]);
  if (unsent.push(result) > 1) return;
  setImmediate(() => {
    process.send(unsent);
    unsent = [];
  });
}

async function task({ number, delay }) {
  if (delay > 0) await pause(delay);
  report([number, number + 1]);
}

const utils = await makeWorkerUtils({ connectionString, logger });
await utils.migrate();
for (const [name, concurrentJobs] of isWorker ? Object.entries(CONCURRENCY) : []) {
  // A job of a named queue is locked one at a time, so a local queue would only hold the others up.
  const batching = name === "partitioned" ? {} : { localQueue: { size: 500 }, completeJobBatchDelay: 0 };
  const worker = { connectionString, concurrentJobs, maxPoolSize: 10, ...batching };
  await run({ taskList: { [name]: task }, logger, noHandleSignals: true, preset: { worker } });
}
if (!isClient) await serve();
(await startWorker())?.on("message", (results) => onResults(results));

await compete(
  {
    async jobs(queue, numbers, delay) {
      const results = new Map();
      const done = new Promise((resolve) => {
        onResults = (more) => {
          for (const [number, result] of more) results.set(number, result);
          if (results.size === numbers.length) resolve();
        };
      });
      await utils.addJobs(
        numbers.map((number) => ({
          identifier: queue,
          payload: { number, delay },
          queueName: queue === "partitioned" ? `tenant ${number % PARTITIONS}` : undefined,
        })),
      );
      await done;
      return numbers.map((number) => results.get(number));
    },
  },
  5,
);
process.exit(0);
