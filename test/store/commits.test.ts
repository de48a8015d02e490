import { start } from "perdure";
import { expect, test } from "vitest";
import { gated, gates } from "../support/step-gates.js";
import { operationsOf } from "../support/read-journal.js";
import { eventually, onBothStores } from "../support/stores.js";
import { bareWorker, entry, newRun } from "./bare-worker.js";

async function twoSteps(name: string) {
  "use workflow";
  await gated("together");
  return gated(name);
}

/** How to make each store refuse the entries of the run "refused", and how to undo that. */
const REFUSALS = {
  postgres: [
    "alter table perdure.entries add constraint refusal check (run_id <> 'refused')",
    "alter table perdure.entries drop constraint refusal",
  ],
  sqlite: [
    "create trigger refusal before insert on perdure.entries when new.run_id = 'refused' begin select raise(abort, 'refusal'); end",
    "drop trigger refusal",
  ],
};

onBothStores(
  "commits",
  (store) => {
    test("of two workers that recover runs together, one owns each, and no earlier owner can write", async () => {
      const [dead, ...rivals] = await Promise.all(["dead", "a", "b"].map((id) => bareWorker(store, id)));
      const ids = Array.from({ length: 20 }, (_, index) => `run ${index}`);
      for (const id of ids) await dead.create(newRun(id));
      const removals = rivals.map((rival) => rival.store.workers.remove("dead", { reason: "died", charged: true }));
      expect((await Promise.all(removals)).flat()).toHaveLength(20);
      const claims = await Promise.all(rivals.map((rival) => rival.claim()));
      const claimed = claims.flat();
      expect(claimed.map((run) => run.id).sort()).toEqual(ids.sort());
      expect(claimed.map((run) => run.recoveries)).toEqual(Array(20).fill(1));

      const { id, epoch } = claimed[0];
      const departure = { kind: "finish", status: "completed", payload: "0" } as const;
      const notes = [{ kind: "event" as const, key: "k", value: "1", version: 1 }];
      for (const extra of [{}, { departure }, { notes }])
        expect(await dead.write({ id, seed: id, epoch: 1, entries: [entry(0, "stale#1")], ...extra })).toBe(false);
      expect(
        await rivals[claims[0].length > 0 ? 0 : 1].write({ id, seed: id, epoch, entries: [entry(0, "own#1")] }),
      ).toBe(true);
      expect(await operationsOf(store, id)).toEqual(["own#1"]);
      expect(await dead.store.journals.status(id)).toBe("running");
      expect(await store.query("select key from perdure.notes")).toEqual([]);
      expect([await dead.create(newRun("late")), await dead.claim()]).toEqual(["worker-gone", []]);
    });

    test("a creation, a write and a claim can each be repeated", async () => {
      const worker = await bareWorker(store, "worker");
      const creations = [];
      for (const seed of ["seed", "seed", "rival"]) creations.push(await worker.create(newRun("run", seed)));
      expect(creations).toEqual(["created", "created", "existing"]);
      const write = { id: "run", seed: "seed", epoch: 1, entries: [entry(0, "a#1"), entry(1, "b#1")] };
      expect([await worker.write(write), await worker.write(write, true)]).toEqual([true, true]);
      expect(write.entries).toMatchObject(await worker.store.journals.read("run", 0));
      await worker.write({ ...write, entries: [], departure: { kind: "hand-back", interrupted: false } });
      const claimed = await worker.claim();
      expect(claimed).toMatchObject([{ id: "run", length: 2 }]);
      expect(await worker.claim(true)).toEqual(claimed);
    });

    test("a write that the store refuses holds up only its own run, which starts nothing until it is stored", async () => {
      const [refuse, allow] = REFUSALS[store.kind];
      await store.query(refuse);
      await store.launch();
      const [a, refused, b] = await Promise.all(["a", "refused", "b"].map((id) => start(twoSteps, [id], { id })));
      await gates.reached("together", 3);
      gates.open("together", "a", "refused", "b");
      expect([await a.result(), await b.result()]).toEqual(["a", "b"]);
      await eventually(() => expect(store.logs).toEqual([expect.stringMatching(/refusal.*Runs wait, and go on/)]));
      expect(gates.count("refused")).toBe(0);
      await store.query(allow);
      expect(await refused.result()).toBe("refused");
      expect(gates.count("together")).toBe(3);
    });
  },
  false,
);
