import {
  configure,
  continueAsNew,
  queues,
  receive,
  type RunChange,
  type RunFilter,
  type RunInfo,
  runs,
  send,
  sleep,
  start,
} from "perdure";
import { expect, test } from "vitest";
import { inspect } from "../../../runtime/api/runs/previews-for-tools.js";
import { sql } from "../../../runtime/store/sql.js";
import { eventually, onBothStores, untilStatus } from "../../support/stores.js";
import { collect, refused } from "./run-states.js";

async function twice(n: number) {
  "use step";
  return n * 2;
}

async function decline() {
  "use step";
  throw new RangeError("declined");
}
configure(decline, { retries: 3, retryDelay: "1h" });

async function echo(value: unknown) {
  "use workflow";
  return value;
}

async function broken() {
  "use workflow";
  throw new TypeError("no good");
}

async function approval(n: number) {
  "use workflow";
  const doubled = await twice(n);
  const answer = await receive<string>("answer");
  return await echo(`${answer} ${doubled}`);
}
configure(approval, { maxRecoveries: 7 });

async function stuck() {
  "use workflow";
  await Promise.all([decline(), sleep("2h")]);
}

async function rounds(left: number): Promise<number> {
  "use workflow";
  await twice(left);
  await receive();
  return left === 0 ? 0 : continueAsNew(left - 1);
}

async function audit(id: string) {
  "use workflow";
  const before = await runs.get(id);
  await receive();
  return before?.status;
}

async function voyeur() {
  "use workflow";
  runs.watch("any");
}

const ids = async (filter: RunFilter) => (await runs.list({ order: "oldest", ...filter })).map((run) => run.id);
const finished = async (id: string, value: unknown = id) => (await start(echo, [value], { id })).result();
const label = (change: RunChange) =>
  change.type === "step"
    ? `${change.step.id} ${change.step.status}`
    : change.type === "status"
      ? change.status
      : change.event.kind;

onBothStores(
  "reading runs",
  (store) => {
    test("get gives the input, the line on which a run waits, and then its result", async () => {
      const run = await start(approval, [21], { id: "a" });
      await untilStatus("a", "suspended");
      const waiting = (await runs.get("a"))!;
      expect(waiting).toMatchObject({
        workflow: "approval",
        input: [21],
        entries: 1,
        recoveries: 0,
        maxRecoveries: 7,
        appVersion: "v1",
        endedAt: undefined,
        waiting: { location: expect.stringMatching(/read-runs\.test\.ts:\d+/), operations: ["receive:answer#1"] },
      });
      const [{ seed }] = (await store.query<{ seed: string }>("select seed from perdure.runs")) as [{ seed: string }];
      expect(JSON.stringify([waiting, await inspect.list()])).not.toContain(seed);

      await send("a", "yes", { topic: "answer" });
      await run.result();
      expect(await runs.get("a")).toMatchObject({ result: "yes 42", waiting: undefined, endedAt: expect.any(Date) });
      expect(await runs.steps("a")).toMatchObject([
        { id: "twice#1", name: "twice", kind: "step", status: "completed", seq: 0, result: 42, attempts: 1 },
        { id: "receive:answer#1", kind: "wait", result: "yes" },
        { id: "echo#1", kind: "child", location: expect.stringMatching(/read-runs\.test\.ts:\d+/) },
      ]);
      expect((await runs.steps("a", { from: 1, limit: 1 })).map((step) => step.seq)).toEqual([1]);
      expect(await runs.get("b")).toBeUndefined();
    });

    test("steps shows pending operations, with the attempts and the last error of a step", async () => {
      const { id } = await start(stuck, []);
      await untilStatus(id, "suspended");
      const [step, timer] = await runs.steps(id);
      expect(step).toMatchObject({
        id: "decline#1",
        status: "pending",
        attempts: 2,
        error: new RangeError("declined"),
      });
      expect(step!.dueAt).toEqual((await runs.get(id))!.dueAt);
      expect(timer!.dueAt!.getTime() - timer!.startedAt.getTime()).toBe(7_200_000);
    });

    test("list filters", async () => {
      await queues.define("q");
      await finished("done");
      await (await start(broken, [], { id: "failed", queue: "q" })).result().catch(() => {});
      await start(echo, [1], { id: "later", delay: "1h" });
      const parent = await start(approval, [1], { id: "parent" });
      await send("parent", "yes", { topic: "answer" });
      await parent.result();
      await store.query("update perdure.runs set created_at = 5000 where id = 'done'");

      expect(await ids({ status: ["delayed", "failed"] })).toEqual(["failed", "later"]);
      expect(await ids({ status: "completed", parent: null })).toEqual(["done", "parent"]);
      expect(await ids({ status: [] })).toEqual([]);
      expect(await ids({ workflow: broken })).toEqual(["failed"]);
      expect(await ids({ workflow: "approval", appVersion: "v1" })).toEqual(["parent"]);
      expect(await ids({ appVersion: "v2" })).toEqual([]);
      expect(await ids({ until: "1h" })).toEqual(["done"]);
      expect(await ids({ since: new Date(5001), parent: null })).toEqual(["failed", "later", "parent"]);
      expect(await runs.list({ parent: "parent" })).toMatchObject([{ workflow: "echo", result: "yes 2" }]);
      expect(await runs.list({ queue: "q" })).toMatchObject([{ id: "failed", error: new TypeError("no good") }]);
      expect(await inspect.counts({ parent: null })).toMatchObject({
        completed: { count: 2, exact: true },
        failed: { count: 1 },
        delayed: { count: 1 },
        running: { count: 0 },
      });
    });

    test("an id prefix is plain text", async () => {
      for (const id of ["a%b", "a_b", "A_b", "a_😀", "a`", "a'; --"]) await finished(id);
      expect(await ids({ idPrefix: "a_" })).toEqual(["a_b", "a_😀"]);
      expect(await ids({ idPrefix: "a%" })).toEqual(["a%b"]);
      expect(await ids({ idPrefix: "a'" })).toEqual(["a'; --"]);
    });

    test.each(["newest", "oldest"] as const)(
      "a cursor pages through runs of one millisecond, %s first",
      async (order) => {
        const all = ["a", "b", "c", "d", "e"];
        for (const id of all) await finished(id);
        await store.query("update perdure.runs set created_at = 1000");
        const seen: RunInfo[] = [];
        for (let page; (page = await runs.list({ order, limit: 2, cursor: seen.at(-1)?.cursor })).length > 0;) {
          seen.push(...page);
          await runs.delete(page.at(-1)!.id);
        }
        expect(seen.map((run) => run.id)).toEqual(order === "oldest" ? all : all.reverse());
      },
    );

    test("a value that is too large to list, or can't be decoded, is previewed", async () => {
      await finished("large", "x".repeat(70_000));
      await finished("foreign", new Map([[1, 2n]]));
      await store.query(sql`update perdure.runs set output = ${'~{"$class":["Money",5]}'} where id = 'foreign'`);
      expect(await runs.list({ order: "oldest" })).toMatchObject([
        { result: "[70002 bytes]", previewed: ["input", "result"] },
        { input: [new Map([[1, 2n]])], result: { "[Money]": 5 }, previewed: ["result"] },
      ]);
      expect((await runs.get("large"))!.result).toHaveLength(70_000);
      expect(JSON.stringify((await inspect.get("foreign"))!.input)).toContain("2n");
    });

    test("a workflow's read is journaled", async () => {
      await start(approval, [1], { id: "a" });
      await untilStatus("a", "suspended");
      const auditor = await start(audit, ["a"]);
      await untilStatus(auditor.id, "suspended");
      await runs.delete("a", { force: true });
      await send(auditor.id, "go");
      expect(await auditor.result()).toBe("suspended");
    });

    test("watch gives each change, and ends with the run", async () => {
      await start(approval, [1], { id: "a" });
      const labels: string[] = [];
      for await (const change of runs.watch("a")) {
        labels.push(label(change));
        if (labels.at(-1) === "suspended" && !labels.includes("receive:answer#1 completed")) {
          await send("a", "yes", { topic: "answer" });
        }
      }
      expect(labels.filter((text) => /#1 completed|answer#1 pending|^completed/.test(text))).toEqual([
        "twice#1 completed",
        "receive:answer#1 pending",
        "receive:answer#1 completed",
        "echo#1 completed",
        "completed",
      ]);
      expect((await collect(runs.watch("a", { from: 2 }))).map(label)).toEqual(["echo#1 completed", "completed"]);
    });

    test("watch starts again with a journal that does", async () => {
      await start(rounds, [1], { id: "a" });
      const results: unknown[] = [];
      for await (const change of runs.watch("a")) {
        if (change.type === "history") results.push(change.event.kind);
        if (label(change) !== "twice#1 completed" || change.type !== "step") continue;
        results.push(change.step.result);
        await send("a", "go");
      }
      expect(results).toEqual([2, "continued", 0]);
    });

    test("watch ends when it is aborted, or the run is deleted", async () => {
      await start(echo, [1], { id: "a", delay: "1h" });
      const controller = new AbortController();
      const [aborted, bereft] = [runs.watch("a", { signal: controller.signal }), runs.watch("a")];
      await Promise.all([aborted.next(), bereft.next()]);
      const next = aborted.next();
      controller.abort(new Error("enough"));
      await expect(next).rejects.toThrow("enough");
      await runs.delete("a", { force: true });
      await refused(bereft.next(), "NOT_FOUND", 'no run "a"');
    });

    test("tools can list workers and workflows", async () => {
      expect(await inspect.workers()).toMatchObject([{ appVersion: "v1" }]);
      await eventually(async () =>
        expect(await inspect.workflows()).toContainEqual({
          name: "approval",
          queue: null,
          timeout: null,
          maxRecoveries: 7,
        }),
      );
    });

    test("bad input is refused by name", async () => {
      const list = (filter: unknown) => runs.list(filter as RunFilter);
      await refused(list({ status: "faild" }), "INVALID_ARGUMENT", 'Did you mean "failed"?');
      await refused(list({ state: "failed" }), "INVALID_ARGUMENT", 'Unknown option "state"');
      await refused(list(null), "INVALID_ARGUMENT", "must be an object");
      await refused(list({ limit: 0 }), "INVALID_ARGUMENT", "limit in");
      await refused(list({ limit: 1001 }), "INVALID_ARGUMENT", "at most 1000");
      await refused(list({ cursor: "1; drop" }), "INVALID_ARGUMENT", "cursor in");
      await refused(list({ since: "yesterday" }), "INVALID_ARGUMENT", "since in");
      await refused(list({ until: new Date(NaN) }), "INVALID_ARGUMENT", "until in");
      await refused(list({ idPrefix: "\0" }), "INVALID_ARGUMENT", "idPrefix in");
      await refused(runs.get(""), "INVALID_ARGUMENT", "runs.get()");
      await refused(runs.steps("a", { from: -1 }), "INVALID_ARGUMENT", "from in");
      await refused(runs.steps("a"), "NOT_FOUND", 'no run "a"');
      await refused(runs.history("a"), "NOT_FOUND", 'no run "a"');
      await refused(voyeur(), "WRONG_CONTEXT", "runs.watch()");
    });
  },
  { suspendAfter: 0, appVersion: "v1" },
);
