import { getEvent, getRun, queues, readStream, receive, runs, send, sendMany, setEvent, start } from "perdure";
import { expect, test } from "vitest";
import { onBothStores } from "../../support/stores.js";

async function echo(value: unknown) {
  "use workflow";
  return value;
}

async function careless() {
  "use workflow";
  const calls = [start(echo, [1], { queue: "nowhere" }), send("nobody", 1), setEvent("big", "x".repeat(3000))];
  return (await Promise.allSettled(calls)).map((call) => call.status === "rejected" && call.reason.code);
}

const big = "x".repeat(3000);
const bigAmongSmall = [1, big].map((message) => ({ runId: "target", message }));

const refusals: [code: string, names: RegExp, call: () => Promise<unknown>][] = [
  ["NOT_FOUND", /queue "nowhere"/, () => start(echo, [1], { queue: "nowhere" })],
  ["NOT_FOUND", /queue "nowhere"/, () => queues.update("nowhere", { concurrency: 1 })],
  ["NOT_FOUND", /queue "nowhere"/, () => queues.pause("nowhere")],
  ["NOT_FOUND", /run "nobody"/, () => send("nobody", 1)],
  ["NOT_FOUND", /run "nobody"/, () => getEvent("nobody", "key")],
  ["NOT_FOUND", /run "nobody"/, () => readStream("nobody", "key").next()],
  ["NOT_FOUND", /run "nobody"/, () => getRun("nobody").result()],
  ["NOT_FOUND", /run "nobody"/, () => runs.cancel(["target", "nobody"])],
  ["INVALID_ARGUMENT", /concurrency .* queue "new"/, () => queues.define("new", { concurrency: 0 })],
  ["INVALID_ARGUMENT", /workerConcurrency/, () => queues.define("new", { workerConcurrency: -1 })],
  [
    "INVALID_ARGUMENT",
    /partitionConcurrency/,
    () => queues.update("line", { concurrency: 9, partitionConcurrency: 0.5 }),
  ],
  ["INVALID_ARGUMENT", /rateLimit\.limit/, () => queues.define("line", { rateLimit: { limit: 0, per: "1s" } })],
  ["INVALID_ARGUMENT", /rateLimit\.per/, () => queues.define("line", { rateLimit: { limit: 1, per: 0 } })],
  ["INVALID_ARGUMENT", /concurency/, () => queues.define("line", { concurency: 1 } as never)],
  ["INVALID_ARGUMENT", /priority/, () => start(echo, [1], { queue: "line", priority: 2 ** 31 })],
  ["INVALID_ARGUMENT", /needs a queue/, () => start(echo, [1], { partition: "a" })],
  ["INVALID_ARGUMENT", /delay/, () => start(echo, [1], { delay: new Date(NaN) })],
  ["INVALID_ARGUMENT", /timeout/, () => start(echo, [1], { timeout: 0 })],
  ["INVALID_ARGUMENT", /debounce/, () => start(echo, [1], { dedupe: "a", debounce: { key: "a", period: 1 } })],
  ["INVALID_ARGUMENT", /topic/, () => send("target", 1, { topic: "" })],
  ["INVALID_ARGUMENT", /from/, async () => readStream("target", "key", { from: -1 })],
  ["LIMIT_EXCEEDED", /the message in send\(\)/i, () => send("target", big)],
  ["LIMIT_EXCEEDED", /message 1 of sendMany\(\)/, () => sendMany(bigAmongSmall)],
  ["LIMIT_EXCEEDED", /arguments of workflow echo/, () => start(echo, [big])],
  ["WRONG_CONTEXT", /receive/, () => receive()],
  ["WRONG_CONTEXT", /setEvent/, () => setEvent("key", 1)],
];

onBothStores(
  "bad input",
  (store) => {
    const contents = () =>
      Promise.all(["runs", "queues", "messages"].map((table) => store.query(`select * from perdure.${table}`)));

    test("is refused at the call, by name, and nothing is stored", async () => {
      await queues.define("line", { concurrency: 2 });
      await start(echo, [1], { id: "target", delay: "1h" });
      const before = await contents();
      for (const [code, names, call] of refusals) {
        await expect.soft(call(), String(call)).rejects.toMatchObject({ code, message: expect.stringMatching(names) });
      }
      expect(await contents()).toEqual(before);
    });

    test("can be caught in a workflow", async () => {
      expect(await careless()).toEqual(["NOT_FOUND", "NOT_FOUND", "LIMIT_EXCEEDED"]);
    });
  },
  { limits: { payload: 2500 } },
);
