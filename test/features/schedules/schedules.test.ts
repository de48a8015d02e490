import { configure, getRun, queues, receive, registerInstance, runs, schedules, send } from "perdure";
import { beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { z } from "zod";
import { withRuntime } from "../../../runtime/api/launch.js";
import { systemClock } from "../../../runtime/base/clock.js";
import { resolveSettings } from "../../../runtime/config/settings.js";
import { sql } from "../../../runtime/store/sql.js";
import { openDatabase } from "../../../runtime/store/store.js";
import { registry } from "../../../runtime/process/workflows/registry.js";
import { Runtime } from "../../../runtime/worker/runtime.js";
import { loseReply, refused } from "../runs/run-states.js";
import { eventually, onBothStores, untilStatus } from "../../support/stores.js";

const HOUR = 3_600_000;

let fired: number[];
beforeEach(() => {
  fired = [];
});

async function note(time: Date) {
  "use step";
  fired.push(time.getTime());
}

async function report(time: Date, context?: unknown) {
  "use workflow";
  await note(time);
  return context;
}

async function lasting() {
  "use workflow";
  await receive();
}

async function strict(_time: Date, context: { region: string }) {
  "use workflow";
  return context.region;
}
configure(strict, { input: [z.date(), z.object({ region: z.string() })] });

class Shop {
  constructor(readonly city: string) {}

  async close() {
    "use workflow";
    return this.city;
  }
}
const oslo = registerInstance(new Shop("Oslo"), "oslo");
registerInstance(new Shop("Rome"), "rome");

/** An hourly schedule whose last tick was this many seconds ago, so that no tick falls within a test. */
function hourly(secondsAgo = 1800) {
  const last = new Date(Math.floor(Date.now() / 1000 - secondsAgo) * 1000);
  return { cron: `${last.getUTCSeconds()} ${last.getUTCMinutes()} * * * *`, last: last.getTime() };
}

async function ticksOf(name: string) {
  const list = await runs.list({ idPrefix: `${name}@`, limit: 1000 });
  return list.map((run) => (run.input[0] as Date).getTime()).sort((a, b) => a - b);
}

const idOf = (name: string, time: number) => `${name}@${new Date(time).toISOString()}`;

onBothStores("schedules", (store) => {
  /** As if no worker had looked at any schedule since this tick fell due. */
  async function rewind(time: number) {
    await store.query(sql`update perdure.schedules set next_at = ${time}`);
    await withRuntime(async ({ hintBus }) => hintBus.everywhere("control"));
  }

  const caughtUp = (name: string, last: number) =>
    eventually(async () => expect((await schedules.get(name))!.nextAt).toEqual(new Date(last + HOUR)));

  async function addWorker() {
    const settings = resolveSettings({ database: store.database, schema: store.schema });
    const database = await openDatabase(store.database, { schema: store.schema, migrate: true }, systemClock);
    const runtime = await Runtime.on(database, settings, registry, systemClock);
    onTestFinished(() => runtime.halt());
    return runtime;
  }

  test("each tick starts one run with its time and the context, among three workers", async () => {
    const others = [await addWorker(), await addWorker()];
    const context = new Map([["region", 1n]]);
    await schedules.define("often", report, { cron: "* * * * * *", context, backfill: true });
    await eventually(() => expect(fired.length).toBeGreaterThanOrEqual(2));
    await schedules.pause("often");
    const ticks = await ticksOf("often");
    for (const tick of ticks) expect(await getRun(idOf("often", tick)).result()).toEqual(context);
    expect(ticks).toEqual(ticks.map((_, n) => ticks[0]! + n * 1000));
    expect(fired.sort()).toEqual(ticks);
    for (const run of await runs.list()) expect(run.createdAt >= (run.input[0] as Date)).toBe(true);
    expect(await schedules.get("often")).toMatchObject({
      paused: true,
      nextAt: undefined,
      context,
      lastFiredAt: new Date(ticks.at(-1)!),
      lastRunId: idOf("often", ticks.at(-1)!),
    });
    await Promise.all(others.map((other) => other.end(0)));
  });

  test("after 100 missed ticks, backfill fires them all, once, among two workers", async () => {
    const other = await addWorker();
    const { cron, last } = hourly();
    await schedules.define("all", report, { cron, backfill: true });
    await rewind(last - 99 * HOUR);
    await eventually(() => expect(fired).toHaveLength(100));
    expect(await ticksOf("all")).toHaveLength(100);
    expect(fired.sort()).toEqual(Array.from({ length: 100 }, (_, n) => last - (99 - n) * HOUR));
    await other.end(0);
  });

  test.each([
    { late: 5, runs: 1 },
    { late: 61, runs: 0 },
  ])("without backfill, $runs of 100 missed ticks fires when the latest is $late s late", async ({ late, runs }) => {
    const { cron, last } = hourly(late);
    await schedules.define("latest", report, { cron });
    await rewind(last - 99 * HOUR);
    await caughtUp("latest", last);
    expect(await ticksOf("latest")).toEqual(Array(runs).fill(last));
  });

  test("defining it again at boot loses no tick and repeats none; new times start from now", async () => {
    const { cron, last } = hourly();
    await store.relaunch({ worker: false });
    await schedules.define("boot", "report", { cron, backfill: true });
    await rewind(last - HOUR);
    await schedules.define("boot", report, { cron: ` ${cron} `, backfill: true, context: "new" });
    await store.relaunch();
    expect(await getRun(await eventually(async () => (await runs.list())[1]!.id)).result()).toBe("new");
    await schedules.define("boot", report, { cron, backfill: true });
    await caughtUp("boot", last);
    expect(await ticksOf("boot")).toEqual([last - HOUR, last]);

    const other = hourly(900);
    await schedules.define("boot", report, { cron: other.cron, backfill: true });
    expect(await schedules.list()).toMatchObject([{ name: "boot", nextAt: new Date(other.last + HOUR) }]);
  });

  test("ticks of a pause are not fired, and defining a paused schedule leaves it paused", async () => {
    const { cron, last } = hourly();
    await schedules.define("rest", report, { cron, backfill: true });
    await schedules.pause("rest");
    await schedules.define("rest", report, { cron, backfill: true });
    await schedules.define("witness", report, { cron, backfill: true });
    await rewind(last - HOUR);
    await caughtUp("witness", last);
    await schedules.resume("rest");
    await caughtUp("rest", last);
    expect(await ticksOf("rest")).toEqual([]);
  });

  test.each([
    { overlap: "allow", statuses: ["open", "open"] },
    { overlap: "skip", statuses: ["open"] },
    { overlap: "cancel", statuses: ["cancelled", "open"] },
  ] as const)("overlap: $overlap", async ({ overlap, statuses }) => {
    const { last } = hourly();
    /** Moves the schedule's minute, so that each tick has a time of its own. */
    const fire = async (time: number) => {
      const at = new Date(time);
      const cron = `${at.getUTCSeconds()} ${at.getUTCMinutes()} * * * *`;
      await schedules.define("long", lasting, { cron, overlap, backfill: true });
      await rewind(time);
      await caughtUp("long", time);
    };
    await fire(last);
    await eventually(async () => expect((await runs.get(idOf("long", last)))!.startedAt).toBeDefined());
    await fire(last + 1000);
    await eventually(async () => {
      const list = await runs.list({ order: "oldest" });
      expect(list.map((run) => (run.endedAt ? run.status : "open"))).toEqual(statuses);
    });
    const { lastRunId } = (await schedules.get("long"))!;
    await send(lastRunId!, "stop");
    await untilStatus(lastRunId!, "completed");
    await fire(last + 2000);
    expect(await ticksOf("long")).toContain(last + 2000);
  });

  test("daily times in New York fire once a day across both clock changes, and a half-hourly one goes on", async () => {
    await store.relaunch({ worker: false });
    const during = async (cron: string, from: string, to: string) => {
      const name = `${cron} ${from}`;
      await schedules.define(name, "elsewhere", { cron, timezone: "America/New_York" });
      await schedules.backfill(name, { from: new Date(`2024-${from}Z`), to: new Date(`2024-${to}Z`) });
      return (await ticksOf(name)).map((tick) => new Date(tick).toISOString().slice(8, 16));
    };
    const [spring, autumn] = [["03-09T00:00", "03-12T00:00"] as const, ["11-02T00:00", "11-05T00:00"] as const];
    expect(await during("30 1 * * *", ...spring)).toEqual(["09T06:30", "10T06:30", "11T05:30"]);
    expect(await during("30 2 * * *", ...spring)).toEqual(["09T07:30", "10T07:30", "11T06:30"]);
    expect(await during("30 1 * * *", ...autumn)).toEqual(["02T05:30", "03T05:30", "04T06:30"]);
    expect(await during("30 2 * * *", ...autumn)).toEqual(["02T06:30", "03T07:30", "04T07:30"]);
    expect(await during("*/30 * * * *", "11-03T05:00", "11-03T07:00")).toEqual(
      ["05:00", "05:30", "06:00", "06:30", "07:00"].map((time) => `03T${time}`),
    );
  });

  test("a backfill of a range goes in batches, stops at now, and repeats no tick", async () => {
    await store.relaunch({ worker: false });
    const { cron, last } = hourly();
    await schedules.define("range", "elsewhere", { cron });
    expect(await schedules.backfill("range", { from: "2h" })).toBe(2);
    const add = await loseReply("schedules", "add");
    const range = { from: new Date(last - 209 * HOUR), to: new Date(last + 5 * HOUR) };
    expect(await schedules.backfill("range", range)).toBe(210);
    expect(add.mock.calls.map((args) => (args as unknown[][])[0]!.length)).toEqual([200, 200, 10]);
    expect(await ticksOf("range")).toHaveLength(210);
  });

  test("trigger starts one run now, on the schedule's object and queue, even while it is paused", async () => {
    await queues.define("night");
    await schedules.define("closing", oslo.close, { cron: hourly().cron, instance: oslo, queue: "night" });
    await schedules.pause("closing");
    await loseReply("schedules", "add");
    expect(await (await schedules.trigger("closing")).result()).toBe("Oslo");
    await schedules.delete("closing");
    await schedules.delete("closing");
    expect(await schedules.list()).toEqual([]);
    expect(await runs.list()).toMatchObject([{ queue: "night", instance: "oslo" }]);
  });

  test("a tick whose reply is lost fires once", async () => {
    const { cron, last } = hourly();
    await schedules.define("once", lasting, { cron, backfill: true, overlap: "cancel" });
    await loseReply("schedules", "fire");
    await rewind(last);
    await untilStatus(idOf("once", last), "running");
    expect(await runs.list()).toMatchObject([{ cancelRequested: false }]);
  });

  test("a schedule whose queue is gone says so once, holds up no other, and fires when it is back", async () => {
    const { cron, last } = hourly();
    await queues.define("gone");
    await schedules.define("broken", report, { cron, backfill: true, queue: "gone" });
    await schedules.define("sound", report, { cron, backfill: true });
    await queues.delete("gone");
    const fire = await withRuntime(async (runtime) => vi.spyOn(runtime.store.schedules, "fire"));
    await rewind(last);
    await caughtUp("sound", last);
    await eventually(() => expect(fire.mock.settledResults.length).toBeGreaterThanOrEqual(3));
    await queues.define("gone");
    await untilStatus(idOf("broken", last), "completed");
    expect(store.logs).toEqual([expect.stringMatching(/Schedule "broken" .* no queue "gone"/)]);
  });

  test("a context that no longer fits the schema makes a run that fails where it can be seen", async () => {
    const { cron, last } = hourly();
    await schedules.define("strict", strict, { cron, backfill: true, context: { region: "eu" } });
    await store.query("update perdure.schedules set context = '{}'");
    await rewind(last);
    await caughtUp("strict", last);
    await refused(getRun(idOf("strict", last)).result(), "INVALID_INPUT", "region");
  });

  test("bad input is refused by name, with nothing stored", async () => {
    const define = (options: object | undefined, name = "s") => schedules.define(name, report, options as never);
    const cron = "0 3 * * *";
    await refused(define(undefined), "INVALID_ARGUMENT", 'options of schedule "s"');
    await refused(define({}), "INVALID_ARGUMENT", "cron must be");
    await refused(define({ cron: "61 * * * *" }), "INVALID_ARGUMENT", '"61 * * * *"');
    await refused(define({ cron, timezone: "Mars/Olympus" }), "INVALID_ARGUMENT", '"Mars/Olympus"');
    await refused(define({ cron, timeZone: "UTC" }), "INVALID_ARGUMENT", 'Did you mean "timezone"?');
    await refused(define({ cron, overlap: "queue" }), "INVALID_ARGUMENT", "overlap in");
    await refused(define({ cron, queue: "q" }), "NOT_FOUND", 'no queue "q"');
    await refused(define({ cron, context: { callback() {} } }), "UNSTORABLE_VALUE", "callback");
    await refused(define({ cron }, "s".repeat(1000)), "LIMIT_EXCEEDED", "limits.name");
    await refused(schedules.define("s", note, { cron }), "INVALID_ARGUMENT", "is a step");
    await refused(schedules.define("s", strict, { cron }), "INVALID_INPUT", "Argument 2");
    expect(await schedules.list()).toEqual([]);
    expect(await schedules.get("s")).toBeUndefined();
    for (const call of [schedules.pause, schedules.resume, schedules.trigger]) {
      await refused(call("s"), "NOT_FOUND", 'no schedule "s"');
    }
    await refused(schedules.backfill("s", { from: "1h" }), "NOT_FOUND", 'no schedule "s"');
    await refused(schedules.backfill("s", { from: "1h", to: "2h" }), "INVALID_ARGUMENT", "no later than its end");
    await refused(schedules.backfill("s", {} as never), "INVALID_ARGUMENT", "from in");
  });
});
