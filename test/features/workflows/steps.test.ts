import { once } from "node:events";
import {
  configure,
  currentStep,
  FatalError,
  RetryableError,
  start,
  step,
  type StepOptions,
  TimeoutError,
} from "perdure";
import { beforeEach, expect, test } from "vitest";
import { eventually, onBothStores, type TestStore, untilStatus } from "../../support/stores.js";
import { gated, gates } from "../../support/step-gates.js";
import { journalOf, operationsOf } from "../../support/read-journal.js";

/** What the step of `attempting` does, and with which options. */
let plan: { options: StepOptions; body(attempt: number): unknown };
let attempts: { attempt: number; key: string; at: number }[];
beforeEach(() => void (attempts = []));

async function attempting() {
  "use workflow";
  return step({ name: "try", ...plan.options }, () => {
    const { attempt, idempotencyKey } = currentStep();
    attempts.push({ attempt, key: idempotencyKey, at: Date.now() });
    return plan.body(attempt);
  });
}

function failUntil(last: number) {
  return (attempt: number) => {
    if (attempt < last) throw new Error(`attempt ${attempt}`);
    return "done";
  };
}

function throwing(error: unknown) {
  return () => Promise.reject(error);
}

/** The delay that the store holds for the retry after this many failures, to the nearest minute. */
function minutesUntilRetry(store: TestStore, failures: number) {
  return eventually(async () => {
    const [{ value }] = await store.query<{ value: string }>("select value from perdure.notes where kind = 'attempt'");
    const note = JSON.parse(value);
    expect(note.failures).toBe(failures);
    return Math.round((note.retryAt - attempts.at(-1)!.at) / 60_000);
  });
}

async function inner() {
  "use step";
  return currentStep().id;
}

async function outer() {
  "use step";
  return [currentStep().id, await inner()];
}

async function nested() {
  "use workflow";
  return outer();
}

async function key() {
  "use step";
  return currentStep().idempotencyKey;
}

async function keys() {
  "use workflow";
  return [await key(), await key()];
}

async function spoil(cart: { items: string[] }) {
  "use step";
  cart.items.push("spoiled");
  if (currentStep().attempt === 1) throw new Error("again");
  return cart.items;
}
configure(spoil, { retries: 1, retryDelay: 0, name: "renamed" });

async function spoiling() {
  "use workflow";
  const cart = { items: ["book"] };
  const spoiled = spoil(cart);
  cart.items.push("later");
  return { step: await spoiled, workflow: cart.items };
}

let loser: AbortSignal;

async function leaving() {
  "use workflow";
  const slow = step("slow", () => {
    loser = currentStep().signal;
    return gates.pass("slow");
  });
  return Promise.race([slow, gated("quick")]);
}

test("outside a workflow a step is a plain call, with no store", async () => {
  expect(await outer()).toEqual(["outer#1", "outer#1"]);
  await expect(spoil({ items: [] })).rejects.toThrow("again");
});

onBothStores("steps", (store) => {
  test("a step is not retried by default", async () => {
    plan = { options: {}, body: failUntil(2) };
    await expect(attempting()).rejects.toThrow("attempt 1");
    expect(attempts).toHaveLength(1);
  });

  test("retries share one key and one entry, and the last error is thrown when they run out", async () => {
    plan = { options: { retries: 2, retryDelay: 1 }, body: failUntil(3) };
    const run = await start(attempting, []);
    expect(await run.result()).toBe("done");
    expect(attempts).toMatchObject([1, 2, 3].map((attempt) => ({ attempt, key: attempts[0].key })));
    expect(await journalOf(store, run.id)).toMatchObject([{ operation: "try#1", attempts: 3 }]);
    plan.body = failUntil(4);
    await expect(attempting()).rejects.toThrow("attempt 3");
  });

  test.for([
    [{ retryDelay: "1m" }, 4],
    [{ retryDelay: "1m", backoff: 3 }, 9],
    [{ retryDelay: "1m", backoff: 3, maxRetryDelay: "5m" }, 5],
    [{ retryDelay: "50m" }, 60],
  ] as const)("with %j the third delay is %i minutes", async ([options, minutes]) => {
    const atOnce = new RetryableError("busy", { retryAfter: 0 });
    plan = { options: { retries: 5, ...options }, body: (attempt) => Promise.reject(attempt < 3 ? atOnce : "down") };
    await start(attempting, []);
    expect(await minutesUntilRetry(store, 3)).toBe(minutes);
  });

  test("a RetryableError sets its own delay, past shouldRetry and maxRetryDelay", async () => {
    const body = throwing(new RetryableError("busy", { retryAfter: new Date(Date.now() + 120 * 60_000) }));
    plan = { options: { retries: 1, shouldRetry: () => false }, body };
    const run = await start(attempting, []);
    expect(await minutesUntilRetry(store, 1)).toBe(120);
    await untilStatus(run.id, "suspended");
  });

  test("a FatalError, shouldRetry, and an error in shouldRetry each end the retries", async () => {
    const options = { retries: 9, retryDelay: 0 };
    plan = { options, body: throwing(new FatalError("no such card")) };
    await expect(attempting()).rejects.toBeInstanceOf(FatalError);
    plan = { options: { ...options, shouldRetry: async (_, attempt) => attempt < 2 }, body: failUntil(9) };
    await expect(attempting()).rejects.toThrow("attempt 2");
    plan.options.shouldRetry = throwing(new Error("undecided"));
    await expect(attempting()).rejects.toThrow("undecided");
    expect(attempts.map(({ attempt }) => attempt)).toEqual([1, 1, 2, 1]);
  });

  test("a timeout aborts the attempt, drops what it gives later, and counts as a failure", async () => {
    const reasons: unknown[] = [];
    const body = async () => {
      const { signal } = currentStep();
      await once(signal, "abort");
      reasons.push(signal.reason);
      return "too late";
    };
    plan = { options: { timeout: 5, retries: 1, retryDelay: 0 }, body };
    await expect(attempting()).rejects.toThrow("try#1 took longer than its timeout of 5 ms, on attempt 2");
    expect(reasons).toEqual([expect.any(TimeoutError), expect.any(TimeoutError)]);
  });

  test("five restarts in mid-step use up no attempt and no recovery, and keep the key and the progress", async () => {
    const options = { defaults: { workflow: { maxRecoveries: 0 } } };
    const body = async () => {
      const { progress = 0, saveProgress } = currentStep();
      await saveProgress(Number(progress) + 1);
      await gates.pass(`round ${progress}`);
      return progress;
    };
    plan = { options: {}, body };
    await store.relaunch(options);
    const run = await start(attempting, []);
    gates.open("round 5");
    for (let round = 0; round < 5; round++) {
      await gates.reached(`round ${round}`);
      await store.relaunch(options);
    }
    expect(await run.result()).toBe(5);
    expect(attempts).toMatchObject(Array(6).fill({ attempt: 1, key: attempts[0].key }));
  });

  test("a step called from a step is a plain call", async () => {
    const run = await start(nested, []);
    expect(await run.result()).toEqual(["outer#1", "outer#1"]);
    expect(await operationsOf(store, run.id)).toEqual(["outer#1"]);
  });

  test("each call in each run has its own idempotency key", async () => {
    expect(new Set([...(await keys()), ...(await keys())]).size).toBe(4);
  });

  test("each attempt gets the arguments as they were at the call, and can't change the workflow's", async () => {
    const run = await start(spoiling, []);
    expect(await run.result()).toEqual({ step: ["book", "spoiled"], workflow: ["book", "later"] });
    expect(await operationsOf(store, run.id)).toEqual(["renamed#1"]);
  });

  test("a step in flight when its run ends is aborted and not recorded", async () => {
    const run = await start(leaving, []);
    await gates.reached("slow");
    expect(loser.aborted).toBe(false);
    gates.open("quick");
    expect(await run.result()).toBe("quick");
    expect(loser.aborted).toBe(true);
    expect(await operationsOf(store, run.id)).toEqual(["gated#1"]);
  });

  test("a step's own options go before the defaults of launch()", async () => {
    await store.relaunch({ defaults: { step: { retries: 3, retryDelay: 0 } } });
    plan = { options: {}, body: failUntil(9) };
    await expect(attempting()).rejects.toThrow("attempt 4");
    plan.options = { retries: 1 };
    await expect(attempting()).rejects.toThrow("attempt 2");
  });
});
