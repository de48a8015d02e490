import { getRun, queues, runs, schedules, start } from "perdure";
import { beforeEach, expect, test } from "vitest";
import { eventually, onBothStores, untilStatus } from "../../support/stores.js";
import { call, JSON_TYPE, serve } from "./http.js";
import { approval, gateway, greet, hooked, many, nap, purchase, report } from "./workflows.js";

let url = "";
const get = async (route: string) => (await call(`${url}api/${route}`)).json;
const post = async (route: string, body: object) =>
  (await call(`${url}api/${route}`, JSON_TYPE, JSON.stringify(body))).json;
const listed = async (query: string) => (await get(`runs.list?${query}`)).runs.map((run) => run.id);

onBothStores(
  "the dashboard's routes",
  () => {
    beforeEach(async () => {
      url = await serve();
      Object.assign(gateway, { down: false, calls: 0 });
    });

    test("list, filter, page and count runs", async () => {
      gateway.down = true;
      await (await start(greet, [1], { id: "a-1" })).result();
      await (await start(greet, [2], { id: "a-2" })).result();
      await untilStatus((await start(purchase, ["no"], { id: "b" })).id, "failed");
      await start(nap, [], { id: "c", delay: "1d" });
      expect(await listed("")).toEqual(["c", "b", "a-2", "a-1"]);
      expect(await listed("status=failed&status=delayed")).toEqual(["c", "b"]);
      expect(await listed("workflow=greet&order=oldest&since=1h")).toEqual(["a-1", "a-2"]);
      expect(await listed("until=2001-01-01T00:00:00Z")).toEqual([]);
      const [first] = (await get("runs.list?idPrefix=a-&limit=1")).runs;
      expect(await listed(`idPrefix=a-&cursor=${first.cursor}`)).toEqual(["a-1"]);
      expect((await get("runs.count?workflow=greet")).counts).toMatchObject({
        completed: { count: 2, exact: true },
        failed: { count: 0, exact: true },
      });
    });

    test("show values as JSON, and large ones only on request", async () => {
      const id = "../a b#?&é";
      await (await start(greet, [{ big: 5n, at: new Date(0) }], { id })).result();
      const { run } = await get(`runs.get?${new URLSearchParams({ id })}`);
      expect(run).toMatchObject({ id, status: "completed", result: { big: "5n", at: "1970-01-01T00:00:00.000Z" } });
      expect(run.createdAt).toBe((await runs.get(id))!.createdAt.toISOString());
      await (await start(greet, ["x".repeat(100_000)], { id: "large" })).result();
      expect((await get("runs.get?id=large")).run.result).toBe("[100002 bytes]");
      expect((await get("runs.get?id=large&maxBytes=200000")).run.result).toHaveLength(100_000);
    });

    test("show a run's inbox, and give its hook a value", async () => {
      const run = await start(hooked, [], { id: "h" });
      await post("send", { id: "h", message: 1 });
      const hooks = [{ token: "<b>token", awaited: true }];
      await eventually(async () =>
        expect(await get("runs.inbox?id=h")).toMatchObject({ hooks, messages: [{ value: 1 }] }),
      );
      expect(JSON.stringify(await post("resumeHook", { token: "<b>token" }))).toContain("INVALID_ARGUMENT");
      expect(await post("resumeHook", { token: "<b>token", value: [2] })).toEqual({});
      expect(await run.result()).toEqual([2]);
    });

    test("give steps in pages", async () => {
      await (await start(many, [120], { id: "long" })).result();
      expect((await get("runs.steps?id=long")).steps).toHaveLength(100);
      expect((await get("runs.steps?id=long&from=118&limit=5")).steps.map((step) => step.seq)).toEqual([118, 119]);
    });

    test("send once for a key, and cancel", async () => {
      const [asked, napping] = [await start(approval, []), await start(nap, [])];
      const envelope = { id: asked.id, topic: "approve", message: { ok: true }, idempotencyKey: "k" };
      expect([await post("send", envelope), await post("send", envelope)]).toEqual([{}, {}]);
      expect(await asked.result()).toEqual({ ok: true });
      expect(await post("runs.cancel", { ids: [napping.id] })).toEqual({});
      await untilStatus(napping.id, "cancelled");
      expect((await get(`runs.history?id=${napping.id}`)).events).toMatchObject([{ kind: "cancel-requested" }]);
    });

    test("send refuses no message, and an id that JSON has rounded", async () => {
      const run = await start(approval, []);
      const body = (message: string) => `{ "id": "${run.id}", "topic": "approve"${message} }`;
      const sent = async (message: string) => (await call(`${url}api/send`, JSON_TYPE, body(message))).json;
      expect((await sent("")).error.message).toMatch(/^message must be a JSON value/);
      expect((await sent(', "message": { "users": [12345678901234567890] }')).error.message).toMatch(/can't hold/);
      expect(await sent(', "message": [null, 9007199254740991]')).toEqual({});
      expect(await run.result()).toEqual([null, 9007199254740991]);
    });

    test("resume, fork and delete", async () => {
      gateway.down = true;
      await untilStatus((await start(purchase, ["no"], { id: "p" })).id, "failed");
      gateway.down = false;
      expect(await post("runs.fork", { id: "p", from: "pay#1", newId: "f" })).toEqual({ id: "f" });
      expect(await getRun("f").result()).toBe("paid");
      expect(await post("runs.resume", { ids: ["p", "f"] })).toEqual({ ids: ["p"] });
      expect(await getRun("p").result()).toBe("paid");
      expect((await post("runs.delete", { ids: ["f", "p"], children: true })).ids.sort()).toEqual(["f", "p"]);
      expect(await listed("")).toEqual([]);
    });

    test("show and steer queues and schedules, and show workers", async () => {
      await queues.define("mail", { concurrency: 2 });
      await schedules.define("yearly", report, { cron: "0 0 1 1 *" });
      for (const paused of [true, false]) {
        await post(paused ? "queues.pause" : "queues.resume", { name: "mail" });
        await post(paused ? "schedules.pause" : "schedules.resume", { name: "yearly" });
        expect((await get("queues.list")).queues).toMatchObject([{ name: "mail", concurrency: 2, paused }]);
        expect((await get("schedules.list")).schedules).toMatchObject([{ name: "yearly", paused }]);
      }
      expect(await getRun((await post("schedules.trigger", { name: "yearly" })).id).result()).toBe("reported");
      expect((await get("workers.list")).workers).toMatchObject([{ name: "web-1", silent: false }]);
      await eventually(async () => expect((await get("workflows.list")).workflows).toContainEqual({ name: "greet" }));
    });

    test("say what is wrong with a request", async () => {
      for (const [route, status, message] of [
        ["runs.get?id=nobody", 404, /"nobody"/],
        ["runs.steps?id=nobody", 404, /"nobody"/],
        ["runs.get", 400, /id/],
        ["runs.get?id=%00", 400, /NUL/],
        ["runs.get?id=a&maxBytes=-1", 400, /maxBytes/],
        ["runs.list?status=faild", 400, /Did you mean "failed"/],
        ["runs.list?limit=many", 400, /limit/],
        ["runs.list?since=2026-13-45", 400, /since/],
        ["runs.list?since=2026-02-30", 400, /since .*must be a date/],
        ["runs.list?until=2026-02-03T09:00", 400, /until .*must be .* with its zone/],
        ["runs.list?__proto__=1", 400, /Unknown option "__proto__"/],
        ["runs.steps?id=a&limit=1001", 400, /at most 1000/],
      ] as const) {
        const answer = await call(`${url}api/${route}`);
        expect([route, answer.status, answer.json.error.message]).toEqual([
          route,
          status,
          expect.stringMatching(message),
        ]);
      }
      expect((await post("runs.cancel", { ids: ["nobody"] })).error.code).toBe("NOT_FOUND");
      expect((await post("runs.delete", {})).error.code).toBe("INVALID_ARGUMENT");
      expect((await post("send", { id: "a", transaction: {} })).error.message).toMatch(/Unknown option "transaction"/);
    });
  },
  { workerId: "web-1" },
);
