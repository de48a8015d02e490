import {
  configure,
  currentRun,
  currentStep,
  getRun,
  launch,
  map,
  shutdown,
  sleep,
  start,
  step,
  wait,
  waitFirst,
} from "perdure";
import { expect, test } from "vitest";
import { onBothStores } from "../../support/stores.js";
import { journalOf, replayed } from "../../support/read-journal.js";

let calls = 0;

async function produce(what: string) {
  "use step";
  calls++;
  return what === "function" ? { order: { callback() {} } } : "x".repeat(2000);
}
configure(produce, { retries: 3, retryDelay: 0 });

async function catching(what: string) {
  "use workflow";
  return produce(what).catch((error) => `${error.code}: ${error.message}`);
}

async function identity(value: unknown) {
  "use workflow";
  return value;
}

async function unstorable() {
  "use workflow";
  return { socket: new (class Socket {})() };
}

async function endless() {
  "use workflow";
  for (;;) await step("again", () => 1);
}

async function misusing(index: number) {
  "use workflow";
  return MISUSES[index][0]();
}

const MISUSES: [call: () => Promise<unknown>, message: RegExp][] = [
  [() => sleep("soon"), /argument of sleep\(\).*"soon"/],
  [() => sleep(NaN), /argument of sleep\(\).*NaN/],
  [() => sleep(new Date(NaN)), /argument of sleep\(\).*Invalid Date/],
  [() => step({ name: "a", retrys: 1 }, () => 1), /Unknown option "retrys".*Did you mean "retries"/],
  [() => step({ name: "a", timeout: "5 parsecs" }, () => 1), /timeout in the options of step\(\)/],
  [() => step("", () => 1), /name given to step\(\)/],
  [() => step("a", Promise.resolve()), /must be a function, but it is a promise/],
  [() => wait([1]), /Item 0 given to wait\(\) must be a promise/],
  [() => wait([], { until: "frist" }), /Did you mean "first"/],
  [() => waitFirst([]), /no runs/],
  [() => waitFirst([getRun("a"), getRun("a")]), /run "a" twice/],
  [() => map([1], () => 1, { concurrency: 0 }), /concurrency in the options of map\(\)/],
  [() => map(1, () => 1), /first argument of map\(\)/],
  [() => start(identity, [1], { dealy: 1 }), /Did you mean "delay"/],
  [() => start(identity, 1), /array of the workflow's arguments/],
  [() => start(produce, []), /produce is a step/],
];

test("a function that was not compiled is refused with how to set the compiler up", async () => {
  const plain = new Function('return async function checkout() { "use workflow"; }')();
  const refusal = { code: "NOT_COMPILED", message: expect.stringMatching(/"checkout".*Vitest.*perdure\/vite/) };
  await expect(start(plain, [])).rejects.toMatchObject(refusal);
  expect(() => configure(plain, {})).toThrow(expect.objectContaining(refusal));
});

test("configure refuses a step's option on a workflow, and the reverse", () => {
  expect(() => configure(identity, { retries: 1 })).toThrow('Unknown option "retries" in the options of workflow');
  expect(() => configure(produce, { durable: false })).toThrow('Unknown option "durable" in the options of step');
});

test("calls that need a run say so outside one", () => {
  expect(currentRun).toThrow("currentRun() was called outside a workflow");
  expect(currentStep).toThrow("currentStep() was called outside a step");
});

onBothStores(
  "bad input",
  (store) => {
    test("a bad argument gets the same error in a workflow as outside, and journals nothing", async () => {
      for (const [index, [call, message]] of MISUSES.entries()) {
        const refusal = { code: "INVALID_ARGUMENT", message: expect.stringMatching(message) };
        await expect(call()).rejects.toMatchObject(refusal);
        await expect(misusing(index)).rejects.toMatchObject(refusal);
      }
      expect(await store.query("select * from perdure.entries")).toEqual([]);
    });

    test.for([
      ["function", /^UNSTORABLE_VALUE: .*step produce#1.*order\.callback/],
      ["long text", /^LIMIT_EXCEEDED: .*step produce#1.*limits\.payload/],
    ] as const)("a step's result with a %s is one catchable error, and is not retried", async ([what, message]) => {
      calls = 0;
      const run = await start(catching, [what]);
      expect(await run.result()).toMatch(message);
      expect(await replayed(store, run.id)).toMatch(message);
      expect(calls).toBe(1);
    });

    test("arguments or an id that can't be stored make no run", async () => {
      await expect(identity({ callback() {} })).rejects.toMatchObject({ code: "UNSTORABLE_VALUE" });
      await expect(identity("x".repeat(2000))).rejects.toThrow("limits.payload");
      await expect(identity(JSON.parse("[".repeat(300) + "]".repeat(300)))).rejects.toThrow("limits.nesting");
      await expect(start(identity, [1], { id: "x".repeat(1025) })).rejects.toThrow("limits.name");
      expect(await store.query("select id from perdure.runs")).toEqual([]);
    });

    test("a result that can't be stored fails the run, with its path", async () => {
      const run = await start(unstorable, []);
      await expect(run.result()).rejects.toThrow(/result of workflow unstorable.*socket/);
      expect(await run.status()).toBe("failed");
    });

    test("a run fails at the limit of entries, and keeps its journal", async () => {
      const run = await start(endless, []);
      await expect(run.result()).rejects.toThrow(/limits\.entries, 5.*continueAsNew/);
      expect(await journalOf(store, run.id)).toHaveLength(5);
    });

    test("an unknown id, a second launch and a call after shutdown are refused", async () => {
      await expect(getRun("nobody").result()).rejects.toMatchObject({ code: "NOT_FOUND" });
      await expect(getRun("nobody").status()).rejects.toMatchObject({ code: "NOT_FOUND" });
      await expect(launch({ lease: "1m" })).rejects.toMatchObject({ code: "CONFLICT" });
      await shutdown();
      await expect(identity(1)).rejects.toMatchObject({ code: "SHUT_DOWN" });
    });
  },
  { limits: { payload: 1900, entries: 5 } },
);
