// DBOS's side of the everyday work. Whatever it polls, it polls every 10 ms.
import { DBOS, DBOSClient } from "@dbos-inc/dbos-sdk";
import { isClient, isWorker, serve, startWorker } from "../dist/everyday/roles.js";
import { compete, order, PARTITIONS } from "../dist/everyday/workloads.js";
import { pause } from "../dist/workloads.js";

const POLL = { pollingIntervalMs: 10 };
const systemDatabaseUrl = process.env.BENCH_DATABASE_URL;

const work = DBOS.registerStep(async (number, delay) => (delay > 0 && (await pause(delay)), number + 1), {
  name: "work",
});
const loadOrder = DBOS.registerStep(async () => order(), { name: "loadOrder" });
const speak = DBOS.registerStep(
  async (count) => {
    for (let token = 0; token < count; token++) await DBOS.writeStream("tokens", token);
  },
  { name: "speak" },
);

const bodies = {
  job: (number, delay) => work(number, delay),
  speaker: (count) => speak(count),
  async answerer(rounds) {
    for (let round = 0; round < rounds; round++)
      await DBOS.setEvent(`answer ${round}`, await work(await DBOS.recv(undefined, POLL), 0));
  },
  async threeSteps(from) {
    for (let done = 0; done < 3; done++) from = await work(from, 0);
    return from;
  },
  async threeOrders() {
    let lines = 0;
    for (let done = 0; done < 3; done++) lines += (await loadOrder()).lines.length;
    return lines;
  },
};
const workflows = Object.fromEntries(
  Object.entries(bodies).map(([name, body]) => [name, DBOS.registerWorkflow(body, { name })]),
);

if (isWorker) {
  DBOS.setConfig({ name: "bench", systemDatabaseUrl, logLevel: "error", enableOTLP: false });
  await DBOS.launch();
}
if (!isClient) await serve();
await startWorker();
const client = isWorker ? DBOS : await DBOSClient.create({ systemDatabaseUrl });

// A queue is made when it is first used, so that its polling does not slow the rows before.
const LIMITS = { open: {}, limited: { globalConcurrency: 10 }, partitioned: { partitionConcurrency: 1 } };
const queues = {};
const define = (name) =>
  (queues[name] ??= client.registerQueue(name, { ...LIMITS[name], minPollingIntervalMs: POLL.pollingIntervalMs }));

/** A client of its own can start a workflow only on a queue. */
async function start(workflowName, args, queueName = isWorker ? undefined : "open", queuePartitionKey = undefined) {
  if (queueName) await define(queueName);
  if (!isWorker) return client.enqueue({ workflowName, queueName, queuePartitionKey }, ...args);
  const options = queueName && { queueName, enqueueOptions: { queuePartitionKey } };
  return DBOS.startWorkflow(workflows[workflowName], options)(...args);
}

const call = async (...how) => (await start(...how)).getResult(POLL);

await compete(
  {
    jobs: (queue, numbers, delay) =>
      Promise.all(
        numbers.map((number) =>
          call("job", [number, delay], queue, queue === "partitioned" ? `tenant ${number % PARTITIONS}` : undefined),
        ),
      ),
    async *tokens(count) {
      yield* client.readStream((await start("speaker", [count])).workflowID, "tokens", POLL);
    },
    async conversation(rounds) {
      const { workflowID } = await start("answerer", [rounds]);
      return async (round) => {
        await client.send(workflowID, round);
        return client.getEvent(workflowID, `answer ${round}`, POLL);
      };
    },
    threeSteps: (from) => call("threeSteps", [from]),
    threeOrders: () => call("threeOrders", []),
  },
  1,
);
process.exit(0);
