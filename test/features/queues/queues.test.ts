import { configure, getRun, now, queues, receive, send, start, type StartOptions } from "perdure";
import { expect, test, vi } from "vitest";
import { eventually, onBothStores, untilStatus } from "../../support/stores.js";
import { gated, gates, mark } from "../../support/step-gates.js";
import { addWorker, addWorkers, range } from "../../support/extra-workers.js";

async function quick(name: string) {
  "use workflow";
  return mark(name);
}

async function slow(name: string) {
  "use workflow";
  return gated(name);
}

async function listener() {
  "use workflow";
  return mark(await receive<string>());
}

async function startTime() {
  "use workflow";
  return now().getTime();
}

async function nested(depth: number): Promise<number> {
  "use workflow";
  return depth === 0 ? 0 : 1 + (await nested(depth - 1));
}
configure(nested, { queue: "line" });

const onLine = { queue: "line" };

/** Starts them in order. */
async function enqueue(workflow: typeof quick, names: string[], options: (name: string) => StartOptions = () => ({})) {
  const runs = await Promise.all(names.map((name) => start(workflow, [name], { ...onLine, ...options(name) })));
  return { done: () => Promise.all(runs.map((run) => run.result())) };
}

/** The first letter of a name is its partition. */
const byLetter = (name: string) => ({ partition: name[0] });

function untilLoad(running: number, queued: number) {
  return eventually(async () => expect(await queues.get("line")).toMatchObject({ running, queued }));
}

onBothStores(
  "queues",
  (store) => {
    test("concurrency holds over all workers, and can be changed while runs wait", async () => {
      await queues.define("line", { concurrency: 2 });
      await addWorkers(store, 3);
      const { done } = await enqueue(slow, ["a", "b", "c", "d", "e"]);
      await untilLoad(2, 3);
      await queues.update("line", { concurrency: 4 });
      await untilLoad(4, 1);
      await queues.update("line", { concurrency: 1 });
      gates.open("a", "b");
      await untilLoad(2, 1);
      await queues.update("line", { concurrency: null });
      await untilLoad(3, 0);
      gates.open("c", "d", "e");
      expect(await done()).toEqual(["a", "b", "c", "d", "e"]);
    });

    test("workerConcurrency holds on each worker", async () => {
      await queues.define("line", { workerConcurrency: 2 });
      await enqueue(slow, ["a", "b", "c", "d", "e"]);
      const workers = await addWorkers(store, 2);
      await gates.allReached("a", "b", "c", "d");
      expect(workers.map(({ worker }) => worker!.activeRuns.count("line"))).toEqual([2, 2]);
      await untilLoad(4, 1);
    });

    test("a full partition does not hold up the others", async () => {
      await queues.define("line", { partitionConcurrency: 1 });
      await enqueue(slow, ["a1", "a2", "a3", "b1", "b2"], byLetter);
      await addWorkers(store, 2);
      await gates.allReached("a1", "b1");
      await untilLoad(2, 3);
      gates.open("b1");
      await gates.reached("b2");
      expect(gates.arrivals.toSorted()).toEqual(["a1", "b1", "b2"]);
    });

    test("partitions take turns", async () => {
      await queues.define("line", { concurrency: 1 });
      const { done } = await enqueue(quick, ["a1", "a2", "a3", "b1", "b2", "c1"], byLetter);
      await addWorkers(store, 2);
      await done();
      expect(gates.arrivals).toEqual(["a1", "b1", "c1", "a2", "b2", "a3"]);
    });

    test("a partition is reached beyond 150 that are full", async () => {
      await queues.define("line", { partitionConcurrency: 1 });
      const names = range(300).map((n) => `${n % 150}/${n}`);
      await enqueue(slow, names, (name) => ({ partition: name.split("/")[0] }));
      await addWorker(store);
      await untilLoad(150, 150);
      for (const partition of ["!", "55x", "~"]) {
        expect(await (await start(quick, [partition], { ...onLine, partition })).result()).toBe(partition);
      }
    });

    test("lower priority goes first, then first in, first out", async () => {
      await queues.define("line", { concurrency: 1 });
      const priorities: Record<string, number | undefined> = { a: 5, b: undefined, c: -1, d: 5, e: 0 };
      const { done } = await enqueue(quick, Object.keys(priorities), (name) => ({ priority: priorities[name] }));
      await addWorkers(store, 2);
      await done();
      expect(gates.arrivals).toEqual(["c", "b", "e", "a", "d"]);
    });

    test("five runs a window, three workers, restarts: five start at once, and no window admits six", async () => {
      await queues.define("line", { rateLimit: { limit: 5, per: 400 } });
      const runs = await Promise.all(range(17).map(() => start(startTime, [], onLine)));
      const workers = await addWorkers(store, 3);
      for (const [n, worker] of workers.entries()) {
        await runs[5 * n]!.result();
        await worker.end(1000);
        await addWorker(store);
      }
      const times = (await Promise.all(runs.map((run) => run.result()))).sort();
      for (const n of range(12)) expect(times[n + 5]! - times[n]!).toBeGreaterThanOrEqual(400);
      const firstClaims = await store.query("select claim from perdure.runs order by num limit 5");
      expect(new Set(firstClaims.map((row) => row.claim)).size).toBe(1);
    });

    test("a long backlog on one queue does not hold up a run on another", async () => {
      await queues.define("line", { concurrency: 1 });
      await queues.define("other");
      await enqueue(slow, range(500).map(String));
      await addWorker(store);
      expect(await (await start(quick, ["urgent"], { queue: "other" })).result()).toBe("urgent");
      await untilLoad(1, 499);
    });

    test("with a limit of one, a parent that awaits its child on the same queue finishes", async () => {
      await queues.define("line", { concurrency: 1 });
      await addWorkers(store, 2, { suspendAfter: "1h" });
      expect(await nested(3)).toBe(3);
    });

    test("a suspended run gives up its slot, and then goes ahead of runs that have not begun", async () => {
      await queues.define("line", { concurrency: 1 });
      await addWorker(store, { suspendAfter: 0 });
      const waiting = await start(listener, [], { ...onLine, priority: 9 });
      await untilStatus(waiting.id, "suspended");
      const { done } = await enqueue(slow, ["a", "b"]);
      await gates.reached("a");
      await send(waiting.id, "woken");
      await untilLoad(1, 2);
      gates.open("a", "b");
      await done();
      expect(gates.arrivals).toEqual(["a", "woken", "b"]);
    });

    test("a paused queue starts and wakes nothing, stays paused when defined again, and can be resumed", async () => {
      await queues.define("line");
      await addWorker(store, { suspendAfter: 0 });
      const waiting = await start(listener, [], onLine);
      await untilStatus(waiting.id, "suspended");
      await queues.pause("line");
      await queues.define("line", { concurrency: 3 });
      await send(waiting.id, "woken");
      const { done } = await enqueue(quick, ["new"]);
      await quick("on no queue");
      expect(await queues.list()).toMatchObject([{ name: "line", paused: true, concurrency: 3, queued: 2 }]);
      await queues.resume("line");
      expect([await waiting.result(), ...(await done())]).toEqual(["woken", "new"]);
    });

    test("a worker serves only the queues that it names", async () => {
      await Promise.all([queues.define("line"), queues.define("other")]);
      const { done } = await enqueue(quick, ["a"]);
      await addWorker(store, { queues: ["other"] });
      await (await start(quick, ["b"], { queue: "other" })).result();
      await untilLoad(0, 1);
      await addWorker(store, { queues: ["line"] });
      expect(await done()).toEqual(["a"]);
    });

    test("an enqueued run starts without waiting for a poll", async () => {
      await queues.define("line");
      const runtime = await addWorker(store);
      const after = runtime.clock.after.bind(runtime.clock);
      vi.spyOn(runtime.clock, "after").mockImplementation((delay, callback) =>
        delay > 100 ? () => {} : after(delay, callback),
      );
      // The last poll that was set up before could start one of them, but not all.
      for (const name of ["a", "b", "c"]) expect(await (await start(quick, [name], onLine)).result()).toBe(name);
    });

    test("a delayed run starts no sooner than its time", async () => {
      await addWorker(store);
      const at = new Date(Date.now() + 300);
      const [far, near] = [await start(startTime, [], { delay: "1h" }), await start(startTime, [], { delay: at })];
      expect(await near.result()).toBeGreaterThanOrEqual(at.getTime() - 50);
      expect(await far.status()).toBe("delayed");
    });

    test("dedupe gives the unfinished run, and a new one once that has ended", async () => {
      await addWorkers(store, 2);
      const runs = await Promise.all(range(5).map((n) => start(slow, [`try ${n}`], { dedupe: "key" })));
      expect(new Set(runs.map((run) => run.id)).size).toBe(1);
      expect((await start(quick, ["other workflow"], { dedupe: "key" })).id).not.toBe(runs[0]!.id);
      gates.open("try 0", "again");
      expect(await runs[4]!.result()).toBe("try 0");
      expect(await (await start(slow, ["again"], { dedupe: "key" })).result()).toBe("again");
    });

    test("debounce runs once with the last arguments, and no later than maxWait", async () => {
      const debounce = { key: "key", period: "1h", maxWait: 200 };
      const runs = await Promise.all(["a", "b", "c"].map((name) => start(quick, [name], { debounce })));
      await addWorker(store);
      expect(await Promise.all(runs.map((run) => run.result()))).toEqual(["c", "c", "c"]);
      expect(await (await start(quick, ["d"], { debounce })).result()).toBe("d");
      expect(gates.arrivals).toEqual(["c", "d"]);
    });

    test("each debounced start puts the run off", async () => {
      const first = await start(quick, ["a"], { debounce: { key: "key", period: 0 } });
      await start(quick, ["b"], { debounce: { key: "key", period: "1h" } });
      await addWorker(store);
      await (await start(quick, ["later"], { delay: 20 })).result();
      expect(await first.status()).toBe("delayed");
    });

    test("a queue can be deleted only when it has no unfinished runs", async () => {
      await queues.define("line");
      await start(quick, ["a"], { ...onLine, id: "waiting" });
      await expect(queues.delete("line")).rejects.toThrow(/"line" has unfinished runs, such as "waiting"/);
      await getRun("waiting").cancel();
      await queues.delete("line");
      expect(await queues.get("line")).toBeUndefined();
    });
  },
  { worker: false },
);
