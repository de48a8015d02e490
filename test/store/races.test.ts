import { getRun, queues, receive, runs, sleep, start, transaction } from "perdure";
import pg from "pg";
import { afterEach, expect, onTestFinished, test, vi } from "vitest";
import { withRuntime } from "../../runtime/api/launch.js";
import { Journals } from "../../runtime/store/commit/journals.js";
import type { NewRun } from "../../runtime/store/records.js";
import { sql } from "../../runtime/store/sql.js";
import { Workers } from "../../runtime/store/dispatch/workers.js";
import { eventually, onBothStores, type TestStore, untilStatus } from "../support/stores.js";
import { gated, gates } from "../support/step-gates.js";
import { addWorker } from "../support/extra-workers.js";

afterEach(() => void vi.restoreAllMocks());

async function listener() {
  "use workflow";
  return receive();
}

async function parent() {
  "use workflow";
  return listener();
}

async function echo(value: unknown) {
  "use workflow";
  return value;
}

async function poller() {
  "use workflow";
  const child = await start(echo, ["done"], { queue: "single" });
  while ((await child.status()) !== "completed") await sleep(20);
  return child.result();
}

async function paying() {
  "use workflow";
  return transaction("pay", async () => gated("pay"));
}

function latch() {
  let lift!: () => void;
  return { lifted: new Promise<void>((resolve) => (lift = resolve)), lift };
}

function childOf(id: string): NewRun {
  const run = { id: "child", workflow: "listener", instance: null, input: "[]", seed: "seed", createdAt: 0 };
  return { ...run, status: "queued", parent: id };
}

function untilBlocked(store: TestStore, pid: number) {
  const blocked = sql`select 1 from pg_stat_activity where ${pid} = any (pg_blocking_pids(pid))`;
  return eventually(async () => expect(await store.query(blocked)).not.toEqual([]));
}

const ENDINGS = {
  "force-cancelled": (id: string) => runs.cancel(id, { force: true }),
  deleted: (id: string) => runs.delete(id, { force: true, children: true }),
};
const HOW = Object.keys(ENDINGS) as (keyof typeof ENDINGS)[];

onBothStores("races", (store) => {
  const unfinished = () => store.query("select id from perdure.runs where ended_at is null");

  test.for(HOW)("a child that is on its way when its parent is %s is not created", async (how) => {
    const [sent, ended, answered] = [latch(), latch(), latch()];
    const { commit } = Journals.prototype;
    vi.spyOn(Journals.prototype, "commit").mockImplementation(async function (this: Journals, batch) {
      if (!batch.creates.some((run) => run.parent)) return commit.call(this, batch);
      sent.lift();
      await ended.lifted;
      return commit.call(this, batch).finally(answered.lift);
    });
    const run = await start(parent, []);
    await sent.lifted;
    await ENDINGS[how](run.id);
    ended.lift();
    await answered.lifted;
    expect(await unfinished()).toEqual([]);
  });

  test("a worker renews its lease while it removes another", async () => {
    await store.relaunch({ lease: 500, workerId: "survivor" });
    const [begun, over] = [latch(), latch()];
    const { remove } = Workers.prototype;
    const removals = vi.spyOn(Workers.prototype, "remove").mockImplementation(async function (this: Workers, ...args) {
      begun.lift();
      await over.lifted;
      return remove.apply(this, args);
    });
    onTestFinished(over.lift);
    await (await addWorker(store, { lease: 500 })).halt();
    await begun.lifted;
    const renewals = vi.spyOn(Workers.prototype, "renew");
    await eventually(() => expect(renewals.mock.calls.length).toBeGreaterThan(2));
    expect(removals).toHaveBeenCalledOnce();
    over.lift();
    await eventually(async () =>
      expect(await store.query("select name from perdure.workers")).toEqual([{ name: "survivor" }]),
    );
  });

  test("a parent that polls a child on its own queue lets it have the slot", async () => {
    await store.relaunch({ suspendAfter: 100 });
    await queues.define("single", { concurrency: 1 });
    const run = await start(poller, [], { queue: "single" });
    await untilStatus(run.id, "completed");
    expect(await run.result()).toBe("done");
  });

  // On SQLite one transaction is open at a time.
  if (store.kind === "sqlite") return;

  const PID = sql`select pg_backend_pid() as pid`;

  test.for(HOW)("a child that is being committed when its parent is %s goes with it", async (how) => {
    const run = await start(listener, []);
    const { database, journals } = await withRuntime(async (runtime) => runtime.store);
    let ending: Promise<unknown> | undefined;
    await database.transaction(async (connection) => {
      await journals.createWithin(connection, [childOf(run.id)], 0);
      const [{ pid }] = await connection.query<{ pid: number }>(PID);
      ending = ENDINGS[how](run.id);
      await Promise.race([ending, untilBlocked(store, pid)]);
    });
    await ending;
    expect(await unfinished()).toEqual([]);
  });

  test("a child that waits for the commit of a forced cancel is not created", async () => {
    const run = await start(listener, []);
    const { database, journals, cancellations } = await withRuntime(async (runtime) => runtime.store);
    let creating: Promise<unknown> | undefined;
    await database.transaction(async (connection) => {
      await cancellations.cascade(connection, sql`id = ${run.id}`, "request", { force: true, payload: "null" });
      const [{ pid }] = await connection.query<{ pid: number }>(PID);
      creating = journals.commit({ worker: null, now: 0, creates: [childOf(run.id)], writes: [] });
      await Promise.race([creating, untilBlocked(store, pid)]);
    });
    await creating;
    expect(await unfinished()).toEqual([]);
  });

  test("at repeatable read, a transaction whose earlier try commits after its snapshot gives that try's result", async () => {
    const options = "-c default_transaction_isolation=repeatable\\ read";
    const pool = new pg.Pool({ connectionString: store.database, options });
    onTestFinished(() => pool.end());
    await store.relaunch({ database: pool });
    await start(paying, [], { id: "run" });
    await gates.reached("pay");
    await store.query(`
      insert into perdure.notes (run_id, kind, key, written_at, value) values ('run', 'outcome', 'pay#1', 0, '"earlier"')`);
    gates.open("pay");
    expect(await getRun("run").result()).toBe("earlier");
  });
});
