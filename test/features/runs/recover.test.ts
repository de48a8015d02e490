import { getRun, runs } from "perdure";
import { expect, test } from "vitest";
import { Program } from "../../support/processes.js";
import { onBothStores } from "../../support/stores.js";
import "./fixtures/held.js";

onBothStores(
  "recover",
  (store) => {
    test("takes the runs of another process before its lease ends, and a watch here follows them", async () => {
      const program = new Program(new URL("fixtures/holder.ts", import.meta.url), [], { ...store.env, HOLD: "1" });
      await program.line("at work");
      expect(await runs.get("held")).toMatchObject({ status: "running", worker: "web-1" });
      expect(await runs.recover(["web-2", "here"])).toEqual([]);

      const seen: string[] = [];
      for await (const change of runs.watch("held")) {
        if (change.type === "history") seen.push(`${change.event.kind}: ${change.event.detail}`);
        if (change.type !== "step" || change.step.status !== "pending" || seen.length > 0) continue;
        // A worker that lives comes back under a new id, and might claim the run again.
        await store.query("update perdure.runs set pinned_version = 'here'");
        expect(await runs.recover("web-1")).toEqual(["held"]);
      }
      expect(seen).toEqual(["interrupted: worker web-1 was given up by runs.recover()", "recovered: by worker here"]);
      expect(await getRun("held").result()).toBe(process.pid);
    });
  },
  { workerId: "here", appVersion: "here" },
);
