import {
  CancelledError,
  configure,
  getEvent,
  queues,
  readStream,
  receive,
  send,
  setEvent,
  sleep,
  start,
  transaction,
  writeStream,
} from "perdure";
import { expect, test } from "vitest";
import { onBothStores, untilStatus } from "../../support/stores.js";

async function double(n: number) {
  "use step";
  return n * 2;
}

async function child(n: number) {
  "use workflow";
  await sleep(150);
  return double(n);
}

async function tour(n: number) {
  "use workflow";
  const [a, b] = await Promise.all([double(n), child(n + 1)]);
  await setEvent("sum", a + b);
  await writeStream("log", "waiting");
  const message = await Promise.race([receive<string>("go"), sleep("1d")]);
  const rows = await transaction("read", async (client) => (await client.query("select 1 as one")).rows);
  return { a, b, message, rows };
}

async function napper() {
  "use workflow";
  try {
    await sleep("1d");
  } finally {
    await setEvent("cleaned", await double(2));
  }
}
configure(napper, { queue: "naps" });

onBothStores(
  "one of everything",
  (store) => {
    test("a run uses each kind of operation, suspends and wakes", async () => {
      await queues.define("line", { concurrency: 1, partitionConcurrency: 1, rateLimit: { limit: 5, per: "1s" } });
      const run = await start(tour, [1], { queue: "line", partition: "p" });
      expect(await getEvent(run.id, "sum")).toBe(6);
      await untilStatus(run.id, "suspended");
      await send(run.id, "now", { topic: "go" });
      expect(await run.result()).toEqual({ a: 2, b: 4, message: "now", rows: [{ one: 1 }] });
      const chunks = [];
      for await (const chunk of readStream(run.id, "log")) chunks.push(chunk);
      expect(chunks).toEqual(["waiting"]);
      expect(store.logs).toEqual([]);
    });

    test("a suspended run is cancelled, and cleans up", async () => {
      await queues.define("naps");
      const run = await start(napper, []);
      await untilStatus(run.id, "suspended");
      await run.cancel();
      await expect(run.result()).rejects.toBeInstanceOf(CancelledError);
      expect(await getEvent(run.id, "cleaned")).toBe(4);
      expect(store.logs).toEqual([]);
    });
  },
  { suspendAfter: 20 },
);
