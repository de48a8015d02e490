// A store that has gone back in time, made by hand. `npm run test:servers` and `npm run chaos` promote real standbys.
import { queues, runs, start } from "perdure";
import { expect, test } from "vitest";
import { gated, gates } from "../support/step-gates.js";
import { LEDGER, moveMoney } from "./postgres-faults/fixtures/ledger.js";
import { eventually, onBothStores, untilStatus } from "../support/stores.js";
import { bareWorker, entry, newRun } from "./bare-worker.js";

async function oneStep() {
  "use workflow";
  return await gated("step");
}

const FINISH = { kind: "finish", status: "completed", payload: "0" } as const;

onBothStores(
  "a store that forgets",
  (store) => {
    test("takes nothing that follows entries it lacks, nor anything from a worker without a witness", async () => {
      const worker = await bareWorker(store, "worker");
      for (const id of ["run", "other"]) await worker.create(newRun(id));
      const run = { id: "run", seed: "run", epoch: 1 };
      const notes = [{ kind: "event" as const, key: "k", value: "1", version: 1 }];
      const expectRefusals = async (length: number, staleness: string) => {
        const entries = [entry(length, "a#1")];
        const shapes = [
          { entries },
          { entries, departure: FINISH },
          { entries: [], calls: "{}" },
          { entries: [], notes },
        ];
        const bystander = { id: "other", seed: "other", epoch: 1, entries: [] };
        for (const write of shapes.map((shape) => ({ ...run, length, ...shape }))) {
          await expect(worker.write(write)).rejects.toMatchObject({ staleness });
          await expect(worker.commit([], [bystander, write])).rejects.toMatchObject({ staleness });
        }
        const owner = { worker: "worker", runId: "run", epoch: 1, seed: "run", length, operation: "pay#1" };
        await expect(worker.store.transactions.once(owner as never, async () => "1")).rejects.toMatchObject({
          staleness,
        });
      };
      await expectRefusals(1, "forgotten");
      await store.query("delete from perdure.witnesses");
      await expectRefusals(0, "unwitnessed");
      const message = { runId: "other", topic: "", key: "k", payload: "1", toForks: false };
      const calls = [
        () => worker.create(newRun("new")),
        () => worker.claim(),
        () => worker.store.messages.send([message], undefined, "worker"),
        () => worker.store.cancellations.cancel(["other"], { force: true, payload: "1", askedBy: "worker" }),
      ];
      for (const call of calls) await expect(call()).rejects.toMatchObject({ staleness: "unwitnessed" });
      await worker.store.workers.remove("worker", { reason: "left", charged: false });
      expect(await worker.create({ ...newRun("child"), status: "queued", askedBy: "worker" })).toBe("worker-gone");
      for (const table of ["entries", "notes", "messages"])
        expect(await store.query(`select 1 from perdure.${table}`)).toEqual([]);
    });

    test("a debit that is lost is made again before its credit", async () => {
      await store.query(LEDGER);
      await store.launch();
      const table = `${store.schema}${store.kind === "sqlite" ? "_" : "."}ledger`;
      const run = await start(moveMoney, ["run", table]);
      gates.open("run before");
      await gates.reached("run between");
      for (const lost of ["ledger", "notes", "entries where seq > 0"]) await store.query(`delete from perdure.${lost}`);
      gates.open("run between", "run after");
      await run.result();
      expect(await store.query("select leg from perdure.ledger order by leg")).toEqual([
        { leg: "credit" },
        { leg: "debit" },
      ]);
      expect(await runs.get(run.id)).toMatchObject({ recoveries: 0 });
      expect(store.logs).toEqual([expect.stringContaining("may have lost its last commits")]);
    });

    test("a run whose end is lost, with a renewal of the lease, ends again and frees its slot", async () => {
      await store.launch({ lease: 500 });
      await queues.define("one", { concurrency: 1 });
      gates.open("step");
      await (await start(oneStep, [], { id: "first", queue: "one" })).result();
      await store.query("update perdure.runs set status = 'running', ended_at = null, epoch = epoch - 1");
      await store.query("update perdure.workers set renewals = -1000");
      await (await start(oneStep, [], { queue: "one" })).result();
      await untilStatus("first", "completed");
      expect(gates.count("step")).toBe(2);
    });

    test("a try that lands late does not overwrite newer calls", async () => {
      const worker = await bareWorker(store, "worker");
      await worker.create(newRun("run"));
      const write = (version: number, epoch = 1) => ({
        id: "run",
        seed: "run",
        epoch,
        entries: [],
        version,
        calls: `${epoch}.${version}`,
      });
      const calls = async () => (await store.query("select calls from perdure.runs"))[0].calls;
      await worker.write(write(2));
      expect([await worker.write(write(1)), await worker.write(write(1), true), await calls()]).toEqual([
        true,
        true,
        "1.2",
      ]);
      await worker.write({ ...write(3), departure: { kind: "hand-back", interrupted: false } });
      const [{ epoch }] = await worker.claim();
      await worker.write(write(1, epoch));
      expect(await calls()).toBe(`${epoch}.1`);
    });
  },
  false,
);

/** How to make each store refuse to let the run "refused" be claimed, and how to undo that. */
const REFUSALS = {
  postgres: [
    "alter table perdure.runs add constraint refusal check (id <> 'refused' or status <> 'running')",
    "alter table perdure.runs drop constraint refusal",
  ],
  sqlite: [
    "create trigger refusal before update on perdure.runs when new.id = 'refused' and new.status = 'running' begin select raise(abort, 'refusal'); end",
    "drop trigger refusal",
  ],
};

onBothStores(
  "a claim that the store refuses",
  (store) => {
    test.each([undefined, "line"])("holds up no other run, on the queue %s, and is logged", async (queue) => {
      await store.launch({ worker: false });
      await queues.define("line", {});
      const ids = ["a", "refused", "b", "c"];
      for (const id of ids) await start(oneStep, [], { id, queue });
      await store.query(REFUSALS[store.kind][0]);
      gates.open("step");
      await store.relaunch();
      for (const id of ["a", "b", "c"]) await untilStatus(id, "completed");
      await eventually(() => expect(store.logs).toEqual([expect.stringMatching(/a claim of run "refused".*refusal/)]));
      if (queue) return;
      await store.query(REFUSALS[store.kind][1]);
      await untilStatus("refused", "completed");
    });
  },
  false,
);
