import {
  CancelledError,
  closeStream,
  configure,
  currentStep,
  getEvent,
  getRun,
  queues,
  readStream,
  receive,
  runs,
  send,
  setEvent,
  start,
  TimeoutError,
  transaction,
  writeStream,
} from "perdure";
import { beforeEach, expect, test } from "vitest";
import { eventually, onBothStores, untilStatus } from "../../support/stores.js";
import { collect, loseReply, refused } from "./run-states.js";

let calls: { what: string; key: string; attempt: number }[];
let outages: Set<string>;
let hangs: Map<string, Promise<void>>;
beforeEach(() => {
  [calls, outages, hangs] = [[], new Set(), new Map()];
});

const done = () => calls.map((call) => call.what);
const keysOf = (what: string) => calls.filter((call) => call.what === what).map((call) => call.key);
const called = (what: string) => eventually(() => expect(done()).toContain(what));

function hang(what: string) {
  let release!: () => void;
  hangs.set(what, new Promise((resolve) => (release = resolve)));
  return release;
}

async function act(what: string) {
  "use step";
  calls.push({ what, key: currentStep().idempotencyKey, attempt: currentStep().attempt });
  await hangs.get(what);
  if (outages.has(what)) throw new Error("The service is down.");
  return what;
}
configure(act, { retries: 1, retryDelay: 0 });

async function order() {
  "use workflow";
  await act("reserve");
  await setEvent("stage", "reserved");
  try {
    await receive("pay");
    await writeStream("log", "paid");
    return await act("ship");
  } catch (error) {
    await act("release");
    await setEvent("stage", "released");
    await setEvent("reason", "cancelled");
    await closeStream("log");
    throw error;
  }
}

async function lastWords() {
  "use workflow";
  try {
    return await receive("go").then(async () => [await receive("note"), await transaction("t", async () => "main")]);
  } finally {
    await receive("note", { timeout: 0 });
    await transaction("t", async () => "cleanup");
  }
}

async function sequence(...names: string[]) {
  "use workflow";
  for (const name of names) await act(name);
  return names.length;
}

async function fallback() {
  "use workflow";
  return act("first").catch(() => act("second"));
}

async function together() {
  "use workflow";
  const outcomes = await Promise.allSettled([act("left"), act("right")]);
  if (outcomes.some((outcome) => outcome.status === "rejected")) throw new Error("One failed.");
  return "both";
}

async function family() {
  "use workflow";
  return `${await order()} by the child`;
}

async function fan() {
  "use workflow";
  const optional = await sequence("optional").catch(() => 0);
  return [optional, ...(await Promise.all([sequence("a", "x"), sequence("b", "y")]))];
}

async function once(...names: string[]) {
  "use workflow";
  for (const name of names) await act(name).catch(() => {});
  return "through";
}
configure(once, { recover: false });

async function cancelled(workflow: () => Promise<unknown>, options = {}) {
  const run = await start(workflow, [], options);
  await untilStatus(run.id, "suspended");
  await run.cancel();
  await expect(run.result()).rejects.toBeInstanceOf(CancelledError);
  return run;
}

onBothStores(
  "resume",
  (store) => {
    test("a cancelled run goes on from before its clean-up, and its old handle gives the new result", async () => {
      const run = await cancelled(order);
      expect(await runs.resume(run.id)).toEqual([run.id]);
      expect(await getEvent(run.id, "stage")).toBe("reserved");
      expect(await getEvent(run.id, "reason", { timeout: 0 })).toBeUndefined();
      await send(run.id, 1, { topic: "pay" });
      expect(await run.result()).toBe("ship");
      expect(done()).toEqual(["reserve", "release", "ship"]);
      expect(keysOf("ship")).not.toEqual(keysOf("release"));
      expect(await collect(readStream(run.id, "log"))).toEqual(["paid"]);
      const history = await runs.history(run.id);
      expect(history.map((event) => event.kind)).toEqual(["cancel-requested", "resumed"]);
      expect(history[1]!.dropped.slice(0, 2)).toMatchObject([{ kind: "cancel" }, { id: "act#2", result: "release" }]);
    });

    test("each clean-up gets its own keys, even one that was cut off before it was recorded", async () => {
      hang("release");
      const run = await start(order, []);
      for (const round of [1, 2]) {
        await untilStatus(run.id, "suspended");
        await run.cancel();
        await eventually(() => expect(keysOf("release")).toHaveLength(round));
        await run.cancel({ force: true });
        await runs.resume(run.id);
      }
      await send(run.id, 1, { topic: "pay" });
      await run.result();
      expect(new Set([...keysOf("release"), ...keysOf("ship")]).size).toBe(3);
    });

    test("messages that the clean-up took come back, and its transactions are not mistaken for later ones", async () => {
      const run = await start(lastWords, []);
      await send(run.id, "hello", { topic: "note" });
      await untilStatus(run.id, "suspended");
      await run.cancel();
      await untilStatus(run.id, "cancelled");
      expect(await runs.steps(run.id)).toMatchObject([{}, { result: "hello" }, { result: "cleanup" }]);
      await runs.resume(run.id);
      await send(run.id, 1, { topic: "go" });
      expect(await run.result()).toEqual(["hello", "main"]);
    });

    test("a run that timed out gets its whole timeout again", async () => {
      const run = await start(order, [], { timeout: "1h" });
      await untilStatus(run.id, "suspended");
      await store.query("update perdure.runs set deadline_at = 1, due_at = 1");
      await store.relaunch({ suspendAfter: 0 });
      await expect(run.result()).rejects.toBeInstanceOf(TimeoutError);
      await runs.resume(run.id);
      await send(run.id, 1, { topic: "pay" });
      expect(await run.result()).toBe("ship");
    });

    test("children that were cancelled with a run go on with it, once they have cleaned up", async () => {
      const release = hang("release");
      const run = await start(family, []);
      await eventually(async () => expect(await runs.list({ status: "suspended" })).toHaveLength(2));
      await run.cancel();
      await untilStatus(run.id, "cancelled");
      await called("release");
      const resuming = runs.resume(run.id);
      expect(await run.status()).toBe("cancelled");
      release();
      await resuming;
      const children = await runs.list({ parent: run.id });
      expect(children).toHaveLength(1);
      await send(children[0]!.id, 1, { topic: "pay" });
      expect(await run.result()).toBe("ship by the child");
      expect(done()).toEqual(["reserve", "release", "ship"]);
    });

    test("a cancellation that no worker has acted on is withdrawn", async () => {
      const run = await start(order, []);
      await untilStatus(run.id, "suspended");
      await store.relaunch({ worker: false });
      await run.cancel();
      await runs.resume(run.id);
      await send(run.id, 1, { topic: "pay" });
      await store.relaunch();
      expect(await run.result()).toBe("ship");
      expect(done()).toEqual(["reserve", "ship"]);
    });

    test("the step that a run failed on is tried afresh, under its old key", async () => {
      outages.add("b");
      const run = await start(sequence, ["a", "b", "c"]);
      await expect(run.result()).rejects.toThrow("down");
      outages.clear();
      await runs.resume(run.id);
      expect(await run.result()).toBe(3);
      expect(calls.map(({ what, attempt }) => what + attempt)).toEqual(["a1", "b1", "b2", "b1", "c1"]);
      expect(new Set(keysOf("b")).size).toBe(1);
    });

    test("a failure that the workflow had dealt with stays", async () => {
      outages.add("first").add("second");
      const run = await start(fallback, []);
      await expect(run.result()).rejects.toThrow("down");
      outages.clear();
      await runs.resume(run.id);
      expect(await run.result()).toBe("second");
      expect(new Set(keysOf("second")).size).toBe(1);
    });

    test("steps that failed side by side are all tried again", async () => {
      outages.add("left").add("right");
      const releases = [hang("left"), hang("right")];
      const run = await start(together, []);
      await eventually(async () => expect(await runs.steps(run.id)).toHaveLength(2));
      for (const release of releases) release();
      await expect(run.result()).rejects.toThrow("One failed");
      outages.clear();
      await runs.resume(run.id);
      expect(await run.result()).toBe("both");
    });

    test("the children that a run failed on are resumed, but not one whose failure it caught", async () => {
      outages.add("optional").add("x").add("y");
      const run = await start(fan, []);
      await expect(run.result()).rejects.toThrow("down");
      await eventually(async () => expect(await runs.list({ parent: run.id, status: "failed" })).toHaveLength(3));
      outages.clear();
      await runs.resume(run.id);
      expect(await run.result()).toEqual([0, 2, 2]);
      expect(await runs.list({ parent: run.id, status: "failed" })).toMatchObject([{ input: ["optional"] }]);
      expect(keysOf("a")).toHaveLength(1);
    });

    test("a run that failed by interruption keeps all of its journal", async () => {
      outages.add("a");
      hang("b");
      const run = await start(once, ["a", "b"]);
      await called("b");
      await store.relaunch();
      await refused(run.result(), "INTERRUPTED", "recover: false");
      hangs.clear();
      await runs.resume(run.id);
      expect(await run.result()).toBe("through");
      expect(done()).toEqual(["a", "a", "b", "b"]);
    });

    test("a run that hit the limit on entries goes on under a higher one", async () => {
      await store.relaunch({ limits: { entries: 2 } });
      const run = await start(sequence, ["a", "b", "c"]);
      await refused(run.result(), "LIMIT_EXCEEDED", "limits.entries");
      await store.relaunch();
      await runs.resume(run.id);
      expect(await run.result()).toBe(3);
      expect(done()).toEqual(["a", "b", "c"]);
    });

    test("a delayed run starts now, but one that was cancelled while delayed waits for its time again", async () => {
      const run = await start(sequence, [], { delay: "1h" });
      const { dueAt } = (await runs.get(run.id))!;
      await run.cancel();
      await runs.resume(run.id);
      expect(await runs.get(run.id)).toMatchObject({ status: "delayed", dueAt, cancelRequested: false });
      await runs.resume(run.id);
      expect(await run.result()).toBe(0);
    });

    test("many runs go onto a queue, and those with nothing to resume are left alone", async () => {
      await queues.define("slow");
      await queues.pause("slow");
      const [a, b] = await Promise.all([cancelled(order), cancelled(order)]);
      await (await start(sequence, [], { id: "done" })).result();
      await refused(runs.resume([a.id, "zz"]), "NOT_FOUND", 'no run "zz"');
      await refused(runs.resume(a.id, { queue: "fast" }), "NOT_FOUND", 'no queue "fast"');
      expect(await a.status()).toBe("cancelled");
      expect(await runs.resume([b.id, "done", a.id], { queue: "slow" })).toEqual([b.id, a.id]);
      expect(await queues.get("slow")).toMatchObject({ queued: 2 });
      expect(await getRun("done").status()).toBe("completed");
    });

    test("a run whose dedupe key another has taken is refused", async () => {
      const first = await cancelled(order, { dedupe: "k" });
      await start(order, [], { id: "second", dedupe: "k" });
      await refused(runs.resume(first.id), "CONFLICT", 'unfinished run "second"');
      expect((await runs.steps(first.id)).map((step) => step.kind)).toContain("cancel");
    });

    test("a resume whose reply is lost happens once, though the run has failed again meanwhile", async () => {
      outages.add("a");
      const run = await start(sequence, ["a"]);
      await run.result().catch(() => {});
      const spy = await loseReply("resumptions", "resume", () => untilStatus(run.id, "failed"));
      expect(await runs.resume(run.id)).toEqual([run.id]);
      expect(spy).toHaveBeenCalledTimes(2);
      expect(await runs.history(run.id)).toMatchObject([{ kind: "resumed" }]);
    });

    test("setDelay moves a run that has not begun, and refuses one that has", async () => {
      await queues.define("q");
      await queues.pause("q");
      const run = await start(order, [], { queue: "q" });
      const dueAt = new Date(Date.now() + 3_600_000);
      await runs.setDelay(run.id, dueAt);
      await queues.resume("q");
      expect(await runs.get(run.id)).toMatchObject({ status: "delayed", dueAt });
      await loseReply("resumptions", "setDelay", () => untilStatus(run.id, "suspended"));
      await runs.setDelay(run.id, 20);
      await refused(runs.setDelay(run.id, "1h"), "CONFLICT", "is suspended");
      await refused(runs.setDelay("nobody", "1h"), "NOT_FOUND", '"nobody"');
      await refused(runs.setDelay(run.id, -1), "INVALID_ARGUMENT", "runs.setDelay()");
    });
  },
  { suspendAfter: 0 },
);
