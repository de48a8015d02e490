import { randomInt } from "node:crypto";
import { setTimeout } from "node:timers/promises";
import {
  configure,
  currentStep,
  getEvent,
  getRun,
  now,
  readStream,
  receive,
  send,
  setEvent,
  sleep,
  start,
  writeStream,
} from "perdure";
import { expect, test } from "vitest";
import { sql } from "../../../runtime/store/sql.js";
import type { Runtime } from "../../../runtime/worker/runtime.js";
import { eventually, onBothStores, untilStatus } from "../../support/stores.js";
import { gated, gates, mark } from "../../support/step-gates.js";
import { addWorker, addWorkers, range } from "../../support/extra-workers.js";

async function napper() {
  "use workflow";
  await mark("before");
  const from = now().getTime();
  await sleep(300);
  return now().getTime() - from;
}

async function flaky() {
  "use step";
  const { attempt } = currentStep();
  if (attempt === 1) throw new Error("Not yet.");
  return attempt;
}
configure(flaky, { retries: 1, retryDelay: 300 });

async function retrier() {
  "use workflow";
  return flaky();
}

async function listener() {
  "use workflow";
  return receive();
}

async function parent() {
  "use workflow";
  const child = await start(listener, [], { id: "child" });
  return `child got ${await child.result()}`;
}

async function rounds() {
  "use workflow";
  for (let round = 0; ; round++) {
    await setEvent("round", round);
    const message = await Promise.race([receive(), sleep(round < 2 ? 150 : "1h")]);
    if (message) return { round, message };
  }
}

async function untilDeadline() {
  "use workflow";
  const from = now().getTime();
  const deadline = sleep(600).then(() => "deadline");
  const seen = [];
  for (;;) {
    const next = await Promise.race([receive<string>(), deadline]);
    if (next === "deadline") return { seen, took: now().getTime() - from };
    seen.push(next);
  }
}

async function lateListener() {
  "use workflow";
  const first = await receive({ timeout: 200 });
  await gated("between");
  return [first, await receive({ timeout: 0 })];
}

async function relay(count: number) {
  "use workflow";
  const seen = [];
  for (let n = 0; n < count; n++) {
    seen.push(await receive());
    await setEvent(`got ${n}`, n);
    await writeStream("echo", n);
  }
  return seen;
}

async function follower(id: string, count: number) {
  "use workflow";
  const seen = [];
  for (let n = 0; n < count; n++) seen.push(await getEvent(id, `got ${n}`));
  return seen;
}

async function reader(id: string) {
  "use workflow";
  const seen = [];
  for await (const chunk of readStream(id, "echo")) seen.push(chunk);
  return seen;
}

async function awaiter(id: string) {
  "use workflow";
  return getRun(id).result();
}

/** Has the workers look for idle runs far more often than they would, so that suspensions meet what wakes them. */
async function whileRestless<T>(workers: Runtime[], work: () => Promise<T>) {
  const timer = setInterval(() => workers.forEach(({ worker }) => worker!.activeRuns["checkIdle"]()), 2);
  return work().finally(() => clearInterval(timer));
}

onBothStores(
  "suspension",
  (store) => {
    const eager = { suspendAfter: 0 };

    /** The run is put to sleep by one worker, which then leaves. */
    async function leftAsleep<T>(workflow: () => Promise<T>) {
      const first = await addWorker(store, eager);
      const run = await start(workflow, []);
      await eventually(async () => {
        const rows = await store.query(sql`select 1 from perdure.runs where id = ${run.id} and epoch >= 2`);
        expect(rows).toHaveLength(1);
      });
      await first.end(1000);
      return run;
    }

    test("a timer wakes a run on another worker, and no step runs again", async () => {
      const run = await leftAsleep(napper);
      await addWorker(store, eager);
      expect(await run.result()).toBeGreaterThanOrEqual(300);
      expect(gates.arrivals).toEqual(["before"]);
    });

    test("a retry's delay wakes a run on another worker, at its next attempt", async () => {
      const run = await leftAsleep(retrier);
      await addWorker(store, eager);
      expect(await run.result()).toBe(2);
    });

    test("a message wakes a child, and its end wakes the parent, though no worker was there for the send", async () => {
      const first = await addWorker(store, eager);
      const run = await start(parent, []);
      await Promise.all([untilStatus(run.id, "suspended"), untilStatus("child", "suspended")]);
      expect(first.worker!.activeRuns.has(run.id)).toBe(false);
      await first.end(1000);
      await send("child", "this");
      await addWorker(store, eager);
      expect(await run.result()).toBe("child got this");
    });

    test("a receive raced against a sleep in a loop: the current round gets the message", async () => {
      const first = await addWorker(store, eager);
      const run = await start(rounds, []);
      await eventually(async () => expect(await getEvent(run.id, "round")).toBe(2));
      await untilStatus(run.id, "suspended");
      await first.end(1000);
      await addWorker(store, eager);
      await send(run.id, "late");
      expect(await run.result()).toEqual({ round: 2, message: "late" });
    });

    test("one sleep raced in every round fires once, at its first deadline", async () => {
      const run = await start(untilDeadline, []);
      await send(run.id, "a");
      await send(run.id, "b");
      const first = await addWorker(store, eager);
      const entries = () => store.query(sql`select kind from perdure.entries where run_id = ${run.id} order by seq`);
      await eventually(async () => expect((await entries()).length).toBeGreaterThanOrEqual(2));
      await first.end(1000);
      // Sent after the deadline, with no worker there: had the sleep begun again, this would come first.
      await setTimeout(650);
      await send(run.id, "too late");
      await addWorker(store, eager);
      const { seen, took } = await run.result();
      expect(seen).toEqual(["a", "b"]);
      expect(took).toBeGreaterThanOrEqual(600);
      expect((await entries()).map((entry) => entry.kind)).toEqual(["wait", "wait", "sleep"]);
    });

    test("a wait times out, the message comes late, then a crash: the message is still there", async () => {
      const first = await addWorker(store, eager);
      const run = await start(lateListener, []);
      await gates.reached("between");
      await send(run.id, "late");
      await first.halt();
      gates.open("between");
      await addWorker(store, eager);
      expect(await run.result()).toEqual([undefined, "late"]);
    });

    test("no message, event, chunk or end is missed by a run that is going to sleep", async () => {
      const workers = await addWorkers(store, 3, eager);
      const count = 6;
      const play = async () => {
        const source = await start(relay, [count]);
        const others = await Promise.all([
          start(follower, [source.id, count]),
          start(reader, [source.id]),
          start(awaiter, [source.id]),
        ]);
        for (const n of range(count)) {
          await setTimeout(randomInt(20));
          await send(source.id, n);
          await getEvent(source.id, `got ${n}`);
        }
        return Promise.all([source, ...others].map((run) => run.result()));
      };
      const results = await whileRestless(workers, () => Promise.all(range(8).map(play)));
      expect(results.flat()).toEqual(range(32).map(() => range(count)));
      expect(await store.query("select 1 from perdure.runs where epoch > 2")).not.toEqual([]);
      expect(store.logs).toEqual([]);
    });

    test("no cancellation is missed by a run that is going to sleep", async () => {
      const workers = await addWorkers(store, 3, eager);
      const play = async () => {
        await setTimeout(randomInt(300));
        const run = await start(listener, []);
        await setTimeout(randomInt(40));
        await run.cancel();
        await expect(run.result()).rejects.toMatchObject({ code: "CANCELLED" });
      };
      await whileRestless(workers, () => Promise.all(range(40).map(play)));
      expect(await store.query("select * from perdure.waits")).toEqual([]);
    });
  },
  { worker: false },
);
