import { setImmediate } from "node:timers/promises";
import pLimit, { type LimitFunction } from "p-limit";
import { getRun, map, sleep, start, step, wait } from "perdure";
import { expect, test } from "vitest";
import { eventually, onBothStores, untilStatus } from "../../support/stores.js";
import { gated, gates } from "../../support/step-gates.js";
import { operationsOf } from "../../support/read-journal.js";

const named = (name: string) => step(name, () => gated(name));

/** Stands for the code that is deployed. */
let code: "original" | "reordered" | "returns" | "throws" | "other kind";

async function changing() {
  "use workflow";
  if (code === "returns") return "early";
  if (code === "throws") throw new TypeError("a new bug");
  if (code === "other kind") await sleep(1);
  const names = code === "reordered" ? ["charge", "sleep"] : ["sleep", "charge"];
  for (const name of names) await named(name);
  return named("ship");
}

const plainTimer = () => setImmediate();
const plainTick = () => new Promise((resolve) => process.nextTick(resolve));

async function timerThenStep() {
  await plainTimer();
  return gated("after");
}

async function tickThenStep() {
  await gated("quick");
  await plainTick();
  return gated("after");
}

async function impure(how: string) {
  "use workflow";
  const ways = {
    alone: () => plainTimer(),
    "for ever": () => new Promise(() => {}),
    "after a step": () => gated("quick").then(plainTimer),
    "beside a pending step": () => Promise.all([gated("slow"), plainTimer()]),
    "raced against a step": () => Promise.race([gated("slow"), plainTimer()]),
    "raced against a long sleep": () => Promise.race([sleep("1d"), laterTimer()]),
    "in wait": () => wait([gated("slow"), plainTimer()]),
    "in map": () => map([1, 2], (n) => (n === 1 ? gated("slow") : plainTimer())),
    "in a helper": () => (void gated("slow"), timerThenStep()),
    "in a helper that is not awaited": () => (void timerThenStep(), gated("slow")),
    "through nextTick": () => (void gated("slow"), tickThenStep()),
    "through nextTick, with another outcome ready": () => Promise.all([tickThenStep(), gated("quick"), gated("slow")]),
  };
  await ways[how]();
  await gated("after");
}

/** Ends only once its run could have left memory. */
function laterTimer() {
  return new Promise((resolve) => setTimeout(resolve, 20));
}

const WAYS = [
  "alone",
  "for ever",
  "after a step",
  "beside a pending step",
  "raced against a step",
  "raced against a long sleep",
  "in wait",
  "in map",
  "in a helper",
  "in a helper that is not awaited",
  "through nextTick",
  "through nextTick, with another outcome ready",
];

let cached: Promise<string> | undefined;

async function caching() {
  "use workflow";
  const own = gated("own");
  return [await (cached ??= gated("shared")), await own];
}

let sharedLimit: LimitFunction;

async function limited(name: string) {
  "use workflow";
  return Promise.all([sharedLimit(() => gated(name)), gated("own")]);
}

onBothStores("stalls", (store) => {
  test.for([
    [
      "reordered",
      /has the step sleep#1 \(recorded at .*stalls.test.ts:\d+\) next, but the code asks for charge#1 \(at /,
    ],
    ["returns", /has the step sleep#1 .* but the code has returned/],
    ["throws", /has the step sleep#1 .* but the code has thrown "TypeError: a new bug"/],
    ["other kind", /has the step sleep#1 .* but the code asks for sleep#1/],
  ] as const)("changed code (%s) executes nothing, and the run goes on after a rollback", async ([change, reason]) => {
    code = "original";
    gates.open("sleep", "charge");
    const run = await start(changing, []);
    await gates.reached("ship");
    code = change;
    await store.relaunch();
    await untilStatus(run.id, "stalled");
    await eventually(() => expect(store.logs).toEqual([expect.stringMatching(reason)]));
    expect(gates.arrivals).toEqual(["sleep", "charge", "ship"]);

    code = "original";
    gates.open("ship");
    await store.relaunch();
    expect(await run.result()).toBe("ship");
    expect(await operationsOf(store, run.id)).toEqual(["sleep#1", "charge#1", "ship#1"]);
    expect(gates.arrivals).toEqual(["sleep", "charge", "ship", "ship"]);
  });

  test("an await that is not durable stalls the run on its first execution, and names the line", async () => {
    gates.open("quick");
    // Together, so that the turns of many runs are interleaved.
    const ways = [...WAYS, ...WAYS, ...WAYS];
    await Promise.all(ways.map((how, index) => start(impure, [how], { id: `${how} ${index}` })));
    await eventually(async () =>
      expect(await store.query("select id, status from perdure.runs where status <> 'stalled'")).toEqual([]),
    );
    expect(gates.count("after")).toBe(0);
    await eventually(() => expect(store.logs).toHaveLength(ways.length));
    for (const log of store.logs) expect(log).toMatch(/not durable \(at test\/features\/replay\/stalls.test.ts:\d+\)/);
  });

  test("the caller of such a run is told", async () => {
    await expect(impure("alone")).rejects.toMatchObject({ code: "STALLED" });
  });

  test("a promise shared between runs stalls the run that did not make it", async () => {
    cached = undefined;
    const maker = await start(caching, []);
    const borrower = await start(caching, []);
    await gates.reached("own", 2);
    gates.open("shared");
    await untilStatus(borrower.id, "stalled");
    gates.open("own");
    expect(await maker.result()).toEqual(["shared", "own"]);
  });

  test("a limiter shared between runs stalls the run that had to wait for it", async () => {
    sharedLimit = pLimit(1);
    await start(limited, ["first"], { id: "first" });
    await start(limited, ["second"], { id: "second" });
    await gates.reached("own", 2);
    gates.open("first");
    await untilStatus("second", "stalled");
    gates.open("own");
    expect(await getRun("first").result()).toEqual(["first", "own"]);
    expect(gates.count("second")).toBe(0);
  });
});
