import { createHook } from "node:async_hooks";
import { randomBytes } from "node:crypto";
import lodash from "lodash";
import { DateTime } from "luxon";
import { FatalError, getRun, now, receive, runs, send, sleep, start, step } from "perdure";
import { v4 } from "uuid";
import { afterEach, expect, test, vi } from "vitest";
import { replayed } from "../../support/read-journal.js";
import { onBothStores } from "../../support/stores.js";
import * as helpers from "./fixtures/helpers.js";
import { stallOf, STRICT, untilSuspended, warningsOf } from "./expect-caught.js";

/** Stands for the code that is deployed. */
let deployed = { logsAnId: false, pause: "1h" };
afterEach(() => {
  deployed = { logsAnId: false, pause: "1h" };
  vi.unstubAllEnvs();
  vi.useRealTimers();
});

async function echo<T>(value: T) {
  "use step";
  return value;
}

async function sleepy() {
  "use workflow";
  await sleep(helpers.inAMoment());
  return "awake";
}

async function drawing() {
  "use workflow";
  const drawn = [];
  for (let round = 0; round < 2; round++) {
    drawn.push(helpers.newReference(), lodash.shuffle(lodash.range(20)).join(), DateTime.now().toMillis(), v4());
    drawn.push(crypto.getRandomValues(new Uint8Array(16)).join(), randomBytes(8).toString("hex"), performance.now());
    await echo(drawn);
    await sleep(2);
  }
  return { drawn, stamp: helpers.stamp(), now: now().getTime() };
}

async function referring() {
  "use workflow";
  if (deployed.logsAnId) crypto.randomUUID();
  await echo(0);
  const id = await echo(crypto.randomUUID());
  await receive();
  return [id, await echo(crypto.randomUUID())];
}

async function pausing() {
  "use workflow";
  const pause = sleep(deployed.pause);
  await receive();
  await pause;
}

async function declining() {
  "use workflow";
  class Other extends FatalError {}
  const caught = await step("charge", () => Promise.reject(new helpers.CardDeclined("No."))).catch((error) => error);
  return [helpers.isDeclined(caught), helpers.isDeclined(new Other("No.")), helpers.isDeclined(new Error("No."))];
}

async function capturing(source: "fee" | "month") {
  "use workflow";
  const amount = source === "fee" ? helpers.fee() : helpers.month(Date.UTC(2030, 0, 31, 23));
  await step("authorise", () => amount);
  await receive();
  return step("capture", () => amount);
}

let rate: Promise<number> | undefined;
const memoised = { direct: () => (rate ??= echo(1)), wrapped: () => (rate ??= echo(1).then(Number)) };

async function converting(how: keyof typeof memoised) {
  "use workflow";
  return await memoised[how]();
}

async function spinning() {
  "use workflow";
  const before = Date.now();
  helpers.busyWait(20);
  return echo(Date.now() - before);
}

async function measuring() {
  "use workflow";
  return echo(await helpers.measured(() => sleep(20)));
}

async function limiting(milliseconds: number) {
  "use workflow";
  return echo(await Promise.race([helpers.whenAborted(milliseconds), receive()]));
}

async function globals() {
  "use workflow";
  await sleep(1);
  return step("look", areNative);
}

const [RealDate, realFetch] = [Date, fetch];
const areNative = () => [
  Date === RealDate,
  fetch === realFetch,
  ...[Date.now, Math.random, Promise.race].map((one) => String(one).includes("[native code]")),
];

onBothStores(
  "the clock and chance",
  (store) => {
    test("a sleep until a time that a library works out ends, though the run is woken and replayed", async () => {
      expect(await sleepy()).toBe("awake");
    });

    test("helpers, libraries and random bytes give a replay the same values, and each run its own", async () => {
      const run = await start(drawing, []);
      const result = await run.result();
      expect(result.stamp).toEqual([result.now, result.now, true]);
      expect(new Set([...result.drawn, ...(await drawing()).drawn]).size).toBe(result.drawn.length * 2);
      expect(await replayed(store, run.id, STRICT)).toEqual(result);
      expect(store.logs).toEqual([]);
    });

    test("a draw that a deploy adds changes no later id", async () => {
      const run = await start(referring, []);
      await untilSuspended(run.id, 2);
      deployed.logsAnId = true;
      await send(run.id, "go");
      const [first, second] = await run.result();
      expect(first).not.toBe(second);
      expect(store.logs).toEqual([]);
    });

    test("a pending sleep keeps its deadline through a deploy", async () => {
      const run = await start(pausing, []);
      await untilSuspended(run.id, 0);
      const { dueAt } = (await runs.get(run.id))!;
      deployed.pause = "2h";
      await send(run.id, "go");
      await untilSuspended(run.id, 1);
      expect((await runs.get(run.id))!.dueAt).toEqual(dueAt);
    });

    test("instanceof holds in a file that the compiler has not seen", async () => {
      expect(await declining()).toEqual([true, false, false]);
    });

    test("a loop that waits for the clock ends, and alike in a replay", async () => {
      const run = await start(spinning, []);
      const waited = await run.result();
      expect(waited).toBeGreaterThanOrEqual(20);
      expect(await replayed(store, run.id, STRICT)).toBe(waited);
    });

    test("a library measures the same duration in a replay", async () => {
      const run = await start(measuring, []);
      const took = await run.result();
      expect(took).toBeGreaterThanOrEqual(20);
      expect(await replayed(store, run.id, STRICT)).toBe(took);
    });

    test("a library's AbortSignal.timeout is a sleep, which neither keeps the run in memory nor from ending", async () => {
      const [short, long] = [await start(limiting, [20]), await start(limiting, [3_600_000])];
      await untilSuspended(long.id, 0);
      await send(long.id, "in time");
      expect([await short.result(), await long.result()]).toEqual(["TimeoutError", "in time"]);
      expect(await replayed(store, short.id, STRICT)).toBe("TimeoutError");
      expect([await helpers.whenAborted(1), store.logs]).toEqual(["TimeoutError", []]);
    });

    test("steps and other code have the real globals, and no hook stays on", async () => {
      const enable = vi.spyOn(Object.getPrototypeOf(createHook({})), "enable");
      const disable = vi.spyOn(Object.getPrototypeOf(createHook({})), "disable");
      expect([await globals(), areNative()]).toEqual(Array(2).fill(Array(5).fill(true)));
      expect(new Date().constructor).toBe(Date);
      expect(disable.mock.calls.length).toBeGreaterThan(0);
      expect(disable.mock.calls.length).toBe(enable.mock.calls.length);
      vi.restoreAllMocks();
    });

    test("a test's fake clock is left in place, and does not reach a workflow", async () => {
      vi.useFakeTimers({ toFake: ["Date"], now: 5 });
      const { stamp, now } = await drawing();
      expect([stamp[0], stamp[1], Date.now()]).toEqual([now, now, 5]);
    });
  },
  { ...STRICT, suspendAfter: 0 },
);

onBothStores(
  "what a workflow reads of its process",
  (store) => {
    const MOVES = [
      ["fee", "FEE", "100", "130"],
      ["month", "TZ", "UTC", "Asia/Tokyo"],
    ] as const;

    async function move([source, name, before, after]: (typeof MOVES)[number]) {
      vi.stubEnv(name, before);
      const run = await start(capturing, [source]);
      await untilSuspended(run.id, 1);
      vi.stubEnv(name, after);
      await send(run.id, "go");
      return run;
    }

    test.for(MOVES)("a %s that differs on the next worker is warned of", async (row) => {
      const run = await move(row);
      await run.result();
      expect(await warningsOf(run.id)).toEqual([expect.stringMatching(/authorise#1 \(at .*\) with another `amount`/)]);
    });

    test("under strict it stalls before the next step, and goes on where it is as before", async () => {
      await store.relaunch({ ...STRICT, suspendAfter: 0 });
      const run = await move(MOVES[0]);
      expect(await stallOf(run.id)).toMatch(/with another `amount`.*process\.env/);
      vi.stubEnv("FEE", "100");
      await store.relaunch(STRICT);
      expect(await getRun(run.id).result()).toBe(100);
    });

    test.for(["direct", "wrapped"] as const)("a step that is memoised (%s) is caught in the next run", async (how) => {
      rate = undefined;
      await converting(how);
      const run = await start(converting, [how]);
      await run.result();
      expect(await warningsOf(run.id)).toEqual([expect.stringMatching(/\(at .*\) a promise that another run made/)]);
    });
  },
  { suspendAfter: 0 },
);
