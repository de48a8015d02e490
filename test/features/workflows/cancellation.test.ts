import {
  CancelledError,
  configure,
  getRun,
  queues,
  receive,
  runs,
  send,
  sleep,
  start,
  step,
  TimeoutError,
} from "perdure";
import { expect, test } from "vitest";
import type { Runtime } from "../../../runtime/worker/runtime.js";
import { eventually, onBothStores, untilStatus } from "../../support/stores.js";
import { gated, gates, mark } from "../../support/step-gates.js";
import { addWorker, addWorkers } from "../../support/extra-workers.js";

/** Undoes the steps that it has seen succeed, last first. */
async function saga(names: string[], fail = false) {
  "use workflow";
  const done = [];
  try {
    for (const name of names) done.push(await gated(name));
    if (fail) throw new Error("Out of stock.");
  } catch (error) {
    for (const name of done.reverse()) await gated(`undo ${name}`);
    throw error;
  }
  return done;
}

async function branches() {
  "use workflow";
  const branch = async (name: string) => {
    try {
      await gated(name);
      await mark(`after ${name}`);
    } finally {
      await mark(`clean ${name}`);
    }
  };
  await Promise.allSettled([branch("a"), branch("b"), receive().finally(() => mark("clean wait"))]);
}

async function oneBranchCleansUp() {
  "use workflow";
  const cleaning = async () => {
    try {
      await mark("work");
    } finally {
      await gated("clean");
    }
  };
  const working = async () => {
    await gated("first");
    await mark("second");
  };
  await Promise.all([cleaning(), working()]);
}

async function preemptible() {
  "use workflow";
  try {
    await step({ name: "long", preemptible: true }, () => gated("long"));
  } finally {
    await mark("cleaned");
  }
}

async function family(depth: number) {
  "use workflow";
  try {
    await (depth === 0 ? receive() : family(depth - 1));
  } finally {
    await mark(`cleaned ${depth}`);
  }
}
configure(family, { id: (depth) => `family ${depth}` });

async function listener() {
  "use workflow";
  return receive();
}

async function guardian(timeout?: number) {
  "use workflow";
  const child = await start(listener, [], { id: "child", timeout });
  try {
    return await child.result();
  } catch (error) {
    return error instanceof TimeoutError ? "timed out" : error instanceof CancelledError ? "cancelled" : "other";
  }
}

async function slowCleanup() {
  "use workflow";
  try {
    await sleep("1d");
  } catch {
    await mark(await listener().then(String));
    return "swallowed";
  }
}
configure(listener, { id: () => "listener" });

async function refundByChild() {
  "use workflow";
  try {
    throw new Error("Out of stock.");
  } finally {
    await mark(String(await listener()));
  }
}

async function quick() {
  "use workflow";
  return mark("quick");
}

const isCancelled = (run: { result(): Promise<unknown> }) =>
  expect(run.result()).rejects.toBeInstanceOf(CancelledError);

onBothStores(
  "cancellation",
  (store) => {
    const eager = { suspendAfter: 0 };

    /** Cancels from the client, and returns when the worker knows. */
    async function cancel(id: string, { worker }: Runtime) {
      await runs.cancel(id);
      await worker!.ownership.poll();
    }

    test("a run that has not begun ends at once, and one that has ended is left alone", async () => {
      const run = await start(quick, []);
      await run.cancel();
      await isCancelled(run);
      await addWorker(store);
      const done = await start(quick, []);
      await done.result();
      await done.cancel();
      expect([await run.status(), await done.status(), gates.arrivals]).toEqual(["cancelled", "completed", ["quick"]]);
    });

    test("during a saga's step: the step finishes and is undone, and the next never starts", async () => {
      const worker = await addWorker(store);
      gates.open("a", "undo a", "undo b");
      const run = await start(saga, [["a", "b", "c"]]);
      await gates.reached("b");
      await cancel(run.id, worker);
      expect(gates.signals.get("b")!.aborted).toBe(false);
      gates.open("b");
      await isCancelled(run);
      expect(gates.arrivals).toEqual(["a", "b", "undo b", "undo a"]);
    });

    test("during a saga's compensation: all of it runs", async () => {
      const worker = await addWorker(store);
      gates.open("a", "b", "undo a");
      const run = await start(saga, [["a", "b"], true]);
      await gates.reached("undo b");
      await cancel(run.id, worker);
      gates.open("undo b");
      await expect(run.result()).rejects.toThrow("Out of stock.");
      expect(gates.arrivals).toEqual(["a", "b", "undo b", "undo a"]);
    });

    test("after a crash in mid-step: the step runs again, so that the saga knows to undo it", async () => {
      const first = await addWorker(store, { lease: 2000 });
      gates.open("a", "undo a", "undo b");
      const run = await start(saga, [["a", "b", "c"]]);
      await gates.reached("b");
      await first.halt();
      await run.cancel();
      gates.open("b");
      await addWorker(store);
      await isCancelled(run);
      expect(gates.arrivals).toEqual(["a", "b", "b", "undo b", "undo a"]);
    });

    test("a crash and a second cancel during compensation don't cut it short", async () => {
      const first = await addWorker(store, { lease: 2000 });
      const run = await start(saga, [["a", "b", "c"]]);
      gates.open("a", "undo b");
      await gates.reached("b");
      await cancel(run.id, first);
      gates.open("b");
      await gates.reached("undo a");
      await first.halt();
      await run.cancel();
      gates.open("undo a");
      await addWorker(store);
      await isCancelled(run);
      expect(gates.arrivals).toEqual(["a", "b", "undo b", "undo a", "undo a"]);
    });

    test("every branch is stopped, and every branch cleans up", async () => {
      const worker = await addWorker(store);
      const run = await start(branches, []);
      await gates.allReached("a", "b");
      await cancel(run.id, worker);
      gates.open("a", "b");
      await isCancelled(run);
      expect(gates.arrivals.toSorted()).toEqual(["a", "b", "clean a", "clean b", "clean wait"]);
    });

    test("while one branch cleans up, another starts nothing new", async () => {
      const worker = await addWorker(store);
      const run = await start(oneBranchCleansUp, []);
      await gates.allReached("clean", "first");
      await cancel(run.id, worker);
      gates.open("first");
      await eventually(async () =>
        expect(await store.query("select 1 from perdure.entries where seq = 1")).toHaveLength(1),
      );
      gates.open("clean");
      await isCancelled(run);
      expect(gates.arrivals).not.toContain("second");
    });

    test("a preemptible step's signal is aborted at once, wherever it runs", async () => {
      await addWorkers(store, 2);
      const run = await start(preemptible, []);
      await gates.reached("long");
      await run.cancel();
      await isCancelled(run);
      expect(gates.signals.get("long")!.reason).toBeInstanceOf(CancelledError);
      expect(gates.arrivals).toEqual(["long", "cleaned"]);
    });

    test.for([0, "1h"] as const)("descendants are cancelled and clean up, suspended after %s", async (suspendAfter) => {
      await addWorkers(store, 2, { suspendAfter });
      await start(family, [2]);
      await untilStatus("family 0", suspendAfter === 0 ? "suspended" : "running");
      await runs.cancel("family 2");
      for (const depth of [2, 1, 0]) await isCancelled(getRun(`family ${depth}`));
      expect(gates.arrivals.toSorted()).toEqual(["cleaned 0", "cleaned 1", "cleaned 2"]);
    });

    test("cleanup can wait for a child, and the run ends as cancelled though it catches the error", async () => {
      await addWorker(store, eager);
      const run = await start(slowCleanup, []);
      await untilStatus(run.id, "suspended");
      await run.cancel();
      await untilStatus("listener", "suspended");
      await run.cancel();
      await send("listener", "refunded");
      await isCancelled(run);
      expect(gates.arrivals).toEqual(["refunded"]);
    });

    test("during compensation by a child: the child is spared", async () => {
      await addWorkers(store, 2, eager);
      const run = await start(refundByChild, []);
      await untilStatus("listener", "suspended");
      await run.cancel();
      await send("listener", "refunded");
      await expect(run.result()).rejects.toThrow("Out of stock.");
      expect(gates.arrivals).toEqual(["refunded"]);
    });

    test("force ends a run at once, with no cleanup", async () => {
      await addWorker(store);
      gates.open("a");
      const run = await start(saga, [["a", "b"]]);
      await gates.reached("b");
      await run.cancel({ force: true });
      await isCancelled(run);
      await eventually(() => expect(gates.signals.get("b")!.aborted).toBe(true));
      expect(gates.arrivals).toEqual(["a", "b"]);
    });

    test("a cancelled family can be resumed, and its old handle gives the new result", async () => {
      await addWorkers(store, 2, eager);
      const run = await start(guardian, []);
      await untilStatus(run.id, "suspended");
      await run.cancel();
      await isCancelled(run);
      await isCancelled(getRun("child"));
      await runs.resume(run.id);
      await send("child", "after all");
      expect(await run.result()).toBe("after all");
    });

    test("a suspended parent wakes and catches its child's cancellation", async () => {
      await addWorkers(store, 2, eager);
      const run = await start(guardian, []);
      await untilStatus(run.id, "suspended");
      await runs.cancel("child");
      expect(await run.result()).toBe("cancelled");
    });

    test("a suspended parent wakes and catches its child's timeout", async () => {
      await addWorkers(store, 2, eager);
      expect(await guardian(400)).toBe("timed out");
      expect(await getRun("child").status()).toBe("failed");
    });

    test("a timeout does not wait for the step at work, and cleanup runs", async () => {
      await addWorker(store);
      const run = await start(preemptible, [], { timeout: 100 });
      await expect(run.result()).rejects.toBeInstanceOf(TimeoutError);
      expect(gates.arrivals.at(-1)).toBe("cleaned");
      const stuck = await start(saga, [["never"]], { timeout: 100 });
      await expect(stuck.result()).rejects.toBeInstanceOf(TimeoutError);
    });

    test("a timeout cancels the run's children", async () => {
      await addWorkers(store, 2, eager);
      const run = await start(family, [1], { timeout: 1000 });
      await expect(run.result()).rejects.toBeInstanceOf(TimeoutError);
      await isCancelled(getRun("family 0"));
    });

    test("a timeout keeps its deadline across a restart", async () => {
      const deadline = async () => (await store.query("select deadline_at from perdure.runs"))[0]!.deadline_at;
      const first = await addWorker(store);
      const run = await start(listener, [], { timeout: 500 });
      await eventually(async () => expect(await deadline()).not.toBeNull());
      const before = await deadline();
      await first.end(0);
      await addWorker(store);
      await expect(run.result()).rejects.toBeInstanceOf(TimeoutError);
      expect(await deadline()).toBe(before);
    });

    test("a timeout does not count time in the queue, before the start or after a suspension", async () => {
      const twoHoursPass = () =>
        store.query(`update perdure.runs set created_at = created_at - 7200000, due_at = due_at - 7200000,
          deadline_at = deadline_at - 7200000`);
      await queues.define("line");
      const run = await start(listener, [], { queue: "line", timeout: "1h" });
      await twoHoursPass();
      await addWorker(store, eager);
      await untilStatus(run.id, "suspended");
      await queues.pause("line");
      await send(run.id, "in time");
      await twoHoursPass();
      await queues.resume("line");
      expect(await run.result()).toBe("in time");
    });
  },
  { worker: false },
);
