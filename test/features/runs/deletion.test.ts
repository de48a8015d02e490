import { currentStep, getRun, receive, runs, send, setEvent, start, step, writeStream } from "perdure";
import { expect, test, vi } from "vitest";
import { withRuntime } from "../../../runtime/api/launch.js";
import { eventually, onBothStores, untilStatus } from "../../support/stores.js";
import { refused } from "./run-states.js";

const TABLES = ["runs", "entries", "notes", "chunks", "messages", "waits", "history"];

async function quick() {
  "use workflow";
  return 1;
}

async function busy(depth: number): Promise<void> {
  "use workflow";
  await setEvent("depth", depth);
  await writeStream("log", depth);
  if (depth > 0) await busy(depth - 1);
}

async function waiting() {
  "use workflow";
  return receive();
}

async function guardian() {
  "use workflow";
  await (await start(quick, [], { id: "ward" })).result();
  await receive();
}

async function starter() {
  "use workflow";
  await start(waiting, [], { id: "started" });
}

async function follower(id: string) {
  "use workflow";
  return getRun(id).result();
}

let aborted: Promise<unknown> | undefined;

async function working() {
  "use workflow";
  await step("work", async () => {
    await (aborted = new Promise((resolve) => currentStep().signal.addEventListener("abort", resolve)));
  });
}

const remaining = async () => (await runs.list({ limit: 1000 })).map((run) => run.id).sort();

onBothStores(
  "deleting runs",
  (store) => {
    const age = () => store.query("update perdure.runs set ended_at = ended_at - 7200000");

    test("removes all that a run and its descendants stored", async () => {
      const run = await start(busy, [2], { delay: "1h" });
      await send(run.id, "unread");
      await runs.resume(run.id);
      await run.result();
      expect(await runs.delete([run.id, "unknown"], { children: true })).toHaveLength(3);
      for (const table of TABLES) expect(await store.query(`select * from perdure.${table}`)).toEqual([]);
    });

    test("leaves children unless asked", async () => {
      const run = await start(busy, [1]);
      await run.result();
      expect(await runs.delete(run.id)).toEqual([run.id]);
      expect(await runs.list()).toMatchObject([{ parent: run.id }]);
    });

    test("refuses, all or none, a run that is unfinished or whose parent is", async () => {
      await (await start(quick, [], { id: "done" })).result();
      await start(guardian, [], { id: "guardian" });
      await eventually(async () => expect((await runs.get("guardian"))!.entries).toBe(2));
      await refused(runs.delete(["done", "guardian"]), "CONFLICT", /"guardian" is \w+, not finished/);
      await refused(runs.delete(["done", "ward"]), "CONFLICT", 'child of the unfinished run "guardian"');
      await refused(runs.delete("done", { children: 1 as never }), "INVALID_ARGUMENT", "children in");
      expect(await remaining()).toEqual(["done", "guardian", "ward"]);
    });

    test("with force, stops a run at work and wakes those that wait for it", async () => {
      aborted = undefined;
      const run = await start(working, []);
      const waiter = await start(follower, [run.id]);
      await untilStatus(waiter.id, "suspended");
      await eventually(() => expect(aborted).toBeDefined());
      await runs.delete(run.id, { force: true });
      await aborted;
      await refused(waiter.result(), "NOT_FOUND", run.id);
    });

    test("retention removes what is old, keeps what is needed, and comes back for that", async () => {
      await Promise.all([busy(1), starter(), start(guardian, [], { id: "guardian" })]);
      const origin = await start(waiting, [], { id: "origin" });
      await runs.fork("origin", { id: "fork" });
      await send("origin", 1);
      await origin.result();
      await eventually(async () => expect((await runs.get("guardian"))!.entries).toBe(2));
      await age();
      await (await start(quick, [], { id: "young" })).result();
      const parent = (await runs.get("started"))!.parent!;
      const [child] = await runs.list({ workflow: busy });
      const needed = [parent, "fork", "guardian", "origin", "started", "ward"];

      await store.relaunch({ retention: "1h" });
      // The child goes at the next look, after its parent.
      await eventually(async () => expect(await remaining()).toEqual([...needed, child!.id, "young"].sort()));
      await store.relaunch({ retention: 0 });
      await eventually(async () => expect(await remaining()).toEqual(needed.sort()));
      for (const id of ["fork", "guardian", "started"]) await send(id, 1);
      await eventually(async () => expect(await remaining()).toEqual([]));
    });

    test("retention keeps the children of a run that can still be resumed, and a run that a wait names", async () => {
      await start(guardian, [], { id: "guardian" });
      await eventually(async () => expect((await runs.get("guardian"))!.entries).toBe(2));
      for (const id of ["awaited", "old"]) await (await start(quick, [], { id })).result();
      await age();
      await runs.cancel("guardian", { force: true });
      await store.query("insert into perdure.waits values ('someone', 'awaited', 'end', '', 0)");
      await store.relaunch({ retention: "1h" });
      await eventually(async () => expect(await remaining()).toEqual(["awaited", "guardian", "ward"]));
    });

    test("retention works in small batches, and passes each kept run once", async () => {
      await start(waiting, [], { id: "parent" });
      await store.query(`
        with recursive n (i) as (select 1 union all select i + 1 from n where i < 4500)
        insert into perdure.runs (id, workflow, status, seed, parent, created_at, ended_at, input, output)
        select 'r' || i, 'quick', 'completed', 's', case when i <= 2250 then 'parent' end, i, i, '[]', '1' from n`);
      await store.relaunch({ retention: "1h" });
      const sweep = await withRuntime(async (runtime) => vi.spyOn(runtime.store.deletions, "sweep"));
      await eventually(async () =>
        expect(await store.query("select count(*) as runs from perdure.runs")).toEqual([{ runs: 2251 }]),
      );
      const sizes = await Promise.all(sweep.mock.results.map(async ({ value }) => (await value).deleted.length));
      expect(sizes.filter(Boolean)).toEqual([750, 1000, 500]);
      expect(sizes.length).toBeLessThanOrEqual(5);
    });
  },
  { suspendAfter: 0 },
);
