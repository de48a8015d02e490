import { randomBytes } from "node:crypto";
import {
  configure,
  currentStep,
  getRun,
  queues,
  receive,
  runs,
  send,
  sleep,
  start,
  step,
  type StepOptions,
} from "perdure";
import { beforeEach, expect, test, vi } from "vitest";
import { withRuntime } from "../../../runtime/api/launch.js";
import { awaitedSlots } from "../../../runtime/cli/awaited-slots.js";
import { addWorker, addWorkers, range } from "../../support/extra-workers.js";
import { gates, mark } from "../../support/step-gates.js";
import { eventually, onBothStores, untilStatus } from "../../support/stores.js";

/** The first letter of a name is its partition. */
async function limited(name: string) {
  "use step";
  await gates.pass(name);
  return name;
}
configure(limited, { queue: "api", partition: (name) => name[0] });

async function calling(...names: string[]) {
  "use workflow";
  return Promise.all(names.map((name) => limited(name)));
}

let plan: { options?: StepOptions; body(): unknown };
beforeEach(() => void (plan = { body: () => gates.pass("planned") }));

async function planned() {
  "use workflow";
  return step({ name: "planned", queue: "api", ...plan.options }, () => plan.body());
}

async function withCleanup(name: string) {
  "use workflow";
  try {
    await limited(name);
  } finally {
    await mark(`after ${name}`);
  }
}

async function impatient(name: string) {
  "use workflow";
  await Promise.race([limited(name), receive()]);
}

async function notAwaiting(name: string) {
  "use workflow";
  void limited(name);
}

function untilLoad(running: number, queued: number) {
  return eventually(async () => expect((await queues.get("api"))!.steps).toEqual({ running, queued }));
}

/** Starts a run for each name, and waits until its step is in line, behind one that takes the queue's only slot. */
async function lineUp(...names: string[]) {
  await queues.define("api", { concurrency: 1 });
  for (const [place, name] of ["x", ...names].entries()) {
    await start(withCleanup, [name], { id: name });
    await untilLoad(1, place);
  }
  await gates.reached("x");
}

const begun = () => gates.arrivals.filter((name) => !name.startsWith("after"));

onBothStores("steps on a queue", (store) => {
  /** For what does not depend on the store's SQL. */
  const onOneStore = test.runIf(store.kind === "sqlite");

  /** The simulation has the same on SQLite. */
  const onPostgres = test.runIf(store.kind === "postgres");

  onPostgres("concurrency holds over all workers and counts the queue's runs too", async () => {
    await queues.define("api", { concurrency: 3 });
    await queues.define("jobs", { workerConcurrency: 1 });
    plan.options = { queue: "jobs" };
    await start(planned, [], { queue: "api" });
    await gates.reached("planned");
    await addWorkers(store, 2);
    const names = range(6).map((n) => `a${n}`);
    const started = await Promise.all(
      range(2).map((n) => start(calling, names.slice(3 * n, 3 * n + 3), { queue: "jobs" })),
    );
    await untilLoad(2, 4);
    expect(await queues.get("api")).toMatchObject({ running: 3, queued: 4 });
    const late = await start(withCleanup, ["b"], { queue: "api" });
    gates.open("planned");
    await untilLoad(3, 3);
    expect(await late.status()).toBe("queued");
    gates.open(...names, "b");
    expect((await Promise.all(started.map((run) => run.result()))).flat()).toEqual(names);
    await late.result();
    await untilLoad(0, 0);
  });

  test("partitions take turns, each in the order of its calls", async () => {
    await lineUp("a1", "a2", "a3", "b1", "b2", "c1");
    gates.open("x", "a1", "a2", "a3", "b1", "b2", "c1");
    await gates.reached("a3");
    expect(begun()).toEqual(["x", "a1", "b1", "c1", "a2", "b2", "a3"]);
  });

  onOneStore("a full partition holds up no other, and workerConcurrency holds", async () => {
    await queues.define("api", { partitionConcurrency: 1, workerConcurrency: 2 });
    await start(calling, ["a1", "a2", "b1", "c1"]);
    await untilLoad(2, 2);
    gates.open("b1");
    await gates.reached("c1");
    expect(begun()).toEqual(["a1", "b1", "c1"]);
  });

  test("a run that waits is suspended, keeps its place, and shows what it waits for", async () => {
    await store.relaunch({ suspendAfter: 0 });
    await lineUp("a1", "a2", "a3");
    for (const id of ["a1", "a2", "a3"]) await untilStatus(id, "suspended");
    expect(await runs.steps("a2")).toMatchObject([{ status: "pending", attempts: 1, waitsOnQueue: "api" }]);
    expect(await awaitedSlots((await runs.get("a2"))!)).toBe("api");
    await expect(queues.delete("api")).rejects.toMatchObject({ code: "CONFLICT" });
    gates.open("x", "a1", "a2", "a3");
    await getRun("a3").result();
    expect(begun()).toEqual(["x", "a1", "a2", "a3"]);
  });

  test.for([0, "1m"])("those of cancelled and deleted runs never start, with suspendAfter %s", async (suspendAfter) => {
    await store.relaunch({ suspendAfter });
    await lineUp("a1", "a2", "a3", "a4");
    if (suspendAfter === 0) await untilStatus("a4", "suspended");
    await getRun("a1").cancel();
    await getRun("a2").cancel({ force: true });
    await runs.delete("a3", { force: true });
    await untilStatus("a1", "cancelled");
    const fork = await runs.fork("a4");
    gates.open("x", "a4");
    await Promise.all([fork.result(), getRun("a4").result()]);
    expect(begun()).toEqual(["x", "a4", "a4"]);
    expect(gates.arrivals).toContain("after a1");
    await untilLoad(0, 0);
  });

  onPostgres("a slot that is kept for a run which no worker takes passes on", async () => {
    await store.relaunch({ suspendAfter: 0 });
    await queues.define("jobs");
    await lineUp();
    await start(calling, ["a1"], { queue: "jobs", id: "held" });
    await untilStatus("held", "suspended");
    await queues.pause("jobs");
    gates.open("x", "a1", "a2");
    await untilStatus("held", "queued");
    await calling("a2");
    await queues.resume("jobs");
    await getRun("held").result();
    expect(begun()).toEqual(["x", "a2", "a1"]);
  });

  onPostgres("a dead worker's slots come free, and a cancel waits only for the step that was cut off", async () => {
    await store.relaunch({ worker: false });
    await queues.define("api", { concurrency: 1 });
    const worker = await addWorker(store, { workerId: "doomed" });
    const run = await start(calling, ["a1", "a2", "a3"]);
    await gates.reached("a1");
    await worker.halt();
    await runs.recover(["doomed"]);
    await run.cancel();
    await addWorker(store);
    await gates.reached("a1", 2);
    gates.open("a1");
    await untilStatus(run.id, "cancelled");
    expect(begun()).toEqual(["a1", "a1"]);
  });

  test("a paused queue starts no step, and waiting uses up none of the timeout", async () => {
    await queues.define("api");
    await queues.pause("api");
    plan = { options: { timeout: 50 }, body: () => currentStep().attempt };
    const run = await start(planned, []);
    await untilLoad(0, 1);
    await sleep(100);
    await queues.resume("api");
    expect(await run.result()).toBe(1);
  });

  onOneStore("an attempt that has timed out keeps its slot until its function ends", async () => {
    await queues.define("api", { concurrency: 1 });
    plan.options = { timeout: 10, retries: 1, retryDelay: 0 };
    const run = await start(planned, []);
    await untilLoad(1, 1);
    expect(begun()).toEqual(["planned"]);
    gates.open("planned");
    await run.result();
    expect(begun()).toEqual(["planned", "planned"]);
  });

  onOneStore("steps on their run's own queue use its slot, one at a time", async () => {
    await queues.define("api", { concurrency: 1, partitionConcurrency: 1 });
    const run = await start(calling, ["a1", "b1"], { queue: "api", partition: "a" });
    await untilLoad(1, 1);
    gates.open("a1", "b1");
    expect(await run.result()).toEqual(["a1", "b1"]);
  });

  test("called from a step or from outside it takes a slot too, which may be its caller's", async () => {
    await lineUp();
    plan = { options: { queue: undefined }, body: () => limited("a1") };
    const calls = [planned(), limited("b1")];
    await untilLoad(1, 2);
    gates.open("x", "a1", "b1", "a2", "b2");
    expect(await Promise.all(calls)).toEqual(["a1", "b1"]);
    plan = {
      options: { partition: "a" },
      body: () => step("between", () => Promise.all([limited("a2"), limited("b2")])),
    };
    expect(await planned()).toEqual(["a2", "b2"]);
    await untilLoad(0, 0);
  });

  onOneStore("one that is called from a step leaves the line when its caller times out", async () => {
    await lineUp();
    plan = { options: { queue: undefined, timeout: 50 }, body: () => limited("a1") };
    await expect(planned()).rejects.toMatchObject({ code: "TIMEOUT" });
    await untilLoad(1, 0);
  });

  onOneStore(
    "one that its run does not wait for runs if a slot is free, and is otherwise dropped with a warning",
    async () => {
      await lineUp();
      const racing = await start(impatient, ["a1"]);
      await untilLoad(1, 1);
      await send(racing.id, "give up");
      await racing.result();
      await notAwaiting("a2");
      await eventually(() => expect(store.logs).toEqual([1, 2].map(() => expect.stringContaining("never will"))));
      gates.open("x");
      await untilLoad(0, 0);
      await notAwaiting("a3");
      await gates.reached("a3");
      expect(begun()).toEqual(["x", "a3"]);
    },
  );

  onOneStore("a run gives up the slot of its own queue to one that is ahead of it in the step's line", async () => {
    await store.relaunch({ suspendAfter: 0 });
    await queues.define("jobs", { concurrency: 1 });
    await queues.define("api", { concurrency: 1 });
    await queues.pause("api");
    await start(calling, ["a1"], { queue: "jobs", id: "first" });
    await untilStatus("first", "suspended");
    await store.relaunch({ suspendAfter: "1h" });
    const second = await start(calling, ["a2"], { queue: "jobs" });
    await untilLoad(0, 2);
    gates.open("a1", "a2");
    await queues.resume("api");
    await second.result();
    expect(begun()).toEqual(["a1", "a2"]);
  });

  onOneStore("a shutdown does not wait for slots, and the line goes on after it", async () => {
    await lineUp("a1");
    await store.relaunch();
    gates.open("x", "a1");
    await Promise.all([getRun("x").result(), getRun("a1").result()]);
    expect(gates.count("a1")).toBe(1);
  });

  onOneStore("a step that keeps the last slot while it awaits a run is warned of", async () => {
    await queues.define("api", { concurrency: 1 });
    const { clock } = await withRuntime(async (runtime) => runtime);
    const after = clock.after.bind(clock);
    vi.spyOn(clock, "after").mockImplementation((delay, ...rest) => after(delay === 10_000 ? 0 : delay, ...rest));
    plan.body = () => calling("a1");
    await start(planned, []);
    await untilLoad(1, 1);
    await eventually(() => expect(store.logs).toEqual([expect.stringContaining("Await it in the workflow instead")]));
  });

  onPostgres("the longest names fit", async () => {
    const [id, queue, partition] = range(3).map(() => randomBytes(512).toString("hex"));
    await queues.define(queue, { partitionRateLimit: { limit: 1, per: "1s" } });
    plan = { options: { queue, partition }, body: () => "done" };
    expect(await (await start(planned, [], { id })).result()).toBe("done");
  });

  onOneStore("what is wrong with its options fails it by name, before it runs", async () => {
    await queues.define("api");
    await queues.define("keys", { concurrency: 1, exclusive: true });
    const cases: [StepOptions, string][] = [
      [{ partition: () => JSON.parse("{") }, "The partition function of step planned threw"],
      [{ partition: () => 7 as never }, "partition function of step planned gives must be a string"],
      [{ partition: () => Promise.reject("late") as never }, "but it is a promise"],
      [{ queue: undefined, partition: "a" }, "Step planned has a partition, but no queue"],
      [{ queue: "keys" }, 'Step planned#1 is on the queue "keys", which is exclusive'],
    ];
    for (const [options, message] of cases) {
      plan.options = { retries: 3, ...options };
      await expect(planned()).rejects.toThrow(message);
    }
    await store.relaunch({ worker: false });
    await expect(limited("a")).rejects.toMatchObject({ code: "WRONG_CONTEXT" });
    expect(gates.arrivals).toEqual([]);
  });
});
