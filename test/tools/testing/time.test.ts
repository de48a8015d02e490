import { setTimeout as really } from "node:timers/promises";
import {
  configure,
  getEvent,
  now,
  queues,
  receive,
  runs,
  schedules,
  send,
  setEvent,
  sleep,
  start,
  step,
} from "perdure";
import { launchTest, type TestKit } from "perdure/testing";
import { afterEach, beforeEach, describe, expect, test } from "vitest";

const DAY = 86_400_000;
const BEGINNING = new Date("2030-01-01T00:00:00Z");
const quiet = { debug() {}, info() {}, warn() {}, error() {} };
let kit: TestKit;
const elapsed = () => kit.now().getTime() - BEGINNING.getTime();

beforeEach(async () => void (kit = await launchTest({ now: BEGINNING, logger: quiet })));
afterEach(() => kit.close());

async function charge(amount: number): Promise<string> {
  "use step";
  throw new Error(`really charged ${amount}`);
}
configure(charge, { retries: 3, retryDelay: "10m", timeout: "1h" });

async function trial(days: number) {
  "use workflow";
  await sleep(days * DAY);
  return now();
}

async function subscribe() {
  "use workflow";
  await trial(30);
  return charge(5);
}

async function approval() {
  "use workflow";
  await setEvent("asked", true);
  return (await receive<string>("verdict", { timeout: "7d" })) ?? "expired";
}

const notDurable = () => really(1);

async function careless() {
  "use workflow";
  await notDurable();
}

async function parent() {
  "use workflow";
  await careless();
}

describe("time skipping", () => {
  test("goes to each deadline exactly, through children", async () => {
    kit.mock(charge, (amount) => `paid ${amount}`);
    expect(await subscribe()).toBe("paid 5");
    expect(elapsed()).toBe(30 * DAY);
  });

  test("skips a thousand years, which no poll could step through", async () => {
    expect(await trial(365_000)).toEqual(new Date(BEGINNING.getTime() + 365_000 * DAY));
  });

  test("stands still while the test waits for nothing, so a message can beat a timeout", async () => {
    const run = await start(approval, []);
    await getEvent(run.id, "asked");
    await really(30);
    await kit.advance("6d");
    await send(run.id, "yes", { topic: "verdict" });
    expect(await run.result()).toBe("yes");
    expect(elapsed()).toBe(6 * DAY);
  });

  test("lets the timeout fire when no message comes", async () => {
    expect(await approval()).toBe("expired");
    expect(elapsed()).toBe(7 * DAY);
  });

  test("advance stops where it was told to", async () => {
    const run = await start(trial, [2]);
    await kit.advance(2 * DAY - 1);
    expect(await run.status()).not.toBe("completed");
    await kit.advance(1);
    expect(await run.status()).toBe("completed");
  });

  test("does not skip while a real step is at work", async () => {
    async function raced() {
      "use workflow";
      return Promise.race([step("slow", () => really(60, "step")), sleep("1h").then(() => "timer")]);
    }
    expect(await raced()).toBe("step");
    expect(elapsed()).toBe(0);
  });

  test("a step that hangs meets its timeout in real time", async () => {
    async function hanging() {
      "use workflow";
      await step({ name: "hang", timeout: 30 }, () => new Promise(() => {}));
    }
    await expect(hanging()).rejects.toMatchObject({ code: "TIMEOUT" });
  });

  test("skips start delays and the test's own timeouts", async () => {
    const run = await start(trial, [1], { delay: "3d" });
    expect(await getEvent(run.id, "never", { timeout: "1d" })).toBeUndefined();
    expect(elapsed()).toBe(DAY);
    await run.result();
    expect(elapsed()).toBe(4 * DAY);
  });

  test("skips to the next window of a rate limit", async () => {
    await queues.define("hourly", { rateLimit: { limit: 1, per: "1h" } });
    const started = await Promise.all([0, 0, 0].map((days) => start(trial, [days], { queue: "hourly" })));
    await Promise.all(started.map((run) => run.result()));
    expect(Math.floor(elapsed() / 1000)).toBe(7200);
  });

  test("fires every tick of a schedule on the way", async () => {
    await schedules.define("daily", "subscribe", { cron: "0 9 * * *" });
    await kit.advance("3d");
    const started = await runs.list({ workflow: subscribe, order: "oldest" });
    expect(started.map((run) => run.createdAt.toISOString())).toEqual(
      [1, 2, 3].map((day) => `2030-01-0${day}T09:00:00.000Z`),
    );
  });

  test("a waiting run gives up its queue slot within seconds", async () => {
    await queues.define("single", { concurrency: 1 });
    const waiting = await start(approval, [], { queue: "single" });
    await (await start(trial, [0], { queue: "single" })).result();
    expect(elapsed()).toBeLessThan(5000);
    expect(await waiting.status()).toBe("suspended");
  });

  test("with skipTime off, only advance moves the clock", async () => {
    await kit.close();
    kit = await launchTest({ now: BEGINNING, skipTime: false });
    const result = trial(1);
    await kit.advance();
    await really(30);
    expect(elapsed()).toBe(0);
    await kit.advance("1d");
    expect(await result).toEqual(kit.now());
  });
});

describe("mocks", () => {
  test("keep the step's retries, whose delays are skipped", async () => {
    let calls = 0;
    kit.mock(charge, () => (++calls < 3 ? Promise.reject(new Error("declined")) : "paid"));
    expect(await subscribe()).toBe("paid");
    expect(elapsed()).toBe(30 * DAY + 30 * 60_000);
  });

  test("may sleep, to meet a timeout without waiting for it", async () => {
    kit.mock(charge, () => sleep("2h").then(() => "late"));
    await expect(subscribe()).rejects.toMatchObject({ code: "TIMEOUT" });
  });

  test("go by name, and end with their kit", async () => {
    kit.mock("charge", () => "named");
    expect(await subscribe()).toBe("named");
    await kit.close();
    kit = await launchTest();
    await expect(subscribe()).rejects.toThrow("really charged 5");
  });

  test("refuse a workflow and a plain function", () => {
    expect(() => kit.mock(trial, async () => new Date())).toThrow("trial is a workflow");
    expect(() =>
      kit.mock(
        async () => 1,
        async () => 2,
      ),
    ).toThrow("has not compiled");
  });
});

describe("the kit", () => {
  test("fails a wait when a child stalls", async () => {
    await expect(parent()).rejects.toMatchObject({ code: "STALLED", message: expect.stringContaining("careless") });
  });

  test("refuses a second kit, bad options, and use after closing", async () => {
    await expect(launchTest()).rejects.toThrow("Close each test's kit");
    await expect(launchTest({ database: "real.db" } as never)).rejects.toThrow('Unknown option "database"');
    await expect(launchTest({ now: new Date(NaN) })).rejects.toThrow("a valid Date");
    await kit.close();
    await expect(kit.advance("1d")).rejects.toMatchObject({ code: "SHUT_DOWN" });
  });
});
