import { setImmediate } from "node:timers/promises";
import { getRun, queues, receive, runs, send, sendMany, start, transaction } from "perdure";
import pg from "pg";
import { expect, onTestFinished, test } from "vitest";
import { loadDriver } from "../../../runtime/store/sqlite/driver.js";
import { sharedPostgres } from "../../support/shared-postgres.js";
import { eventually, onBothStores, type TestStore, untilStatus } from "../../support/stores.js";
import { gated, gates } from "../../support/step-gates.js";
import { addWorkers, range } from "../../support/extra-workers.js";

async function echo(value: unknown) {
  "use workflow";
  return value;
}

async function listener(gate?: string) {
  "use workflow";
  if (gate) await gated(gate);
  return receive();
}

async function impatient() {
  "use workflow";
  await receive("ready");
  return (await receive({ timeout: 300 })) ?? "gave up";
}

/** An application's own connection, in a transaction that has taken its snapshot. */
async function begin(store: TestStore, level = "read committed") {
  if (store.kind === "sqlite") {
    const client = new (await loadDriver())(store.database);
    onTestFinished(() => client.close());
    await eventually(() => client.exec("begin immediate"));
    return { client, end: async (how: string) => client.exec(how) };
  }
  const client = new pg.Client(store.database);
  await client.connect();
  onTestFinished(() => client.end());
  await client.query(`begin isolation level ${level}; select 1`);
  return { client, end: async (how: string) => void (await client.query(how)) };
}

async function asleep() {
  const run = await start(listener, []);
  await untilStatus(run.id, "suspended");
  return run;
}

onBothStores(
  "the caller's own transaction",
  (store) => {
    test("a run that is used before the commit is not there, and the error says why", async () => {
      const { client, end } = await begin(store);
      const run = await start(echo, [1], { transaction: client });
      // On SQLite the call waits for the transaction.
      if (store.kind === "sqlite") await end("rollback");
      await expect(run.result()).rejects.toThrow(/started in a transaction, which may still be open/);
    });

    test.runIf(store.kind === "postgres")(
      "an absorbed id is not missed because of a snapshot or a late commit",
      async () => {
        const finish = (id: string) => send(id, null).then(() => getRun(id).result());
        await start(listener, [], { id: "a", dedupe: "key" });
        const early = await begin(store, "repeatable read");
        await start(listener, [], { id: "b", dedupe: "key" });
        await finish("a");
        const again = start(listener, [], { id: "b", dedupe: "other", transaction: early.client });
        await expect(again).rejects.toMatchObject({ code: "40001" });
        await early.end("rollback");

        await start(listener, [], { id: "c", dedupe: "key" });
        const open = await begin(store);
        await start(listener, [], { id: "d", dedupe: "key", transaction: open.client });
        await finish("c");
        const outside = start(listener, [], { id: "d", dedupe: "key" });
        const blocked = "select 1 from pg_stat_activity where wait_event = 'transactionid' and query like '%' || ";
        await eventually(async () => expect(await store.query(`${blocked}'${store.schema}%'`)).not.toEqual([]));
        await open.end("commit");
        expect((await outside).id).toBe("c");
      },
    );

    test("start happens if it commits, and not if it rolls back", async () => {
      await queues.define("line");
      for (const how of ["rollback", "commit"]) {
        const { client, end } = await begin(store);
        await start(echo, [how], { id: how, transaction: client });
        await start(echo, [how], { id: `queued ${how}`, queue: "line", transaction: client });
        await end(how);
      }
      expect(await getRun("commit").result()).toBe("commit");
      expect(await getRun("queued commit").result()).toBe("commit");
      expect(await store.query("select id from perdure.runs where id like '%rollback'")).toEqual([]);
    });

    test("send wakes a suspended run if it commits, and not if it rolls back", async () => {
      const run = await asleep();
      for (const how of ["rollback", "commit"]) {
        const { client, end } = await begin(store);
        await send(run.id, how, { transaction: client, idempotencyKey: "the same" });
        await end(how);
      }
      expect(await run.result()).toBe("commit");
    });

    test("a run can be started and sent to in one", async () => {
      const { client, end } = await begin(store);
      const run = await start(listener, [], { transaction: client });
      await sendMany([{ runId: run.id, message: "hello" }], { transaction: client });
      await end("commit");
      expect(await run.result()).toBe("hello");
    });

    test("a refusal leaves it usable", async () => {
      const { client, end } = await begin(store);
      await expect(send("nobody", 1, { transaction: client })).rejects.toMatchObject({ code: "NOT_FOUND" });
      const lost = start(echo, [1], { queue: "nowhere", transaction: client });
      await expect(lost).rejects.toMatchObject({ code: "NOT_FOUND" });
      const run = await start(echo, [2], { transaction: client });
      await end("commit");
      expect(await run.result()).toBe(2);
    });

    test("transaction() outside a workflow is one, which start and send join by themselves", async () => {
      const run = await asleep();
      const attempt = (how: string) =>
        transaction("both", async () => {
          await start(echo, [how], { id: how });
          await send(run.id, how);
          if (how === "rollback") throw new Error("No.");
        });
      await expect(attempt("rollback")).rejects.toThrow("No.");
      await attempt("commit");
      expect([await run.result(), await getRun("commit").result()]).toEqual(["commit", "commit"]);
      await expect(getRun("rollback").status()).rejects.toMatchObject({ code: "NOT_FOUND" });
    });

    test("what is not a connection is refused", async () => {
      const run = await asleep();
      for (const wrong of [{}, new pg.Pool({ connectionString: await sharedPostgres() })]) {
        await expect(send(run.id, 1, { transaction: wrong })).rejects.toThrow(/`transaction` must be/);
        await expect(start(echo, [1], { transaction: wrong })).rejects.toThrow(/`transaction` must be/);
      }
    });

    test("other calls wait for one that stays open, or pass it", async () => {
      const { end } = await begin(store);
      const defined = queues.define("line");
      await setImmediate();
      await end("commit");
      await defined;
      expect(await queues.get("line")).toBeDefined();
    });

    // On SQLite an open transaction has the store to itself, so nothing can happen beside it.
    if (store.kind === "sqlite") return;

    test.for(["read committed", "repeatable read", "serializable"])(
      "at %s, a send reaches a run that was suspended before it, and one that is suspended after it",
      async (level) => {
        await addWorkers(store, 1, { suspendAfter: 0 });
        const [early, late] = await Promise.all([start(listener, ["early"]), start(listener, ["late"])]);
        await gates.allReached("early", "late");
        const { client, end } = await begin(store, level);
        gates.open("early");
        await untilStatus(early.id, "suspended");
        await send(early.id, 1, { transaction: client });
        await send(late.id, 2, { transaction: client });
        gates.open("late");
        await untilStatus(late.id, "suspended");
        await end("commit");
        expect([await early.result(), await late.result()]).toEqual([1, 2]);
      },
    );

    test.for(["repeatable read", "serializable"])("at %s, a start gets onto a queue that is in use", async (level) => {
      await queues.define("line", { partitionConcurrency: 1 });
      const { client, end } = await begin(store, level);
      await (await start(echo, [1], { queue: "line", partition: "a" })).result();
      await queues.update("line", { concurrency: 2 });
      const run = await start(echo, [2], { queue: "line", transaction: client });
      await (await start(echo, [3], { queue: "line", partition: "b" })).result();
      await end("commit");
      expect(await run.result()).toBe(2);
    });

    test("one that stays open holds up no other sender, no cancellation and no timer", async () => {
      const [told, cancelled, timed] = await Promise.all([asleep(), asleep(), start(impatient, [])]);
      await send(timed.id, null, { topic: "ready" });
      const { client, end } = await begin(store);
      for (const run of [told, cancelled, timed]) await send(run.id, "slow", { transaction: client });
      await send(told.id, "quick");
      await cancelled.cancel();
      expect(await told.result()).toBe("quick");
      await expect(cancelled.result()).rejects.toMatchObject({ code: "CANCELLED" });
      expect(await timed.result()).toBe("gave up");
      await end("commit");
    });

    test("a message to a run that is deleted before the commit is dropped", async () => {
      const run = await asleep();
      const { client, end } = await begin(store);
      await send(run.id, "stray", { transaction: client });
      await runs.delete(run.id, { force: true });
      await end("commit");
      await eventually(async () => expect(await store.query("select * from perdure.messages")).toEqual([]));
    });

    test("two that send to the same runs in opposite orders don't deadlock", async () => {
      const both = await Promise.all([asleep(), asleep()]);
      const senders = await Promise.all([begin(store), begin(store)]);
      for (const round of range(2)) {
        await Promise.all(
          senders.map(({ client }, n) => send(both[(n + round) % 2]!.id, "hi", { transaction: client })),
        );
      }
      for (const { end } of senders) await end("commit");
      expect(await Promise.all(both.map((run) => run.result()))).toEqual(["hi", "hi"]);
    });
  },
  { suspendAfter: 0 },
);
