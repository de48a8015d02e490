import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { getRun } from "perdure";
import { beforeEach, expect, test } from "vitest";
import { eventually, onBothStores } from "../../support/stores.js";
import { output } from "./fixtures/workflows.js";
import { fixture, stepsIn, stuckWorker } from "./start-process.js";

// This process has loaded the workflows, and is the second worker.
let here: string[];
beforeEach(() => {
  here = [];
  output.write = (line) => void here.push(line);
});

onBothStores(
  "leases",
  (store) => {
    test("a step that lasts several leases is not taken over", async () => {
      const lease = 1500;
      await stuckWorker(store, { long: "plain" }, { PERDURE_LEASE: `${lease}ms`, PERDURE_WORKER_ID: "owner" });
      await store.launch({ workerId: "second" });
      await eventually(async () => {
        const [second] = await store.query<{ age: number }>(
          "select renewed_at - started_at as age from perdure.workers where name = 'second'",
        );
        expect(second.age).toBeGreaterThan(3 * lease);
      });
      expect(here).toEqual([]);
      expect(await store.query("select status, epoch from perdure.runs")).toEqual([{ status: "running", epoch: 1 }]);
    });

    test("a frozen worker loses its run, and once it thaws can neither write nor go on", async () => {
      const thaw = join(store.folder, "thaw");
      const frozen = fixture(store, "worker", ["run=freezing"], { PERDURE_LEASE: "500ms", THAW: thaw });
      await frozen.line("frozen");
      await store.launch();
      expect(await getRun("run").result()).toEqual([process.pid, process.pid]);
      const stored = () =>
        Promise.all(["entries", "runs"].map((table) => store.query(`select * from perdure.${table}`)));
      const before = await stored();

      writeFileSync(thaw, "");
      await eventually(() => expect(frozen.stderr).toContain("This worker was taken for dead"));
      await eventually(async () => expect(await store.query("select id from perdure.workers")).toHaveLength(2));
      expect(await stored()).toEqual(before);
      expect(stepsIn(frozen, "run")).toEqual([]);
    });
  },
  false,
);
