import {
  configure,
  continueAsNew,
  getRun,
  queues,
  receive,
  runs,
  send,
  sleep,
  start,
  type StartOptions,
} from "perdure";
import { launchTest } from "perdure/testing";
import { expect, onTestFinished, test } from "vitest";
import { withRuntime } from "../../../runtime/api/launch.js";
import { awaitedSlots } from "../../../runtime/cli/awaited-slots.js";
import { addWorker } from "../../support/extra-workers.js";
import { gated, gates, mark } from "../../support/step-gates.js";
import { eventually, onBothStores, untilStatus } from "../../support/stores.js";

const ONE_PER_KEY = { partitionConcurrency: 1, exclusive: true };

async function holding(name: string, rounds = 1): Promise<void> {
  "use workflow";
  await mark(name);
  await receive();
  if (rounds > 1) await continueAsNew(name, rounds - 1);
}

async function quick(name: string) {
  "use workflow";
  return mark(name);
}

async function slow(name: string) {
  "use workflow";
  return gated(name);
}

/** The first letter of a name is its key. */
function enqueue(workflow: (name: string) => Promise<unknown>, name: string, options?: StartOptions) {
  return start(workflow, [name], { id: name, queue: "keys", partition: name[0], ...options });
}

/** Awaits a chain of children, each on the key given, or on no queue for "-". */
async function chain(keys: string[]): Promise<string> {
  "use workflow";
  const [partition, ...rest] = keys;
  if (!partition) return "end";
  return (await start(chain, [rest], partition === "-" ? {} : { queue: "keys", partition })).result();
}

async function onKeys(): Promise<string> {
  "use workflow";
  return "child";
}
configure(onKeys, { queue: "keys" });

async function parent(how: "awaits" | "races") {
  "use workflow";
  if (how === "races") return Promise.race([onKeys(), sleep("1m").then(() => "later")]);
  return (await Promise.allSettled([onKeys(), onKeys()])).map((one) => one.status === "rejected" && one.reason.code);
}

async function refunding() {
  "use workflow";
  try {
    await mark("child began");
    await receive();
    await mark("child went on");
  } finally {
    await gated("refund");
  }
}

async function withChild(_name: string) {
  "use workflow";
  await (await start(refunding, [], { id: "child" })).result();
}

/** Shows that the dispatcher has looked at the queue since all that came before. */
async function passOther(name: string) {
  await (await enqueue(quick, name)).result();
}

onBothStores(
  "an exclusive queue",
  (store) => {
    /** The simulation has the same on SQLite. */
    const onPostgres = test.runIf(store.kind === "postgres");

    /** For what does not depend on the store's SQL. */
    const onOneStore = test.runIf(store.kind === "sqlite");

    onPostgres.for([ONE_PER_KEY, { ...ONE_PER_KEY, concurrency: 2 }])(
      "a run keeps its key while it waits and continues as new, with %o",
      async (limits) => {
        await queues.define("keys", limits);
        await start(holding, ["a1", 2], { id: "a1", queue: "keys", partition: "a" });
        await untilStatus("a1", "suspended");
        await enqueue(quick, "a2");
        await enqueue(quick, "a3", { priority: -1 });
        await enqueue(quick, "a4", { delay: "1h" });
        const last = await enqueue(quick, "a5");
        await passOther("b1");
        await send("a1", "next");
        await gates.reached("a1", 2);
        await passOther("b2");
        await send("a1", "end");
        await last.result();
        expect(gates.arrivals).toEqual(["a1", "b1", "a1", "b2", "a3", "a2", "a5"]);
      },
    );

    onPostgres("the runs that have all of its slots are still woken", async () => {
      await queues.define("keys", { concurrency: 1, exclusive: true });
      await start(holding, ["a1", 2], { id: "a1", queue: "keys" });
      await untilStatus("a1", "suspended");
      const other = await enqueue(quick, "b1");
      for (const message of ["next", "end"]) await send("a1", message);
      await other.result();
      expect(gates.arrivals).toEqual(["a1", "a1", "b1"]);
    });

    onPostgres("a run keeps its key through a crash and a stall, and a resumed one waits for it", async () => {
      await store.relaunch({ worker: false });
      await queues.define("keys", ONE_PER_KEY);
      const worker = await addWorker(store, { workerId: "doomed" });
      await enqueue(slow, "a1");
      await enqueue(holding, "a2", { priority: 1 });
      await gates.reached("a1");
      await worker.halt();
      await runs.recover(["doomed"]);
      await store.query("update perdure.runs set status = 'stalled', pinned_version = 'other' where id = 'a1'");
      await store.relaunch({ suspendAfter: 0 });
      await passOther("b1");
      await getRun("a1").cancel();
      await untilStatus("a2", "suspended");
      await store.query("update perdure.runs set pinned_version = null where id = 'a1'");
      await runs.resume("a1");
      await passOther("b2");
      gates.open("a1");
      await send("a2", "end");
      await getRun("a1").result();
      expect(gates.arrivals).toEqual(["a1", "b1", "a2", "b2", "a1"]);
    });

    test("the key covers a child's clean-up, and the child that is resumed with its parent", async () => {
      await queues.define("keys", ONE_PER_KEY);
      const first = await enqueue(withChild, "a1");
      await enqueue(holding, "a2");
      await gates.reached("child began");
      await first.cancel();
      await untilStatus("a1", "cancelled");
      await passOther("b1");
      expect(await getRun("a2").status()).toBe("queued");
      gates.open("refund");
      await gates.reached("a2");

      await runs.resume("a1");
      await send("child", "go on");
      await passOther("b2");
      expect(gates.arrivals).not.toContain("child went on");
      await send("a2", "end");
      await first.result();
    });

    onOneStore("a run that has timed out keeps its key while its step is still at work", async () => {
      await queues.define("keys", ONE_PER_KEY);
      const first = await enqueue(slow, "a1", { timeout: "1h" });
      await gates.reached("a1");
      const { worker } = await withRuntime(async (runtime) => runtime);
      const [execution] = worker!.activeRuns.all;
      execution.run.deadlineAt = 0;
      execution.wake();
      await eventually(() => expect(gates.signals.get("a1")!.aborted).toBe(true));
      const second = await enqueue(quick, "a2");
      await passOther("b1");
      expect(await second.status()).toBe("queued");
      gates.open("a1");
      await expect(first.result()).rejects.toMatchObject({ code: "TIMEOUT" });
      await second.result();
    });

    test("no run overtakes one that this worker can't execute", async () => {
      await queues.define("keys", ONE_PER_KEY);
      const first = await start("notLoaded", [], { queue: "keys", partition: "a" });
      const second = await enqueue(quick, "a2");
      await passOther("b1");
      expect(await second.status()).toBe("queued");
      await first.cancel();
      await second.result();
    });

    test("turning it on covers the runs that have begun, and turning it off frees their slots", async () => {
      await queues.define("keys", { partitionConcurrency: 1 });
      await enqueue(holding, "a1");
      await untilStatus("a1", "suspended");
      await queues.update("keys", { exclusive: true });
      const second = await enqueue(quick, "a2");
      await passOther("b1");
      expect(await second.status()).toBe("queued");
      expect(await awaitedSlots((await runs.get("a2"))!)).toBe("keys (kept by a1)");
      await expect(queues.update("keys", { partitionConcurrency: null })).rejects.toThrow("no limit on its slots");
      await queues.update("keys", { exclusive: false });
      await second.result();
    });

    test("children and grandchildren that need the key of the run that awaits them fail", async () => {
      await queues.define("keys", ONE_PER_KEY);
      expect(await (await start(parent, ["awaits"], { queue: "keys" })).result()).toEqual(["CONFLICT", "CONFLICT"]);
      await expect(chain(["a", "-", "b", "a"])).rejects.toThrow(
        'a slot of the exclusive queue "keys" for partition "a"',
      );
      expect(await chain(["a", "-", "b", "c"])).toBe("end");
    });

    onOneStore("of two runs that each await the other's key, one gets an error and one goes on", async () => {
      await queues.define("keys", ONE_PER_KEY);
      await queues.pause("keys");
      const both = await Promise.all(
        ["ab", "ba"].map(([partition, other]) => start(chain, [[other]], { queue: "keys", partition })),
      );
      await queues.resume("keys");
      const results = await Promise.all(both.map((run) => run.result().catch((error) => error.code)));
      expect(results.toSorted()).toEqual(["CONFLICT", "end"]);
    });

    test("to the first release it looks paused, and that release's pause and resume still work", async () => {
      const stored = async () => {
        const [{ paused }] = await store.query("select paused from perdure.queues");
        return [Boolean(paused), (await queues.get("keys"))!.paused];
      };
      await queues.define("keys", ONE_PER_KEY);
      expect(await stored()).toEqual([true, false]);
      await store.query("update perdure.queues set name = name, paused = true");
      await queues.define("keys", { partitionRateLimit: { limit: 1, per: "1s" } });
      expect(await stored()).toEqual([true, true]);
      await store.query("update perdure.queues set name = name, paused = false");
      expect(await stored()).toEqual([true, false]);

      const { id } = await enqueue(quick, "a1", { delay: "1h" });
      const snapshot = await runs.export(id);
      await runs.delete(id, { force: true });
      await queues.define("keys");
      expect(await stored()).toEqual([false, false]);
      await queues.delete("keys");
      await runs.import(snapshot);
      await eventually(async () => expect(await stored()).toEqual([true, false]));
    });
  },
  { suspendAfter: 0 },
);

test("in the test kit a deadlock is found too, and a wait with a time limit is only warned of", async () => {
  const warnings: string[] = [];
  const kit = await launchTest({
    logger: { debug() {}, info() {}, warn: (text) => void warnings.push(text), error: console.error },
  });
  onTestFinished(() => kit.close());
  await queues.define("keys", ONE_PER_KEY);
  await expect(chain(["a", "-", "a"])).rejects.toMatchObject({ code: "CONFLICT" });
  const run = await start(parent, ["races"], { queue: "keys" });
  await eventually(() => expect(warnings.at(-1)).toContain("may never begin"));
  expect(await run.result()).toBe("later");
  const [child] = await runs.list({ parent: run.id });
  expect(await getRun(child.id).result()).toBe("child");
});
