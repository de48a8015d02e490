import { receive, sleep, start } from "perdure";
import { expect, test, vi } from "vitest";
import { withRuntime } from "../../../runtime/api/launch.js";
import type { Runtime } from "../../../runtime/worker/runtime.js";
import { eventually, onBothStores } from "../../support/stores.js";
import { range } from "../../support/extra-workers.js";
import { heap } from "./heap.js";
import { full, report, timeout } from "./size.js";

async function sleeper(n: number) {
  "use workflow";
  await (n % 2 ? sleep("30d") : receive("never", { timeout: "30d" }));
}

async function putToSleep({ worker }: Runtime, count: number) {
  for (let done = 0; done < count; done += 1000) {
    await Promise.all(range(Math.min(1000, count - done)).map((n) => start(sleeper, [n])));
    await eventually(() => expect(worker!.activeRuns.count(null)).toBe(0));
  }
}

/** Statements and the rows that they return, counted over renewals of the lease, which slow down with the machine. */
async function idleWork({ store }: Runtime, renewals: number) {
  const { database, workers } = store;
  const renew = vi.spyOn(workers, "renew");
  await eventually(() => expect(renew).toHaveBeenCalled());
  const spies = [vi.spyOn(database, "query"), vi.spyOn(database, "transaction"), vi.spyOn(database, "append")];
  if (database.dialect.name === "postgres") spies.push(vi.spyOn(database.workerSession, "query"));
  await eventually(() => expect(renew.mock.calls.length).toBeGreaterThan(renewals));
  const results = spies.flatMap((spy) => spy.mock.results.map((result) => result.value));
  vi.restoreAllMocks();
  return { statements: results.length, rows: (await Promise.all(results)).flat().length };
}

onBothStores(
  "sleeping runs",
  (store) => {
    test("add nothing to a worker's heap, or to its queries when idle", { timeout }, async () => {
      const [count, bytes, renewals] = full ? [100_000, 10e6, 20] : [1500, 2e6, 3];
      const runtime = await withRuntime(async (own) => own);
      await putToSleep(runtime, 100);
      const few = await idleWork(runtime, renewals);
      const before = heap();
      await putToSleep(runtime, count);
      const growth = heap() - before;
      const many = await idleWork(runtime, renewals);

      const statuses = await store.query("select status, count(*) as runs from perdure.runs group by status");
      expect(statuses).toEqual([{ status: "suspended", runs: count + 100 }]);
      report(
        `${store.kind}: ${count} sleeping runs add ${(growth / 1e6).toFixed(2)} MB; over ${renewals} renewals ` +
          `${JSON.stringify(few)} with 100 asleep, ${JSON.stringify(many)} with all`,
      );
      expect(growth).toBeLessThan(bytes);
      expect(many.statements).toBeLessThan(2 * few.statements);
      expect(many.rows).toBeLessThan(2 * few.rows + 5);
    });
  },
  { suspendAfter: 0 },
);
