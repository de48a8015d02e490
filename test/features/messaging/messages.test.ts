import {
  continueAsNew,
  getEvent,
  getRun,
  readStream,
  receive,
  runs,
  send,
  sendMany,
  setEvent,
  start,
  writeStream,
} from "perdure";
import { expect, test } from "vitest";
import { onBothStores, untilStatus } from "../../support/stores.js";
import { gated, gates } from "../../support/step-gates.js";
import { addWorker, addWorkers, range } from "../../support/extra-workers.js";

/** Gives every message up to "end". */
async function inbox(topic?: string) {
  "use workflow";
  const seen = [];
  for (let message; (message = await receive(topic)) !== "end";) seen.push(message);
  return seen;
}

async function topics() {
  "use workflow";
  const [a1, b, a2, bare] = await Promise.all([receive("a"), receive("b"), receive("a"), receive()]);
  return { a: [a1, a2], b, bare, more: await receive("b", { timeout: 10 }) };
}

async function sender(id: string) {
  "use workflow";
  await Promise.all([send(id, 1), send(id, 2)]);
  await gated("sent");
  await send(id, "end");
}

async function publisher() {
  "use workflow";
  await receive();
  await setEvent("stage", { name: "first", at: new Date(0) });
  await receive();
  await setEvent("stage", "second");
}

async function endless(seen: unknown[]) {
  "use workflow";
  // One receive loses the race in each life, and must take nothing with it.
  const message = await Promise.race([receive(), receive()]);
  if (message === "end") return seen;
  await setEvent("last", message);
  await writeStream("log", message);
  return continueAsNew([...seen, message]);
}

onBothStores(
  "messages and events",
  (store) => {
    const eager = { suspendAfter: 0 };

    test("messages are received once and in the order of the calls, awaited or not", async () => {
      await addWorkers(store, 2, eager);
      const run = await start(inbox, []);
      await Promise.all([...range(80), "end"].map((message) => send(run.id, message)));
      expect(await run.result()).toEqual(range(80));
    });

    test("each topic is a line of its own, and a timeout gives undefined", async () => {
      const run = await start(topics, []);
      await send(run.id, "bare");
      for (const message of ["b1", "a1", "a2"]) await send(run.id, message, { topic: message[0] });
      await addWorker(store);
      expect(await run.result()).toEqual({ a: ["a1", "a2"], b: "b1", bare: "bare", more: undefined });
    });

    test("an idempotencyKey counts once for each run, after its message is received too", async () => {
      await addWorker(store, eager);
      const both = [await start(inbox, []), await start(inbox, [])];
      for (const { id } of both) {
        await send(id, "first", { idempotencyKey: "key" });
        await untilStatus(id, "suspended");
        await send(id, "second", { idempotencyKey: "key" });
        await send(id, "end");
      }
      expect(await Promise.all(both.map((run) => run.result()))).toEqual([["first"], ["first"]]);
    });

    test("sendMany sends all or none", async () => {
      await addWorker(store);
      const [a, b] = [await start(inbox, []), await start(inbox, [])];
      const to = (runId: string, message: unknown, idempotencyKey?: string) => ({ runId, message, idempotencyKey });
      await expect(sendMany([to(a.id, "lost"), to("nobody", "lost")])).rejects.toThrow('There is no run "nobody"');
      await expect(sendMany([to(a.id, "lost", "k"), to(a.id, "lost", "k")])).rejects.toThrow('idempotencyKey "k"');
      await sendMany([]);
      await sendMany([to(a.id, 1, "k"), to(b.id, 2, "k"), to(a.id, 3), to(a.id, "end"), to(b.id, "end")]);
      expect([await a.result(), await b.result()]).toEqual([[1, 3], [2]]);
    });

    test("toForks reaches the run's forks and theirs, and no other message does", async () => {
      await addWorker(store, eager);
      const run = await start(inbox, []);
      const fork = await runs.fork(run.id);
      const family = [run, fork, await runs.fork(fork.id)];
      for (const { id } of family) await untilStatus(id, "suspended");
      await send(run.id, "one");
      await send(fork.id, "forks", { toForks: true });
      await send(run.id, "end", { toForks: true });
      expect(await Promise.all(family.map((member) => member.result()))).toEqual([["one"], ["forks"], ["forks"]]);
    });

    test("a workflow's sends are not repeated by a replay, even if their entries were lost", async () => {
      const first = await addWorker(store);
      const run = await start(inbox, []);
      await start(sender, [run.id], { id: "sender" });
      await gates.reached("sent");
      await first.end(0);
      await store.query("delete from perdure.entries where run_id = 'sender'");
      gates.open("sent");
      await addWorker(store);
      expect(await run.result()).toEqual([1, 2]);
    });

    test("getEvent waits for a value, and gives the latest, after the run's end too", async () => {
      await addWorker(store, eager);
      const run = await start(publisher, []);
      expect(await getEvent(run.id, "stage", { timeout: 10 })).toBeUndefined();
      const [stage, never] = [getEvent(run.id, "stage"), getEvent(run.id, "never")];
      await send(run.id, null);
      expect(await stage).toEqual({ name: "first", at: new Date(0) });
      await send(run.id, null);
      expect(await never).toBeUndefined();
      expect(await getEvent(run.id, "stage", { timeout: 0 })).toBe("second");
    });

    test("continueAsNew loses no message at the seam, and keeps the run's callers, events and streams", async () => {
      await addWorkers(store, 2, eager);
      const run = await start(endless, [[]]);
      const result = run.result();
      for (const n of range(25)) {
        await send(run.id, n, { idempotencyKey: `key ${n}` });
        await send(run.id, "a repeat", { idempotencyKey: "key 0" });
      }
      await send(run.id, "end");
      expect(await result).toEqual(range(25));
      expect(await getEvent(run.id, "last")).toBe(24);
      const log = [];
      for await (const chunk of readStream(run.id, "log")) log.push(chunk);
      expect(log).toEqual(range(25));
      expect(await store.query("select seq from perdure.entries")).toEqual([{ seq: 0 }]);
    });

    test("an endless run can be cancelled at any point", async () => {
      await addWorkers(store, 2, eager);
      for (const n of range(4)) {
        const { id } = await start(endless, [[]]);
        await sendMany(range(20).map((message) => ({ runId: id, message })));
        for await (const chunk of readStream(id, "log")) if (chunk === n) break;
        await getRun(id).cancel();
        await expect(getRun(id).result()).rejects.toMatchObject({ code: "CANCELLED" });
      }
    });
  },
  { worker: false },
);
