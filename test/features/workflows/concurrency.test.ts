import { setTimeout } from "node:timers/promises";
import { getRun, map, receive, send, sleep, start, wait, waitFirst, type WaitOptions } from "perdure";
import { expect, test } from "vitest";
import { onBothStores, untilStatus } from "../../support/stores.js";
import { gated, gates } from "../../support/step-gates.js";
import { crashedCopy, operationsOf, recoverEveryPrefix, replayed, untilJournaled } from "../../support/read-journal.js";

async function slowEcho(text: string) {
  "use step";
  await setTimeout(Math.random() * 10);
  return text;
}

const BRANCHES = [..."abcdefghij"];

async function branches() {
  "use workflow";
  return Promise.all(BRANCHES.map(async (name) => [await slowEcho(`${name}1`), await slowEcho(`${name}2`)]));
}

async function combinators(names: string[]) {
  "use workflow";
  const steps = names.map((name) => gated(name));
  const outcomes = [Promise.race(steps), Promise.any(steps), Promise.all(steps), Promise.allSettled(steps)];
  return Promise.all(outcomes.map((outcome) => outcome.catch((error) => `threw ${error.name} ${error.message}`)));
}

function raceOutside(timeout: number) {
  return Promise.race([receive(), sleep(timeout)]);
}

async function rounds(outside: boolean) {
  "use workflow";
  const got = [];
  for (const timeout of [1, 1, 3_600_000])
    got.push(await (outside ? raceOutside(timeout) : Promise.race([receive(), sleep(timeout)])));
  return got;
}

async function oneDeadline() {
  "use workflow";
  const deadline = sleep(100).then(() => "deadline");
  const began = Date.now();
  while ((await Promise.race([deadline, slowEcho("round")])) === "round");
  await deadline;
  return Date.now() - began;
}

async function lateMessage() {
  "use workflow";
  const first = await receive({ timeout: 1 });
  await gated("between");
  return [first, await receive()];
}

async function waiting(names: string[], options: WaitOptions) {
  "use workflow";
  const steps = names.map((name) => gated(name));
  const { done, pending } = await wait(steps, options);
  const named = (list: typeof steps) => list.map((promise) => names[steps.indexOf(promise)]);
  return { done: named(done), pending: named(pending) };
}

async function passing(name: string) {
  "use workflow";
  return gated(name);
}

async function firstOf(ids: string[]) {
  "use workflow";
  return (await waitFirst(ids.map((id) => getRun(id)))).id;
}

async function mapping(names: string[], concurrency: number) {
  "use workflow";
  return map(names, async (name, index) => `${index} ${await gated(name)}`, { concurrency });
}

test("outside a workflow, wait and map work on plain promises", async () => {
  const [done, pending] = [Promise.reject(new Error("no")), new Promise(() => {})];
  expect(await wait([done, pending], { timeout: 1 })).toEqual({ done: [done], pending: [pending] });
  expect(await wait([], { until: "first" })).toEqual({ done: [], pending: [] });
  expect(await map(new Set([1, 2, 3]), async (n) => n * 2, { concurrency: 2 })).toEqual([2, 4, 6]);
});

onBothStores("concurrency", (store) => {
  /** Ends the run's steps in this order. */
  async function finishInOrder(id: string, names: string[]) {
    for (const [index, name] of names.entries()) {
      gates.open(name);
      await untilJournaled(store, id, index + 1);
    }
  }

  test("ten branches of two calls of one step get their own results, after a crash at any entry", async () => {
    const expected = BRANCHES.map((name) => [`${name}1`, `${name}2`]);
    const run = await start(branches, []);
    expect(await run.result()).toEqual(expected);
    expect(await recoverEveryPrefix(store, run.id)).toEqual(Array(21).fill(expected));
  });

  test("the four combinators go by the order in which steps ended, live and in replay", async () => {
    const run = await start(combinators, [["a", "bad 1", "b", "bad 2"]]);
    await finishInOrder(run.id, ["bad 2", "b", "bad 1", "a"]);
    const settled = ["fulfilled", "rejected", "fulfilled", "rejected"].map((status) => ({ status }));
    const expected = ["threw Error bad 2", "b", "threw Error bad 2", settled];
    expect(await run.result()).toMatchObject(expected);
    expect(await replayed(store, run.id)).toMatchObject(expected);
    expect((await combinators(["bad 1", "bad 2"]))[1]).toMatch(/^threw AggregateError/);
  });

  test.for([false, true])("a message after two timeouts goes to the current round (outside: %s)", async (outside) => {
    const run = await start(rounds, [outside]);
    await untilJournaled(store, run.id, 2);
    await send(run.id, "hello");
    expect(await run.result()).toEqual([undefined, undefined, "hello"]);
    expect(await replayed(store, run.id)).toEqual([undefined, undefined, "hello"]);
  });

  test("one deadline that is raced in every round fires once", async () => {
    const run = await start(oneDeadline, []);
    const elapsed = await run.result();
    expect(elapsed).toBeGreaterThanOrEqual(100);
    expect((await operationsOf(store, run.id)).filter((id) => id.startsWith("sleep"))).toEqual(["sleep#1"]);
    expect(await replayed(store, run.id)).toBe(elapsed);
  });

  test("a wait that timed out times out in replay too, and the late message is still there", async () => {
    const run = await start(lateMessage, []);
    await gates.reached("between");
    await send(run.id, "late \0 \ud83d");
    await store.relaunch();
    gates.open("between");
    expect(await run.result()).toEqual([undefined, "late \0 \ud83d"]);
  });

  test.for([
    [{}, ["c", "bad", "a"], []],
    [{ until: "first" }, ["c"], ["a", "bad"]],
    [{ until: "firstError" }, ["c", "bad"], ["a"]],
    [{ timeout: 1 }, [], ["a", "bad", "c"]],
  ] as [WaitOptions, string[], string[]][])("wait with %j ends after %j", async ([options, order, pending]) => {
    const names = ["a", "bad", "c"];
    const run = await start(waiting, [names, options]);
    await finishInOrder(run.id, order);
    const expected = { done: names.filter((name) => order.includes(name)), pending };
    expect(await run.result()).toEqual(expected);
    expect(await replayed(store, run.id)).toEqual(expected);
  });

  test("waitFirst gives the run that ended first, failed or not, in a workflow and outside", async () => {
    const ids = ["a", "bad", "c"];
    const started = await Promise.all(ids.map((id) => start(passing, [id], { id })));
    const [inside, outside] = [await start(firstOf, [ids]), waitFirst(started)];
    gates.open("bad");
    expect(await outside).toBe(started[1]);
    expect(await inside.result()).toBe("bad");
    // Ends are told apart by their times, which are in milliseconds.
    await sleep(2);
    gates.open("a");
    await untilStatus("a", "completed");
    expect(await waitFirst(started)).toBe(started[1]);
    expect(await firstOf(ids)).toBe("bad");
    expect(await replayed(store, inside.id)).toBe("bad");
  });

  test("map keeps to its concurrency and to the items' order, and a crash repeats only what was in flight", async () => {
    const run = await start(mapping, [["a", "b", "c", "d"], 2]);
    await finishInOrder(run.id, ["b"]);
    await gates.reached("c");
    expect(gates.arrivals).toEqual(["a", "b", "c"]);
    gates.open("a", "c", "d");
    expect(await run.result()).toEqual(["0 a", "1 b", "2 c", "3 d"]);
    gates.arrivals = [];
    const copy = await crashedCopy(store, run.id, 1);
    await store.relaunch();
    expect(await getRun(copy).result()).toEqual(["0 a", "1 b", "2 c", "3 d"]);
    expect(gates.arrivals).toEqual(["a", "c", "d"]);
  });

  test("after an error map starts no more, waits for those under way, and throws", async () => {
    const run = await start(mapping, [["a", "bad", "c"], 2]);
    await finishInOrder(run.id, ["bad", "a"]);
    await expect(run.result()).rejects.toThrow("bad");
    expect(gates.arrivals).toEqual(["a", "bad"]);
  });
});
