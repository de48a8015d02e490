import { getRun, queues, runs } from "perdure";
import { expect, test } from "vitest";
import { inspect } from "../../../runtime/api/runs/previews-for-tools.js";
import { Project } from "../../tools/cli/shell.js";
import { bareWorker, newRun } from "../../store/bare-worker.js";
import { eventually, onBothStores } from "../../support/stores.js";
import { stuckWorker } from "./start-process.js";

const idsWith = async (status) => (await runs.list({ status })).map((run) => run.id).sort();

onBothStores(
  "with no worker to notice",
  (store) => {
    test("the runs of one that was killed are interrupted, in the API and the CLI", async () => {
      const worker = await stuckWorker(store, { stuck: "plain" });
      await (await bareWorker(store, "living")).create(newRun("other"));
      expect(await idsWith("running")).toEqual(["other", "stuck"]);
      await worker.kill();
      await eventually(async () => expect(await getRun("stuck").status()).toBe("interrupted"));
      expect(await runs.get("stuck")).toMatchObject({ status: "interrupted", worker: undefined });
      expect([await idsWith("interrupted"), await idsWith("running")]).toEqual([["stuck"], ["other"]]);
      expect((await runs.list()).map((run) => run.status).sort()).toEqual(["interrupted", "running"]);
      expect(await inspect.counts()).toMatchObject({ interrupted: { count: 1 }, running: { count: 1 } });
      const { stdout } = await new Project(store.env).run("runs", "list", "--status", "interrupted");
      expect(stdout).toMatch(/stuck .*interrupted/);
    });

    test("so are those of one whose lease has ended, until it renews it", async () => {
      await queues.define("line", {});
      const worker = await bareWorker(store, "silent");
      await worker.create({ ...newRun("run"), status: "queued", queue: "line" });
      await store.query("update perdure.runs set status = 'running', worker = 'silent'");
      await store.query("update perdure.workers set renewed_at = 0");
      expect([await idsWith("interrupted"), await queues.get("line")]).toMatchObject([
        ["run"],
        { running: 0, queued: 1 },
      ]);
      await worker.store.workers.renew("silent", "1", 0);
      expect([await idsWith("running"), await queues.get("line")]).toMatchObject([["run"], { running: 1, queued: 0 }]);
    });
  },
  { worker: false },
);
