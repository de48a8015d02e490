import { readFileSync } from "node:fs";
import {
  CancelledError,
  continueAsNew,
  currentRun,
  defineQuery,
  defineRequest,
  getRun,
  receive,
  runs,
  send,
  sleep,
  start,
  step,
  TimeoutError,
  transaction,
  until,
} from "perdure";
import { expect, test } from "vitest";
import { z } from "zod";
import { range } from "../../support/extra-workers.js";
import { gated, gates, mark } from "../../support/step-gates.js";
import { eventually, onBothStores, untilStatus } from "../../support/stores.js";

const add = defineRequest<[amount: number], number>("add");
const slowly = defineRequest<[gate: string, amount: number], number>("slowly");
const dollars = defineRequest<[amount: number], number>("dollars", { input: z.number().transform((n) => n * 100) });
const note = defineRequest<[text: string]>("note");
const finish = defineRequest<[how: "return" | "continue" | "early" | "throw"]>("finish");
const blocked = defineRequest("blocked");
const late = defineRequest<[], string>("late");
const total = defineQuery<[], number>("total");

async function account(sum: number) {
  "use workflow";
  const notes: unknown[] = [];
  let ending: string | undefined;
  total.handle(() => sum);
  add.handle((amount) => {
    if (amount < 0) throw new RangeError("negative");
    notes.push(amount);
    return (sum += amount);
  });
  note.handle((text) => void notes.push(text));
  dollars.handle((cents) => (sum += cents));
  slowly.handle(async (gate, amount) => {
    await gated(gate);
    return (sum += amount);
  });
  blocked.handle(async () => void (await until(() => false)));
  finish.handle((how) => void (ending = how));
  await until(() => ending);
  if (ending === "throw") throw new Error("thrown");
  if (ending === "continue") return continueAsNew(sum);
  const next = { sum };
  return ending === "early" ? continueAsNew(next.sum) : notes;
}

async function shortLived(sum: number) {
  "use workflow";
  add.handle(async (amount) => {
    await mark(`add ${amount}`);
    return (sum += amount);
  });
  total.handle(() => sum);
  await until(() => currentRun().entries >= 6);
  return continueAsNew(sum);
}

/** Stands for a deploy. */
const rules = { most: Infinity };

async function capped() {
  "use workflow";
  let sum = 0;
  total.handle(() => sum);
  add.handle((amount) => {
    if (amount > rules.most) throw new RangeError("too much");
    return (sum += amount);
  });
  await until(() => false);
}

async function till(computed: boolean) {
  "use workflow";
  let [sum, done] = [0, false];
  slowly.handle(async (gate, amount) => {
    await gated(gate);
    return (sum += amount);
  });
  finish.handle(() => void (done = true));
  await until(() => done);
  if (computed) return { sum: Math.round(sum) };
  return { sum };
}

async function tidy(sum: number) {
  "use workflow";
  let done = false;
  total.handle(() => sum);
  slowly.handle(async (gate, amount) => {
    await gated(gate);
    return (sum += amount);
  });
  finish.handle(() => void (done = true));
  try {
    await until(() => done);
    return continueAsNew(sum);
  } finally {
    await mark("finally");
  }
}

async function lateHandler() {
  "use workflow";
  add.handle((amount) => amount);
  await receive();
  late.handle(() => "handled");
  await receive();
}

async function caller(id: string) {
  "use workflow";
  const first = await add.call(id, [1], { start: { workflow: account, args: [10] } });
  const inStep = await step("add", () => add.call(id, [2]));
  const refused = await add.call(id, [-1]).catch((error) => error.message);
  const slow = await slowly.call(id, ["slow", 4]);
  const timedOut = await late.call(id, [], { timeout: 5 }).catch((error) => error.code);
  return [first, inStep, refused, slow, timedOut, await total.call(id, [])];
}

async function locked() {
  "use workflow";
  let busy = false;
  let done = 0;
  slowly.handle(async (gate) => {
    await until(() => !busy);
    busy = true;
    await gated(gate);
    busy = false;
    return ++done;
  });
  const results = [await until(() => done > 5, { timeout: 1 }), await Promise.race([until(() => done > 0), sleep(1)])];
  await until(() => done === 3);
  return results;
}

async function gather() {
  "use workflow";
  return [await receive(), await receive(), await receive()];
}

async function sendsWithStart(id: string) {
  "use workflow";
  await transaction("undone", async () => {
    await send(id, "undone", { start: { workflow: gather, args: [] } });
    throw new Error("no");
  }).catch(() => {});
  const missing = await getRun(id)
    .status()
    .catch((error) => error.code);
  await send(id, "first", { start: { workflow: gather, args: [] } });
  return missing;
}

const code = (code: string) => expect.objectContaining({ code });
const errorOf = (call: Promise<unknown>) =>
  call.then(
    () => new Error("It did not fail."),
    (error: Error) => error,
  );

onBothStores(
  "requests",
  (store) => {
    test("a request is answered by its handler, with its result or its error, and once for each key", async () => {
      const { id } = await start(account, [0]);
      await untilStatus(id, "suspended");
      expect(await add.call(id, [2], { idempotencyKey: "a" })).toBe(2);
      await expect(add.call(id, [-1])).rejects.toEqual(new RangeError("negative"));
      expect(await add.call(id, [3])).toBe(5);
      await finish.call(id, ["return"], { idempotencyKey: "a" });
      expect(await getRun(id).result()).toEqual([2, 3]);
      expect(await add.call(id, [2], { idempotencyKey: "a" })).toBe(2);
      await expect(add.call(id, [1])).rejects.toEqual(code("CONFLICT"));
      await expect(add.call("nobody", [1])).rejects.toEqual(code("NOT_FOUND"));
      expect(store.logs).toEqual([]);
    });

    test("requests of different names begin in the order sent", async () => {
      await store.relaunch({ worker: false });
      const run = await start(account, [0]);
      const sent = range(100).map((n) => (n % 7 < 5 ? n : `n${n}`));
      const calls = sent.map((one) =>
        typeof one === "number" ? add.call(run.id, [one], { timeout: 0 }) : note.call(run.id, [one], { timeout: 0 }),
      );
      for (const { reason } of (await Promise.allSettled(calls)) as PromiseRejectedResult[])
        expect(reason).toBeInstanceOf(TimeoutError);
      expect((await runs.inbox(run.id)).messages[5]).toMatchObject({ kind: "request", name: "note", value: ["n5"] });
      await store.relaunch();
      await finish.call(run.id, ["return"]);
      expect(await run.result()).toEqual(sent);
    });

    test("arguments are checked by the caller, and by the run if the caller has no schema, and are converted once", async () => {
      const { id } = await start(account, [0]);
      await expect(dollars.call(id, ["1" as never])).rejects.toEqual(code("INVALID_INPUT"));
      expect(await store.query("select 1 from perdure.messages")).toEqual([]);
      await expect(defineRequest<[string]>("dollars").call(id, ["1"])).rejects.toEqual(code("INVALID_INPUT"));
      expect(await dollars.call(id, [1])).toBe(100);
      expect((await runs.get(id))!.entries).toBe(1);
      expect(await total.call(id, [])).toBe(100);
    });

    test("a request waits for its handler without holding up others, and is rejected if the run ends first", async () => {
      const { id } = await start(lateHandler, []);
      const early = late.call(id, []);
      const never = errorOf(note.call(id, ["x"]));
      expect(await add.call(id, [1])).toBe(1);
      await send(id, "register");
      expect(await early).toBe("handled");
      await send(id, "end");
      expect(await never).toMatchObject({ code: "CONFLICT", message: expect.stringContaining('request "note"') });
    });

    test("a handler is recovered, and a repeat of its call gets the one answer", async () => {
      const { id } = await start(account, [0]);
      const options = { idempotencyKey: "k" };
      const first = errorOf(slowly.call(id, ["a", 5], options));
      await gates.reached("a");
      await store.relaunch();
      expect(await first).toEqual(code("SHUT_DOWN"));
      gates.open("a");
      expect(await slowly.call(id, ["a", 5], options)).toBe(5);
      expect(await total.call(id, [])).toBe(5);
    });

    test.each(["return", "continue"] as const)("the function's %s waits for the handlers at work", async (how) => {
      const run = await start(account, [1]);
      const slow = slowly.call(run.id, ["a", 10]);
      const stuck = errorOf(blocked.call(run.id, []));
      await finish.call(run.id, [how]);
      const next = add.call(run.id, [100]).catch((error) => error.code);
      await eventually(async () => expect((await runs.inbox(run.id)).messages).toHaveLength(1));
      gates.open("a");
      expect(await slow).toBe(11);
      expect(await stuck).toEqual(code("CONFLICT"));
      expect(await next).toBe(how === "return" ? "CONFLICT" : 111);
      expect(store.logs).toEqual([]);
    });

    test("arguments of continueAsNew that were worked out while a handler was at work are caught", async () => {
      const run = await start(account, [1]);
      slowly.call(run.id, ["a", 10]).catch(() => {});
      finish.call(run.id, ["early"]).catch(() => {});
      await eventually(async () => expect((await runs.get(run.id))!.entries).toBe(2));
      gates.open("a");
      await untilStatus(run.id, "stalled");
      expect(store.logs.join()).toContain('handler of request "slowly" was at work');
    });

    test("a result shows what the handlers at work went on to do, or is caught", async () => {
      const both = await Promise.all([start(till, [false]), start(till, [true])]);
      for (const [index, { id }] of both.entries()) {
        slowly.call(id, ["a", 7]).catch(() => {});
        await gates.reached("a", index + 1);
        await finish.call(id, ["return"]);
      }
      gates.open("a");
      expect(await both[0].result()).toEqual({ sum: 7 });
      await untilStatus(both[1].id, "stalled");
      expect(store.logs.join()).toContain("its result was worked out while");
    });

    test("nothing after continueAsNew runs while it waits for a handler", async () => {
      const { id } = await start(tidy, [0]);
      const slow = slowly.call(id, ["a", 7]);
      await gates.reached("a");
      await finish.call(id, ["continue"]);
      gates.open("a");
      expect(await slow).toBe(7);
      expect(await slowly.call(id, ["a", 1])).toBe(8);
      expect(gates.arrivals).toEqual(["a", "a"]);
    });

    test("a handler that no longer gives the answer that it gave is caught", async () => {
      rules.most = Infinity;
      const { id } = await start(capped, []);
      expect([await add.call(id, [100]), await add.call(id, [5])]).toEqual([100, 105]);
      const line = readFileSync(import.meta.filename, "utf8")
        .split("\n")
        .indexOf('    if (amount > rules.most) throw new RangeError("too much");');
      expect((await runs.steps(id))[0]!.location).toContain(`requests.test.ts:${line}`);
      await untilStatus(id, "suspended");
      rules.most = 50;
      await expect(total.call(id, [])).rejects.toEqual(code("STALLED"));
      const next = add.call(id, [1]);
      await untilStatus(id, "stalled");
      expect(store.logs.join()).toContain("no longer gives request#1 the answer");
      await runs.resume(id, { accept: true });
      expect([await next, await total.call(id, [])]).toEqual([6, 6]);
    });

    test("requests pass through many lives, each handled once", async () => {
      const { id } = await start(shortLived, [0]);
      const sums = await Promise.all(range(40).map((n) => add.call(id, [n], { idempotencyKey: `k${n}` })));
      expect(Math.max(...sums)).toBe(780);
      expect(gates.arrivals).toEqual(range(40).map((n) => `add ${n}`));
      expect(await add.call(id, [3], { idempotencyKey: "k3" })).toBe(sums[3]);
      expect(await total.call(id, [])).toBe(780);
      expect(store.logs).toEqual([]);
    });

    test("a resume does not handle a request whose caller was told that it failed, but finishes one that had begun", async () => {
      const run = await start(lateHandler, []);
      const waiting = errorOf(late.call(run.id, [], { idempotencyKey: "k" }));
      await add.call(run.id, [1]);
      await run.cancel();
      expect(await waiting).toEqual(code("CONFLICT"));
      await runs.resume(run.id);
      await send(run.id, "register");
      await expect(late.call(run.id, [], { idempotencyKey: "k" })).rejects.toThrow("was not handled");
      expect(await late.call(run.id, [])).toBe("handled");

      const other = await start(account, [0]);
      const call = () => blocked.call(other.id, [], { idempotencyKey: "k", timeout: 100 });
      const begun = errorOf(blocked.call(other.id, [], { idempotencyKey: "k" }));
      await add.call(other.id, [1]);
      await other.cancel();
      expect(await begun).toBeInstanceOf(CancelledError);
      await untilStatus(other.id, "cancelled");
      await runs.resume(other.id);
      await expect(call()).rejects.toBeInstanceOf(TimeoutError);
    });

    test("a workflow that throws cuts its handlers off", async () => {
      const run = await start(account, [0]);
      const slow = errorOf(slowly.call(run.id, ["a", 1]));
      await finish.call(run.id, ["throw"]);
      expect((await slow).message).toContain("ended, as failed");
    });

    test("a fork and an imported run have the answers of their journals", async () => {
      const { id } = await start(account, [0]);
      gates.open("a");
      await add.call(id, [1], { idempotencyKey: "1" });
      await slowly.call(id, ["a", 2], { idempotencyKey: "2" });
      await add.call(id, [4], { idempotencyKey: "3" });
      const fork = await runs.fork(id, { from: "gated#1" });
      expect(await add.call(fork.id, [1], { idempotencyKey: "1" })).toBe(1);
      expect(await slowly.call(fork.id, ["a", 2], { idempotencyKey: "2" })).toBe(3);
      expect(await add.call(fork.id, [8], { idempotencyKey: "3" })).toBe(11);

      const snapshot = JSON.stringify(await runs.export(id));
      await runs.delete(id, { force: true });
      await runs.import(snapshot);
      expect(await add.call(id, [4], { idempotencyKey: "3" })).toBe(7);
      expect(await add.call(id, [1])).toBe(8);
      expect(store.logs).toEqual([]);
    });

    test("a workflow and its steps call another run, and wait for it out of memory", async () => {
      const run = await start(caller, ["shared"]);
      await gates.reached("slow");
      await untilStatus(run.id, "suspended");
      gates.open("slow");
      expect(await run.result()).toEqual([11, 13, "negative", 17, "TIMEOUT", 17]);
      expect((await runs.get("shared"))!.parent).toBeUndefined();
      expect(store.logs).toEqual([]);
    });

    test("until lets one waiter go at a time, so it makes a lock", async () => {
      const run = await start(locked, []);
      await eventually(async () => expect((await runs.get(run.id))!.entries).toBe(2));
      const calls = Promise.all(["a", "b", "c"].map((gate) => slowly.call(run.id, [gate, 0])));
      await eventually(async () => expect((await runs.get(run.id))!.entries).toBe(5));
      await gates.reached("a");
      await store.query("select 1");
      expect(gates.arrivals).toEqual(["a"]);
      gates.open("c", "b", "a");
      expect(await calls).toEqual([1, 2, 3]);
      expect(await run.result()).toEqual([false, undefined]);
    });

    test("send with start makes one run, or none, and refuses a run that has ended", async () => {
      expect(await sendsWithStart("one")).toBe("NOT_FOUND");
      const withStart = { start: { workflow: gather, args: [] as [] } };
      await Promise.all([send("one", 2, withStart), send("one", 3, { ...withStart, idempotencyKey: "k" })]);
      expect(await getRun("one").result()).toEqual(["first", 2, 3]);
      await send("one", 3, { ...withStart, idempotencyKey: "k" });
      await expect(send("one", 4, withStart)).rejects.toEqual(code("CONFLICT"));
      await expect(send("one", 4, { start: { workflow: account, args: [0] } })).rejects.toThrow("as a run of gather");
      await expect(send("two", 1, { start: { workflow: gather, args: [], queue: "none" } })).rejects.toThrow(
        "no queue",
      );
      expect(await store.query("select 1 from perdure.messages")).toHaveLength(3);
    });
  },
  { suspendAfter: 20, defaults: { workflow: { strict: true } } },
);
