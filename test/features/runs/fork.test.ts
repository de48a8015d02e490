import {
  continueAsNew,
  currentStep,
  getEvent,
  now,
  patched,
  queues,
  readStream,
  receive,
  runs,
  send,
  setEvent,
  start,
  uuid,
  writeStream,
} from "perdure";
import { beforeEach, expect, test } from "vitest";
import { eventually, onBothStores, untilStatus } from "../../support/stores.js";
import { collect, loseReply, refused } from "./run-states.js";

let keys: string[];
beforeEach(() => {
  keys = [];
});

async function count(what: string) {
  "use step";
  keys.push(currentStep().idempotencyKey);
  await writeStream("log", `${what} ${keys.length}`);
  return keys.length;
}

async function report() {
  "use workflow";
  const constants = [uuid(), now()];
  const first = await count("first");
  const branch = patched("new") ? "new" : "old";
  await setEvent("stage#1", "early");
  const second = await count("second");
  await setEvent("stage#1", "late");
  await setEvent("end", true);
  return { constants, first, second, branch };
}

async function listener() {
  "use workflow";
  return [await receive(), await receive()];
}

async function parent() {
  "use workflow";
  return [await report(), await report()].map(({ first }) => first);
}

async function endless(round: number): Promise<unknown> {
  "use workflow";
  if (round > 0) return receive();
  await setEvent("origin", "round 0");
  await writeStream("log", "round 0");
  await receive();
  return continueAsNew(1);
}

onBothStores(
  "fork",
  (store) => {
    test("keeps the journal before the operation, with its events and chunks, and does the rest again", async () => {
      await queues.define("held");
      await queues.pause("held");
      const original = await start(report, []);
      const result = await original.result();
      const fork = await runs.fork(original.id, { from: "count#2", queue: "held", partition: "p" });
      expect(await runs.get(fork.id)).toMatchObject({ forkedFrom: original.id, entries: 3, partition: "p" });
      expect(await getEvent(fork.id, "stage#1")).toBe("early");
      expect(await getEvent(fork.id, "end", { timeout: 0 })).toBeUndefined();
      await queues.resume("held");
      expect(await fork.result()).toEqual({ ...result, second: 3 });
      expect(await getEvent(fork.id, "stage#1")).toBe("late");
      expect(await collect(readStream(fork.id, "log"))).toEqual(["first 1", "second 3"]);
      expect(new Set(keys).size).toBe(3);
      expect(await original.result()).toEqual(result);
      expect(await runs.list({ forkedFrom: original.id })).toMatchObject([{ id: fork.id }]);
      expect(await runs.history(fork.id)).toMatchObject([{ kind: "forked" }]);
    });

    test("from any place in the journal, takes the branches that the original took", async () => {
      const original = await start(report, []);
      const { constants } = await original.result();
      const { entries } = (await runs.get(original.id))!;
      for (let from = 0; from <= entries; from++) {
        expect(await (await runs.fork(original.id, { from })).result()).toMatchObject({ constants, branch: "new" });
      }
    });

    test("starts its own children after the fork point", async () => {
      const original = await start(parent, []);
      expect(await original.result()).toEqual([1, 3]);
      const fork = await runs.fork(original.id, { from: "report#2" });
      expect(await fork.result()).toEqual([1, 5]);
      expect(await runs.list({ parent: fork.id })).toHaveLength(1);
    });

    test("toForks reaches forks and their forks, and a message received before the fork counts as received", async () => {
      const original = await start(listener, []);
      await send(original.id, "one", { idempotencyKey: "k" });
      await eventually(async () => expect(await runs.steps(original.id)).toHaveLength(2));
      const fork = await runs.fork(original.id, { from: "receive#2" });
      const second = await runs.fork(fork.id, { from: 1 });
      await send(original.id, "one again", { idempotencyKey: "k", toForks: true });
      await send(original.id, "private");
      await send(original.id, "two", { toForks: true });
      expect(await Promise.all([original, fork, second].map((run) => run.result()))).toEqual([
        ["one", "private"],
        ["one", "two"],
        ["one", "two"],
      ]);
    });

    test("keeps the events and chunks from before a continueAsNew", async () => {
      const original = await start(endless, [0]);
      await untilStatus(original.id, "suspended");
      await send(original.id, "next");
      await send(original.id, "last");
      await original.result();
      const fork = await runs.fork(original.id);
      await send(fork.id, "other");
      expect(await fork.result()).toBe("other");
      expect(await getEvent(fork.id, "origin")).toBe("round 0");
      expect(await collect(readStream(fork.id, "log"))).toEqual(["round 0"]);
    });

    test("goes by no clock in what it keeps, and nor does a fork of a fork", async () => {
      const [plain, continued] = [await start(report, []), await start(endless, [0])];
      await send(continued.id, "next");
      await send(continued.id, "last");
      await Promise.all([plain.result(), continued.result()]);
      for (const table of ["chunks", "notes"]) {
        await store.query(
          `update perdure.${table} set written_at = case when run_id = '${plain.id}' then 0 else 9e12 end`,
        );
      }
      await queues.define("held");
      await queues.pause("held");
      const bare = await runs.fork(plain.id, { queue: "held" });
      const second = await runs.fork((await runs.fork(continued.id, { queue: "held" })).id);
      await runs.cancel([bare.id, second.id], { force: true });
      expect(await collect(readStream(bare.id, "log"))).toEqual([]);
      expect(await getEvent(bare.id, "stage#1")).toBeUndefined();
      expect(await collect(readStream(second.id, "log"))).toEqual(["round 0"]);
      expect(await getEvent(second.id, "origin")).toBe("round 0");
    });

    test("on another version, waits for a worker of that version", async () => {
      const original = await start(report, []);
      await original.result();
      const pinned = await runs.fork(original.id, { from: "count", appVersion: "v2" });
      await (await runs.fork(original.id)).result();
      expect(await pinned.status()).toBe("queued");
      await store.relaunch({ appVersion: "v2" });
      await pinned.result();
      expect(await runs.get(pinned.id)).toMatchObject({ appVersion: "v2", pinnedVersion: "v2" });
    });

    test("happens once when its reply is lost, or its id is given again", async () => {
      await (await start(report, [], { id: "a" })).result();
      await loseReply("forks", "fork");
      const fork = await runs.fork("a");
      expect((await runs.fork("a", { id: fork.id })).id).toBe(fork.id);
      expect(await runs.list({ forkedFrom: "a" })).toHaveLength(1);
    });

    test("bad input leaves nothing behind", async () => {
      await (await start(report, [], { id: "a" })).result();
      await refused(runs.fork("b"), "NOT_FOUND", 'no run "b"');
      await refused(runs.fork("a", { from: "count#3" }), "NOT_FOUND", 'no operation "count#3"');
      await refused(runs.fork("a", { from: 7 }), "NOT_FOUND", "has 6 entries");
      await refused(runs.fork("a", { from: 0.5 }), "INVALID_ARGUMENT", "from in");
      await refused(runs.fork("a", { queue: "q" }), "NOT_FOUND", 'no queue "q"');
      await refused(runs.fork("a", { partition: "p" }), "INVALID_ARGUMENT", "a partition needs one");
      await refused(runs.fork("a", { id: "a" }), "CONFLICT", "exists already");
      await refused(runs.fork("a", { version: "2" } as never), "INVALID_ARGUMENT", 'Did you mean "appVersion"?');
      expect(await runs.list()).toHaveLength(1);
    });
  },
  { suspendAfter: 0, appVersion: "v1" },
);
