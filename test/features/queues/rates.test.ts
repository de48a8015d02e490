// In the test kit, whose clock makes the times exact. The tests under load have rates on real clocks and both stores.
import { configure, currentStep, queues, sleep, start, step } from "perdure";
import { crashTest, launchTest, type TestKit } from "perdure/testing";
import { afterEach, beforeEach, describe, expect, test } from "vitest";
import { range } from "../../support/extra-workers.js";

const BEGINNING = new Date("2030-01-01T00:00:00Z");
let kit: TestKit;
let warnings: string[];
/** Each tenant's calls, by the whole minutes since the test began. */
let calls: Record<string, number[]>;

function note(tenant: string) {
  (calls[tenant] ??= []).push(Math.floor((kit.now().getTime() - BEGINNING.getTime()) / 60_000));
}

async function callModel(tenant: string, failures = 0) {
  "use step";
  note(tenant);
  if (currentStep().attempt <= failures) throw new Error("Busy");
}
configure(callModel, { queue: "model", partition: (tenant) => tenant, retries: 5, retryDelay: 0 });

async function asking(tenant: string, times = 1, failures = 0) {
  "use workflow";
  await Promise.all(range(times).map(() => callModel(tenant, failures)));
}

async function job(tenant: string) {
  "use workflow";
  await step("note", () => note(tenant));
  await sleep("1h");
}

async function hanging() {
  "use workflow";
  const options = { name: "hang", queue: "model", timeout: "1s", retries: 1, retryDelay: 0 };
  await step(options, () => {});
}

describe("in the test kit", () => {
  beforeEach(async () => {
    [calls, warnings] = [{}, []];
    const logger = { debug() {}, info() {}, warn: (text: string) => void warnings.push(text), error: console.error };
    kit = await launchTest({ now: BEGINNING, logger });
  });
  afterEach(() => kit.close());

  test("a rate limit counts every attempt", async () => {
    await queues.define("model", { rateLimit: { limit: 2, per: "1m" } });
    await asking("a", 2, 2);
    expect(calls).toEqual({ a: [0, 0, 1, 1, 2, 2] });
  });

  test("a tenant that has used up its rate holds up no other, though its runs are suspended", async () => {
    await queues.define("model", { partitionRateLimit: { limit: 2, per: "1m" }, concurrency: 1 });
    const backlog = range(5).map(() => start(asking, ["a"]));
    await kit.advance("30s");
    await asking("b", 3);
    for (const run of await Promise.all(backlog)) await run.result();
    expect(calls).toEqual({ a: [0, 0, 1, 1, 2], b: [0, 0, 1] });
  });

  test("time is skipped for a step that the test calls itself", async () => {
    await expect(callModel("a")).rejects.toMatchObject({ code: "NOT_FOUND" });
    await queues.define("model", { rateLimit: { limit: 1, per: "1m" } });
    await Promise.all([callModel("a"), callModel("a")]);
    expect(calls).toEqual({ a: [0, 1] });
  });

  test("raising a partition's rate lets its steps go on at once", async () => {
    await queues.define("model", { partitionRateLimit: { limit: 1, per: "1d" } });
    const run = await start(asking, ["a", 3]);
    await kit.advance("5m");
    await queues.update("model", { partitionRateLimit: { limit: 3, per: "1d" } });
    await run.result();
    expect(calls).toEqual({ a: [0, 5, 5] });
  });

  test("partitionRateLimit counts the first starts of runs, and not their waking", async () => {
    await queues.define("jobs", { partitionRateLimit: { limit: 1, per: "40m" } });
    const started = [..."aaab"].map((partition) => start(job, [partition], { queue: "jobs", partition }));
    for (const run of await Promise.all(started)) await run.result();
    expect(calls).toEqual({ a: [0, 40, 80], b: [0] });
  });

  test("a run and the steps that use its slot share the rate", async () => {
    await queues.define("model", { concurrency: 1, rateLimit: { limit: 2, per: "1m" } });
    await (await start(asking, ["a", 4], { queue: "model" })).result();
    expect(calls).toEqual({ a: [0, 1, 1, 2] });
  });

  test("a step that hangs after its timeout loses its slot a minute later, with a warning", async () => {
    await queues.define("model", { concurrency: 1 });
    kit.mock("hang", () => (note("a"), currentStep().attempt === 1 ? sleep("1d") : undefined));
    await hanging();
    expect(calls).toEqual({ a: [0, 1] });
    expect(warnings).toEqual([expect.stringContaining("Step hang#1 is still at work a minute after")]);
  });

  test("an unknown queue fails the step, unless it is defined just after the launch", async () => {
    const early = await start(asking, ["a"]);
    await kit.advance("1s");
    await queues.define("model");
    await early.result();
    await queues.delete("model");
    await expect(asking("b")).rejects.toMatchObject({
      code: "NOT_FOUND",
      message: expect.stringContaining('Step callModel#1 is on the queue "model", and there is none'),
    });
    expect(Object.keys(calls)).toEqual(["a"]);
  });
});

test("an attempt that is made again after a crash is counted too", async () => {
  const scenario = async (current: TestKit) => {
    [kit, calls] = [current, {}];
    await queues.define("model", { rateLimit: { limit: 1, per: "1m" } });
    await asking("a", 2);
    expect(calls.a).toEqual(range(calls.a.length));
  };
  await crashTest(scenario, { now: BEGINNING });
});
