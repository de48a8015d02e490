import {
  CancelledError,
  configure,
  getRun,
  receive,
  type Run,
  runs,
  send,
  shield,
  sleep,
  start,
  step,
  TimeoutError,
} from "perdure";
import { launchTest } from "perdure/testing";
import { expect, onTestFinished, test } from "vitest";
import { gated, gates } from "../../support/step-gates.js";
import { replayed } from "../../support/read-journal.js";
import { eventually, onBothStores, untilStatus } from "../../support/stores.js";
import { cleanUpWithRetry, payAll, saga, thereAndBack, withHold, withRetry } from "./fixtures/helpers.js";
import { STRICT, untilSuspended, warningsOf } from "./expect-caught.js";

const PAYEES = Array.from({ length: 20 }, (_, index) => `payee ${index}`);

async function undo(name: string) {
  "use step";
  await gates.pass(`undo ${name}`);
}

const undoBoth = async () => {
  for (const name of ["b", "a"]) await undo(name);
};

async function cleaning(how: string) {
  "use workflow";
  if (how === "finally in a helper") await withHold(gated, () => gated("work"));
  if (how === "a saga's list") await saga(gated, ["a", "b", "bad work"]);
  if (how === "a catch callback") await gated("bad work").catch(() => undo("a"));
  if (how === "a named handler") {
    await Promise.all([gated("a"), gated("b")])
      .then(() => gated("bad work"))
      .catch(undoBoth);
  }
  if (how === "a returned call") {
    await (async () => {
      try {
        await gated("bad work");
      } catch {
        return undo("a");
      }
    })();
  }
  if (how === "allSettled") {
    const names = ["a", "bad first", "work"];
    const outcomes = await Promise.allSettled(names.map((name) => gated(name)));
    if (outcomes[0].status === "fulfilled") await undo("a");
    if (outcomes[2].status === "fulfilled") await undo("work");
  }
  if (how === "await using") {
    await using _hold = { [Symbol.asyncDispose]: () => undo("a") };
    await gated("work");
  }
  if (how === "a sleep in finally") {
    try {
      await gated("work");
    } finally {
      await sleep(5);
      await undo("a");
    }
  }
  if (how === "shield") {
    await gated("work");
    await shield(async () => {
      await sleep(5);
      await undo("a");
    });
  }
  await gated("more work");
}

const CLEAN_UPS = {
  "finally in a helper": ["release", "log release"],
  "a saga's list": ["undo b", "undo a"],
  "a catch callback": ["undo a"],
  "a named handler": ["undo b", "undo a"],
  "a returned call": ["undo a"],
  allSettled: ["undo a", "undo work"],
  "await using": ["undo a"],
  "a sleep in finally": ["undo a"],
  shield: ["undo a"],
};

async function swallowing(how: string) {
  "use workflow";
  const failed = how === "helper" ? await payAll(gated, PAYEES) : [];
  for (const payee of how === "helper" ? [] : PAYEES) {
    try {
      if (how === "named") await step(`pay ${payee}`, () => gated(payee));
      else await gated(payee);
    } catch {
      failed.push(payee);
      if (how === "fallback") await undo(payee);
    }
  }
  await undo(`${failed.length} failed`);
}

async function goingOn(how: string) {
  "use workflow";
  // prettier-ignore
  if (how === "one line") { for (const name of ["first", "second", "second"]) { try { await gated(name); } catch { continue; } } await gated("last"); return; }
  if (how === "a retry of work") await withRetry(() => gated("bad first"));
  if (how === "a retry of clean-up") await cleanUpWithRetry(gated, "bad first");
  await gated("first");
  const second = () => withRetry(() => gated("second"));
  try {
    await second();
  } catch (error) {
    if (how === "the same call as clean-up") await second();
    throw error;
  }
}

async function afterCatch() {
  "use workflow";
  await thereAndBack(gated, () => receive());
}

async function undoingEachRound() {
  "use workflow";
  for (const item of ["a", "b"]) {
    await gated(item);
    let failed = false;
    try {
      await gated("bad shipping");
    } catch {
      failed = true;
    }
    if (failed) await undo(item);
  }
}

async function beside(what: "saga" | "loop" | "failure") {
  "use workflow";
  const other = async () => void (await (what === "failure" ? gated("bad other") : receive()));
  await Promise.all([what === "loop" ? payAll(gated, ["a", "b", "c"]) : saga(gated, ["a", "b", "c"]), other()]);
}

async function givingUp() {
  "use workflow";
  try {
    await gated("work");
    await receive();
  } finally {
    await Promise.race([undo("for ever"), sleep(5)]);
  }
}

async function deaf() {
  "use workflow";
  for (;;) await Promise.race([receive(), sleep("1h")]).catch(() => {});
}

async function unheard() {
  "use workflow";
  await new Promise((open) => void receive("go").then(open));
}

async function payment() {
  "use workflow";
  return gated("charge");
}
configure(payment, { id: () => "payment" });

async function order(how: "call" | "start") {
  "use workflow";
  let id;
  try {
    id = how === "call" ? await payment() : await (await start(payment, [])).result();
    await gated("ship");
  } catch (error) {
    if (id) await undo(id);
    throw error;
  }
}

async function listening() {
  "use workflow";
  return receive();
}

async function failing(name: string) {
  "use step";
  gates.arrivals.push(name);
  throw new Error(name);
}

async function backup() {
  "use step";
  await failing("backup");
}
configure(backup, { retries: 1_000_000, backoff: 1 });

async function fallingBack(first: "fails" | "waits") {
  "use workflow";
  try {
    await (first === "fails" ? failing("primary") : receive());
  } catch {
    await backup();
  } finally {
    await undo("all");
  }
}

async function patient() {
  "use workflow";
  try {
    await shield(() => receive());
  } finally {
    await undo("a");
    await receive();
  }
}
configure(patient, { cleanupTimeout: "1h" });

const isCancelled = (id: string) => expect(getRun(id).result()).rejects.toBeInstanceOf(CancelledError);

async function payingChild(name: string) {
  "use workflow";
  await gated(name);
}

async function waitingChild() {
  "use workflow";
  await gated("child");
  await receive();
}

async function loopBesideAWait() {
  "use workflow";
  const loop = async () => {
    try {
      await gated("work");
      for (const payee of PAYEES.slice(0, 3)) await payingChild(payee).catch(String);
    } finally {
      await undo("a");
    }
  };
  await Promise.all([receive(), loop()]);
}

async function childBesideCleanUp() {
  "use workflow";
  const booking = async () => {
    try {
      await gated("bad work");
    } catch {
      await undoBoth();
    }
  };
  await Promise.all([waitingChild(), booking()]);
}

onBothStores(
  "a run that is stopped",
  (store) => {
    test.for(Object.entries(CLEAN_UPS))(
      "in the step before its clean-up, written as %s, cleans up",
      async ([how, steps]) => {
        gates.open("take", "a", "b", "bad first", "more work", ...steps);
        const work = how.match(/saga|catch|handler|returned/) ? "bad work" : "work";
        const run = await start(cleaning, [how]);
        await gates.reached(work);
        await run.cancel();
        gates.open(work);
        await expect(run.result()).rejects.toThrow(how === "a saga's list" ? "bad work" : "cancelled");
        expect(gates.arrivals.slice(gates.arrivals.indexOf(work) + 1)).toEqual(steps);
        expect(store.logs).toEqual([]);
      },
    );

    test("in a loop beside a branch that lets the error through starts no child, and gets to its finally", async () => {
      gates.open("undo a", ...PAYEES);
      const run = await start(loopBesideAWait, []);
      await gates.reached("work");
      await run.cancel();
      gates.open("work");
      await isCancelled(run.id);
      expect([gates.arrivals, await runs.list({ parent: run.id })]).toEqual([["work", "undo a"], []]);
      store.logs = [];
    });

    test("while one branch cleans up does not take the end of another's child for a failure", async () => {
      gates.open("child", "bad work", "undo a");
      const run = await start(childBesideCleanUp, []);
      await gates.allReached("child", "undo b");
      await run.cancel();
      await untilStatus((await runs.list({ parent: run.id }))[0].id, "cancelled");
      gates.open("undo b");
      await isCancelled(run.id);
      expect([gates.count("undo a"), store.logs]).toEqual([1, []]);
    });

    test("in the middle of a helper's clean-up, and then cut off, finishes it", async () => {
      gates.open("a", "b", "bad work", "undo a");
      const run = await start(cleaning, ["a saga's list"]);
      await gates.reached("undo b");
      await run.cancel();
      await store.relaunch(STRICT);
      gates.open("undo b");
      await expect(getRun(run.id).result()).rejects.toThrow("bad work");
      expect(gates.arrivals.slice(3)).toEqual(["undo b", "undo b", "undo a"]);
    });

    test.for(["own", "helper", "named", "fallback"])(
      "in a loop that swallows errors (%s) pays no more",
      async (how) => {
        gates.open(...PAYEES.slice(1), ...PAYEES.map((payee) => `undo ${payee}`), "undo 19 failed", "undo 20 failed");
        const run = await start(swallowing, [how]);
        await gates.reached("payee 0");
        await run.cancel();
        gates.open("payee 0");
        await isCancelled(run.id);
        const arrivals = how === "fallback" ? ["payee 0", "undo payee 1"] : ["payee 0", "undo 19 failed"];
        expect(gates.arrivals).toEqual(arrivals);
        expect(await warningsOf(run.id)).toContainEqual(expect.stringMatching(/refused as more of its work.*shield/));
        await expect(replayed(store, run.id, STRICT)).rejects.toBeInstanceOf(CancelledError);
        expect(gates.arrivals).toEqual(arrivals);
      },
    );

    test.for([
      ["a retry by recursion", ["first"]],
      ["the same call as clean-up", ["first", "second"]],
      ["a retry of work", ["bad first"]],
      ["one line", ["first", "last"]],
    ] as const)("in %s runs what is clean-up, and no work", async ([how, arrivals]) => {
      gates.open("second", "last");
      const run = await start(goingOn, [how]);
      await cancelIn(arrivals[0], run);
      expect(gates.arrivals).toEqual(arrivals);
    });

    test("still retries its clean-up by recursion", async () => {
      const run = await start(goingOn, ["a retry of clean-up"]);
      await cancelIn("bad first", run);
      expect(gates.arrivals).toEqual(["bad first", "bad first", "bad first"]);
    });

    test("by its timeout, in such a loop, pays no more", async () => {
      gates.open(...PAYEES.slice(1), "undo 20 failed");
      const run = await start(swallowing, ["own"], { timeout: 200 });
      await expect(run.result()).rejects.toBeInstanceOf(TimeoutError);
      expect(gates.arrivals.filter((name) => name !== "payee 0")).toEqual(["undo 20 failed"]);
    });

    test.for([0, "1h"])(
      "cleans up after its catch has ended, with the step of its work (in memory for %s)",
      async (suspendAfter) => {
        await store.relaunch({ ...STRICT, suspendAfter });
        gates.open("there", "back");
        const run = await start(afterCatch, []);
        await eventually(async () => expect((await runs.get(run.id))!.waiting?.operations).toEqual(["receive#1"]));
        await run.cancel();
        await isCancelled(run.id);
        expect(gates.arrivals).toEqual(["there", "back"]);
      },
    );

    async function cancelIn(name: string, run: Run) {
      await gates.reached(name);
      await run.cancel();
      gates.open(name);
      await isCancelled(run.id);
    }

    test("undoes a loop's round as it undid the rounds before", async () => {
      gates.open("a", "bad shipping", "undo a", "undo b");
      await start(undoingEachRound, [], { id: "run" });
      await gates.reached("b");
      await runs.cancel("run");
      gates.open("b");
      await untilStatus("run", "cancelled");
      expect(gates.arrivals).toEqual(["a", "bad shipping", "undo a", "b", "undo b"]);
    });

    test.for([
      ["saga", ["undo b", "undo a"]],
      ["loop", []],
    ] as const)("lets a helper's %s beside another branch end as it should", async ([what, after]) => {
      gates.open("a", "c", "undo a", "undo b");
      const run = await start(beside, [what]);
      await cancelIn("b", run);
      await expect(replayed(store, run.id, STRICT)).rejects.toBeInstanceOf(CancelledError);
      expect([gates.arrivals, store.logs]).toEqual([["a", "b", ...after], []]);
    });

    test("does not wait for clean-up that has lost a race", async () => {
      await cancelIn("work", await start(givingUp, []));
    });

    test("by a failure of one branch says that it leaves the others", async () => {
      const run = await start(beside, ["failure"]);
      gates.open("bad other");
      await expect(run.result()).rejects.toThrow("bad other");
      expect(await warningsOf(run.id)).toEqual([expect.stringMatching(/failed while other branches had gated#1/)]);
    });

    test("ends, with a warning, if it swallows the error for ever or can't hear it", async () => {
      for (const [workflow, warning] of [
        [deaf, /a loop kept catching/],
        [unheard, /does not pass errors on/],
      ] as const) {
        const run = await start(workflow, []);
        await eventually(async () => expect((await runs.get(run.id))!.waiting).toBeDefined());
        await run.cancel();
        await isCancelled(run.id);
        expect(await warningsOf(run.id)).toEqual([expect.stringMatching(warning)]);
      }
    });

    test.for([
      ["call", 0],
      ["call", "1h"],
      ["start", 0],
    ] as const)("hears first what its child did (%s, in memory for %s)", async ([how, suspendAfter]) => {
      await store.relaunch({ ...STRICT, suspendAfter });
      gates.open("undo charge");
      const run = await start(order, [how]);
      await gates.reached("charge");
      if (suspendAfter === 0) await untilStatus(run.id, "suspended");
      await run.cancel();
      if (suspendAfter === 0) await untilStatus(run.id, "suspended");
      gates.open("charge");
      await isCancelled(run.id);
      expect(gates.arrivals).toEqual(["charge", "undo charge"]);
    });

    test("by its timeout receives a message that came in time while no worker was up, and no later one", async () => {
      await store.relaunch({ suspendAfter: 0 });
      for (const id of ["early", "late"]) await start(listening, [], { id, timeout: "1h" });
      for (const id of ["early", "late"]) await untilSuspended(id, 0);
      await store.relaunch({ worker: false });
      await send("early", "in time");
      await store.query("update perdure.messages set sent_at = sent_at - 7200000");
      await store.query("update perdure.runs set deadline_at = deadline_at - 7200000");
      await send("late", "too late");
      await store.relaunch();
      expect(await getRun("early").result()).toBe("in time");
      await expect(getRun("late").result()).rejects.toBeInstanceOf(TimeoutError);
    });
  },
  STRICT,
);

async function openKit() {
  const logs: string[] = [];
  const kit = await launchTest({ logger: { ...console, warn: (line) => logs.push(line) }, ...STRICT });
  onTestFinished(() => kit.close());
  gates.open("undo all", "undo a");
  return { kit, logs };
}

test.for(["fails", "waits"] as const)(
  "a fallback that retries for ever, after a call that %s, ends under a timeout",
  async (first) => {
    const { kit, logs } = await openKit();
    const began = kit.now().getTime();
    await expect((await start(fallingBack, [first], { timeout: "1m" })).result()).rejects.toThrow("backup");
    expect([kit.now().getTime() - began, gates.arrivals.at(-1)]).toEqual([120_000, "undo all"]);
    expect(logs).toEqual([expect.stringMatching(/clean-up was cut short, with backup#1 .* `cleanupTimeout`/)]);
  },
);

test("cleanupTimeout limits what holds a stop up, and then what follows it", async () => {
  const { kit, logs } = await openKit();
  const run = await start(patient, []);
  await kit.advance("1d");
  await run.cancel();
  await kit.advance("59m");
  expect(gates.arrivals).toEqual([]);
  await kit.advance("1h");
  expect([gates.arrivals, await run.status()]).toEqual([["undo a"], "suspended"]);
  await kit.advance("1m");
  expect(await run.status()).toBe("cancelled");
  expect(logs[0]).toMatch(/cut short, with receive#1 .* `cleanupTimeout` was over/);
});
