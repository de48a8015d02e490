import { getRun, runs } from "perdure";
import { expect, test, vi } from "vitest";
import { operationsOf } from "../../support/read-journal.js";
import type { Program } from "../../support/processes.js";
import { eventually, onBothStores, untilStatus } from "../../support/stores.js";
import { fixture, stepsIn, stuckWorker } from "./start-process.js";

// These tests boot many processes, which takes long on a busy machine.
vi.setConfig({ testTimeout: 180_000 });

// This process has loaded none of the workflows, so it executes none.

const resultOf = (id: string) => getRun(id).result();

async function namesIn(program: Program, id: string) {
  await program.line(new RegExp(`^${id} last `));
  return stepsIn(program, id).map((step) => step.name);
}

onBothStores(
  "after SIGKILL",
  (store) => {
    test("a restarted process goes on with every kind of workflow, and repeats only the steps in flight", async () => {
      const first = await stuckWorker(store, {
        plain: "plain",
        static: "Shop.audit",
        oslo: "Shop.sell@oslo",
        rome: "Shop.sell@rome",
        branching: "branching",
        retrying: "retrying",
        delaying: "delaying",
      });
      await first.kill();
      const second = fixture(store, "worker");

      expect(await resultOf("plain")).toEqual([first.child.pid, second.child.pid, second.child.pid]);
      expect(await Promise.all(["static", "oslo", "rome"].map(resultOf))).toEqual(["north", "Oslo", "Rome"]);
      for (const id of ["plain", "static", "oslo", "rome", "delaying"]) {
        expect(await namesIn(second, id), id).toEqual(["middle", "last"]);
        expect(stepsIn(second, id)[0], id).toEqual(stepsIn(first, id).at(-1));
      }
      expect(await resultOf("branching")).toEqual([true, false, "E_DECLINED", "ERR_INVALID_URL"]);

      // The count of attempts and the delay before the next both outlive the process.
      expect(await resultOf("retrying")).toBe(3);
      await second.line(/^retrying middle/);
      expect(stepsIn(second, "retrying")).toEqual([{ ...stepsIn(first, "retrying")[0], name: "middle", attempt: 3 }]);
      await untilStatus("delaying", "suspended");
      expect(await namesIn(second, "delaying")).toEqual(["middle", "last"]);
      // Its third attempt marks "middle" where the others marked "failing", and with their key.
      const caught = /^perdure: Run "retrying" .* calls the step mark with other arguments .*\n$/;
      for (const { stderr } of [first, second]) expect(stderr).toMatch(caught);
    });

    test("a second live worker takes over without waiting for the lease, as each workflow's settings say", async () => {
      const names = ["plain", "unrecovered", "volatile", "restarting"];
      const first = await stuckWorker(store, Object.fromEntries(names.map((name) => [name, name])), {
        PERDURE_LEASE: "1h",
      });
      const second = fixture(store, "worker");
      await second.line("ready");
      await first.kill();
      const [old, next] = [first.child.pid, second.child.pid];

      expect(await resultOf("plain")).toEqual([old, next, next]);
      expect(await resultOf("restarting")).toEqual([next, next, next]);
      await expect(resultOf("volatile")).rejects.toThrow("is lost, because it has durable: false");
      expect([await operationsOf(store, "restarting"), await operationsOf(store, "volatile")]).toEqual([[], []]);

      const refusal = { code: "INTERRUPTED", message: expect.stringContaining("recover: false") };
      await expect(resultOf("unrecovered")).rejects.toMatchObject(refusal);
      expect(await operationsOf(store, "unrecovered")).toEqual(["mark#1"]);
      expect([stepsIn(second, "unrecovered"), stepsIn(second, "volatile")]).toEqual([[], []]);
      await runs.resume("unrecovered");
      expect(await resultOf("unrecovered")).toEqual([old, next, next]);
    });

    test("a run that keeps killing its process fails, and its neighbours don't", async () => {
      await (await stuckWorker(store, { before: "innocent", poison: "poison", after: "innocent" })).kill();
      for (let recovery = 0; recovery < 2; recovery++) expect(await fixture(store, "worker").exited).toBe("SIGKILL");
      const survivor = fixture(store, "worker");
      await expect(resultOf("poison")).rejects.toMatchObject({ code: "TOO_MANY_RECOVERIES" });
      expect(await Promise.all(["before", "after"].map(resultOf))).toEqual(["unharmed", "unharmed"]);
      expect(stepsIn(survivor, "poison")).toEqual([]);
    });

    test("a parent and its child are interrupted until a worker has their code, and the child is not started anew", async () => {
      const first = fixture(store, "worker", ["parent=parent"], { HANG: "1" });
      const [child] = (await first.line(/ middle /)).split(" ");
      await first.kill();
      await store.relaunch();
      await untilStatus(child, "interrupted");
      await eventually(() => expect(store.logs.join()).toContain('Runs of "plain" are waiting'));
      const second = fixture(store, "worker");
      expect(await resultOf("parent")).toEqual([first.child.pid, second.child.pid, second.child.pid]);
    });
  },
  { worker: false },
);
