// A process of the release stays up while the current package migrates its store and begins runs in it.
import { describe, expect, onTestFinished, test } from "vitest";
import { systemClock } from "../../../runtime/base/clock.js";
import { RULES } from "../../../runtime/store/records.js";
import { sql } from "../../../runtime/store/sql.js";
import { openDatabase, storeOn } from "../../../runtime/store/store.js";
import { readRuns } from "../../../runtime/store/runs/read-for-replay-check.js";
import { eventually } from "../../support/stores.js";
import { App, newDatabase, STORES } from "./app.js";

async function finishMore(app: App, more: number) {
  const goal = (await app.call("finished")) + more;
  await eventually(async () => expect(await app.call("finished")).toBeGreaterThan(goal));
}

async function migrated(database: string) {
  const store = storeOn(await openDatabase(database, { schema: "perdure", migrate: true }, systemClock));
  onTestFinished(() => store.database.close());
  return { ...store, read: async (id: string) => (await readRuns(store, [id]))[0] };
}

describe.each(STORES)("on %s", (kind) => {
  test("a worker under load goes on finishing its runs, and executes none of the current rules", async () => {
    const database = await newDatabase(kind);
    const old = await App.launch("released", database, { appVersion: "v1" });
    for (const queue of ["line", "other"]) await old.call("defineQueue", queue);
    await old.call("startLoad");
    await finishMore(old, 50);
    // Also with the same appVersion, as when only perdure is upgraded.
    const next = await App.launch("current", database, { appVersion: "v1", queues: ["other"], stuck: true });
    await finishMore(old, 50);
    expect(old.logs).toEqual([]);

    await next.call("start", "plain", [1], { id: "queued", queue: "line" });
    await next.call("start", "midStep", [], { id: "interrupted" });
    await next.call("start", "listening", [], { id: "woken" });
    await next.did("interrupted", "hang");
    await next.until("woken", { status: "suspended" });
    await next.call("fork", "queued", { id: "pinned", appVersion: "v1" });
    await next.kill();
    await old.call("go", "woken");
    await old.until("interrupted", { status: "interrupted" });
    await finishMore(old, 50);
    await old.call("stopLoad");

    const left = { queued: "queued", pinned: "queued", woken: "queued", interrupted: "interrupted" };
    for (const [id, status] of Object.entries(left)) expect(await old.call("get", id)).toMatchObject({ status });
    expect(old.effects.filter((effect) => effect.what !== "load")).toEqual([]);
    expect(new Set(old.effects.map((effect) => effect.run)).size).toBe(old.effects.length);
    const last = await App.launch("current", database, { appVersion: "v1" });
    for (const id of Object.keys(left)) await last.until(id, { status: "completed" });
    expect((await last.call("get", "queued")).pinnedVersion).toBeUndefined();
    expect((await last.call("get", "pinned")).pinnedVersion).toBe("v1");
  });

  test("a worker takes nothing from a queue with limits that it does not know, and can still pause it", async () => {
    const database = await newDatabase(kind);
    const old = await App.launch("released", database);
    const client = await App.launch("current", database, { worker: false });
    await client.call("defineQueue", "keys", { partitionConcurrency: 1, exclusive: true });
    await old.call("defineQueue", "open");
    await old.call("pauseQueue", "keys");
    expect(await client.call("getQueue", "keys")).toMatchObject({ paused: true });
    await old.call("resumeQueue", "keys");
    await old.call("start", "listening", [], { id: "first", queue: "keys" });
    await old.call("start", "plain", [1], { id: "second", queue: "keys" });
    await old.call("start", "plain", [1], { id: "other", queue: "open" });
    await old.until("other", { status: "completed" });
    expect(await old.call("get", "first")).toMatchObject({ status: "queued" });

    const next = await App.launch("current", database);
    await next.until("first", { status: "suspended" });
    expect(await old.call("get", "second")).toMatchObject({ status: "queued" });
    await old.call("cancel", "first", { force: true });
    await next.until("second", { status: "completed" });
    expect(new Set(old.effects.map((effect) => effect.run))).toEqual(new Set(["other"]));
    expect(old.logs).toEqual([]);
  });

  test("a client can resume and export a run of the current rules, which keeps them, and can't fork it", async () => {
    const database = await newDatabase(kind);
    const old = await App.launch("released", database, { worker: false });
    const next = await App.launch("current", database);
    const store = await migrated(database);
    await next.call("start", "listening", [], { id: "new" });
    await next.until("new", { status: "suspended" });
    await expect(old.call("fork", "new", { id: "fork", from: 1 })).rejects.toThrow("upgrade perdure to fork it");
    expect(await old.call("get", "fork")).toBeUndefined();
    await old.call("start", "plain", [1], { id: "old" });
    await old.call("fork", "old", { id: "fork" });
    await next.until("fork", { status: "completed" });

    await old.call("cancel", "new");
    await next.until("new", { status: "cancelled" });
    await old.call("resume", "new");
    await next.until("new", { status: "suspended" });
    const snapshot = await old.call("export", "new");
    await old.call("delete", "new", { force: true });
    await next.call("import", snapshot);
    await next.call("go", "new");
    await next.until("new", { result: [next.effects[0].value, "gone", expect.anything()] });
    expect([(await store.read("new")).rules, (await store.read("fork")).rules]).toEqual([RULES, 1]);
  });

  test("a token is free once the release has cancelled or deleted its run, and a worker of it takes no value", async () => {
    const database = await newDatabase(kind);
    const old = await App.launch("released", database);
    const next = await App.launch("current", database);
    for (const end of ["delete", "cancel", undefined] as const) {
      const id = await next.call("start", "hooked", [], {});
      await next.until(id, { status: "suspended" });
      if (end) await old.call(end, id, { force: true });
      else await next.call("resumeHook", "token", "value");
      if (end) await expect(next.call("resumeHook", "token", 1)).rejects.toThrow("No unfinished run has a hook");
      else await next.until(id, { result: "value" });
    }
  });

  test("a run keeps rules 1 when the release continues it as new, and takes the current ones from a current worker", async () => {
    const database = await newDatabase(kind);
    const old = await App.launch("released", database);
    await old.call("start", "rounds", [0], { id: "kept" });
    await old.until("kept", { status: "suspended" });
    const store = await migrated(database);
    // As a current worker leaves it. The release must not carry this into the next journal.
    await store.database.query(sql`update perdure.runs set calls = 'of round 0' where id = 'kept'`);
    await old.call("go", "kept");
    await eventually(() => expect(old.effects.map((effect) => effect.value)).toEqual([0, 1]));
    expect(await store.read("kept")).toMatchObject({ rules: 1, calls: null });

    await old.call("start", "rounds", [0], { id: "moved" });
    for (const id of ["kept", "moved"]) await old.until(id, { status: "suspended" });
    await old.kill();
    const next = await App.launch("current", database);
    for (const id of ["kept", "moved", "moved"]) await next.call("go", id);
    for (const id of ["kept", "moved"]) await next.until(id, { result: 1 });
    expect([(await store.read("kept")).rules, (await store.read("moved")).rules]).toEqual([1, RULES]);
  });
});
