import { setTimeout } from "node:timers/promises";
import { getRun, queues, receive, start, TimeoutError } from "perdure";
import { expect, test } from "vitest";
import { onBothStores, untilStatus } from "../../support/stores.js";
import { gates, mark } from "../../support/step-gates.js";
import { addWorker, addWorkers, range } from "../../support/extra-workers.js";

let [busy, most] = [0, 0];

async function occupy(n: number) {
  "use step";
  most = Math.max(most, ++busy);
  await setTimeout(1);
  busy--;
  return n;
}

async function job(n: number) {
  "use workflow";
  return occupy(n);
}

async function quick(name: string) {
  "use workflow";
  return mark(name);
}

async function listener() {
  "use workflow";
  return receive();
}

async function guardian() {
  "use workflow";
  const child = await start(listener, [], { id: "child", queue: "line", timeout: 20 });
  return child.result().catch((error) => error instanceof TimeoutError);
}

onBothStores(
  "under pressure",
  (store) => {
    test("500 runs on one partition with a limit of 3, three workers, a restart midway: never more than 3", async () => {
      most = 0;
      await queues.define("line", { partitionConcurrency: 3 });
      const runs = await Promise.all(range(500).map((n) => start(job, [n], { queue: "line", partition: "all" })));
      const workers = await addWorkers(store, 3);
      await runs[250]!.result();
      await Promise.all(workers.map((worker) => worker.end(30_000).then(() => addWorker(store))));
      expect(await Promise.all(runs.map((run) => run.result()))).toEqual(range(500));
      expect(most).toBe(3);
    });

    test("a run on one queue starts before most of a backlog on another that has no limit", async () => {
      await Promise.all(["backlog", "other"].map((name) => queues.define(name)));
      await Promise.all(range(1500).map((n) => start(quick, [`${n}`], { queue: "backlog" })));
      const urgent = await start(quick, ["urgent"], { queue: "other" });
      const worker = await addWorker(store);
      expect(await urgent.result()).toBe("urgent");
      await worker.halt();
      expect(gates.arrivals.indexOf("urgent")).toBeLessThan(750);
    });

    test("a child times out only once its parent is suspended, and the parent wakes and catches it", async () => {
      await queues.define("line");
      await queues.pause("line");
      await addWorkers(store, 2, { suspendAfter: 0 });
      const parent = await start(guardian, []);
      await untilStatus(parent.id, "suspended");
      await queues.resume("line");
      expect(await parent.result()).toBe(true);
      expect(await getRun("child").status()).toBe("failed");
    });
  },
  { worker: false },
);
