import pg from "pg";
import { configure, queues, start } from "perdure";
import { expect, onTestFinished, test, vi } from "vitest";
import { withRuntime } from "../../../runtime/api/launch.js";
import { StepSlots } from "../../../runtime/store/limits/step-slots.js";
import type { Runtime } from "../../../runtime/worker/runtime.js";
import { range } from "../../support/extra-workers.js";
import { onBothStores } from "../../support/stores.js";
import { heap } from "./heap.js";
import { pagesOf } from "./plans.js";
import { full, report, timeout } from "./size.js";

async function call(_tenant: string) {
  "use step";
}
configure(call, { queue: "api", partition: (tenant) => tenant });

async function asking(tenant: string) {
  "use workflow";
  await call(tenant);
}

const median = (values: number[]) => values.toSorted((a, b) => a - b)[values.length >> 1] ?? 0;

onBothStores("steps on a queue", (store) => {
  /** What the worker's exchanges with the queue cost during `work`, in pages. */
  async function costOf({ store: { database, stepSlots } }: Runtime, work: () => Promise<unknown>) {
    const pages = await pagesOf(database, store.schema, async (counting) => {
      const counted = new StepSlots(counting);
      const spy = vi.spyOn(stepSlots, "exchange").mockImplementation((one) => counted.exchange(one));
      await work().finally(() => spy.mockRestore());
    });
    return pages.reduce((sum, count) => sum + count, 0);
  }

  test.runIf(full)(
    "one tenant's backlog takes no memory, and does not hold up another's step",
    { timeout },
    async () => {
      const [count, bytes] = [100_000, 10e6];
      const runtime = await withRuntime(async (own) => own);
      await queues.define("api", { concurrency: 10, partitionRateLimit: { limit: 1, per: "1d" } });
      let tenants = 0;
      const probe = async () => {
        const times: number[] = [];
        const pages: number[] = [];
        for (let round = 0; round < 101; round++) {
          const began = performance.now();
          await asking(`small-${tenants++}`);
          times.push(performance.now() - began);
          pages.push(await costOf(runtime, () => asking(`small-${tenants++}`)));
        }
        return { ms: Number(median(times).toFixed(1)), pages: median(pages) };
      };
      await asking("large");
      const alone = await probe();
      const before = heap();
      for (let done = 0; done < count; done += 1000) {
        await Promise.all(range(Math.min(1000, count - done)).map(() => start(asking, ["large"])));
        await vi.waitFor(() => expect(runtime.worker!.activeRuns.count(null)).toBeLessThanOrEqual(1000), { timeout });
      }
      await vi.waitFor(() => expect(runtime.worker!.activeRuns.count(null)).toBe(0), { timeout });
      const growth = heap() - before;
      const behind = await probe();

      expect((await queues.get("api"))!.steps.queued).toBe(count);
      report(
        `${store.kind}: ${count} waiting steps add ${(growth / 1e6).toFixed(2)} MB; another tenant's run takes ` +
          `${JSON.stringify(alone)} without them, ${JSON.stringify(behind)} with`,
      );
      expect(growth).toBeLessThan(bytes);
      expect(behind.pages).toBeLessThanOrEqual(4 * alone.pages);
    },
  );

  test.runIf(full && store.kind === "postgres")(
    "slots cost the same while a snapshot is held",
    { timeout },
    async () => {
      const [rounds, size] = [20, 1000];
      const runtime = await withRuntime(async (own) => own);
      const rates = { rateLimit: { limit: 1e6, per: 20 }, partitionRateLimit: { limit: 1e6, per: 20 } };
      await queues.define("api", { concurrency: 10, partitionConcurrency: 2, ...rates });
      const dump = new pg.Client(store.database);
      onTestFinished(() => dump.end());
      await dump.connect();
      await dump.query("begin isolation level repeatable read; select 1");

      const perStep: number[] = [];
      for (let round = 0; round < rounds; round++) {
        // Some tenants stay, and others are new in each round.
        const tenant = (n: number) => (n % 2 ? `regular-${n % 10}` : `passing-${round}-${n % 20}`);
        const pages = await costOf(runtime, () => Promise.all(range(size).map((n) => asking(tenant(n)))));
        perStep.push(Math.round(pages / size));
      }
      report(`postgres: pages for each step, by ${size} steps under a held snapshot: ${perStep.join(" ")}`);
      // The indexes gain a level.
      expect(perStep.at(-1)).toBeLessThanOrEqual(1.6 * perStep[1]!);
    },
  );
});
