import {
  continueAsNew,
  createHook,
  currentStep,
  defineRequest,
  getEvent,
  getRun,
  receive,
  resumeHook,
  runs,
  send,
  setEvent,
  shield,
  start,
  type StartOptions,
  step,
  transaction,
} from "perdure";
import { afterEach, expect, test, vi } from "vitest";
import { PerdureError } from "../../../runtime/base/errors.js";
import { ContestedStarts } from "../../../runtime/store/commit/contested-starts.js";
import { range } from "../../support/extra-workers.js";
import { gated, gates, mark } from "../../support/step-gates.js";
import { onBothStores, type TestStore, untilStatus } from "../../support/stores.js";
import { warningsOf } from "../ordinary-code/expect-caught.js";

afterEach(() => void vi.restoreAllMocks());

async function echo(value: unknown) {
  "use workflow";
  return value;
}

async function booking(name: string) {
  "use workflow";
  const key = await step("key", () => currentStep().idempotencyKey);
  await setEvent("name", name);
  try {
    await mark(`begin ${name}`);
    return { name, key, message: await receive() };
  } catch (error) {
    await gated(`undo ${name}`);
    throw error;
  }
}

const ask = defineRequest<[], string>("ask");
const ignored = defineRequest<[], void>("ignored");

async function desk(name: string) {
  "use workflow";
  ask.handle(async () => name);
  const refund = createHook<string>({ token: "refund" });
  try {
    return await receive();
  } catch (error) {
    await shield(async () => [await mark("refunding"), await mark(await refund)]);
    throw error;
  }
}

async function approval(name: string) {
  "use workflow";
  const hook = createHook<string>({ token: "approval" });
  try {
    await mark(`begin ${name}`);
    return [name, await hook];
  } catch (error) {
    await gated("tidying");
    await start(lastStep, ["refund"]);
    throw error;
  }
}

async function lastStep(name: string) {
  "use workflow";
  return await gated(name);
}

async function family(name: string) {
  "use workflow";
  await start(booking, [`detached ${name}`], { id: `detached ${name}`, detached: true });
  return await booking(`child ${name}`);
}

async function starter(name: string, options: StartOptions) {
  "use workflow";
  return (await start(booking, [name], options)).id;
}

async function selfReplacing(detached: boolean | null) {
  "use workflow";
  if (detached === null) return "new";
  await start(selfReplacing, [null], { id: "self", onConflict: "replace", detached });
  return await receive();
}

async function counter(count: number): Promise<number> {
  "use workflow";
  return count < 1 ? continueAsNew(count + 1) : count;
}

async function begun(name: string, options: StartOptions) {
  const run = await start(booking, [name], options);
  await gates.reached(`begin ${name}`);
  return run;
}

/** The run is executed again as if it had crashed before its first entry. */
async function again(store: TestStore, id: string) {
  await store.query(`delete from perdure.entries where run_id = '${id}'`);
  await store.query(`update perdure.runs set status = 'interrupted', ended_at = null where id = '${id}'`);
  await store.relaunch();
  return getRun(id).result();
}

const REPLACE = { id: "x", onConflict: "replace" } as const;
const CONFLICT = { code: "CONFLICT" };
const CANCELLED = { name: "CancelledError" };
const listed = async (workflow: string) => (await runs.list({ workflow })).map(({ id }) => id).sort();

onBothStores("a start whose id or key is taken", (store) => {
  test("joins, and warns once of other arguments, unless that is meant", async () => {
    await (await start(echo, [{ a: 1, b: 2 }], { id: "x" })).result();
    await start(echo, [{ b: 2, a: 1 }], { id: "x" });
    await start(echo, [3], { id: "x", onConflict: "join" });
    await (await start(counter, [0], { id: "counter" })).result();
    await start(counter, [0], { id: "counter" });
    expect(store.logs).toEqual([]);
    for (const value of [3, 4])
      expect(await (await start(echo, [value], { id: "x" })).result()).toEqual({ a: 1, b: 2 });
    expect(store.logs).toEqual([expect.stringMatching(/^Run "x" of echo was started again with other arguments/)]);
    await begun("first", { id: "booking" });
    await (await start(starter, ["second", { id: "booking" }], { id: "parent" })).result();
    expect(await warningsOf("parent")).toEqual([expect.stringMatching(/"booking" of booking again, with other/)]);
  });

  test("can fail, and only one of many at once gets through", async () => {
    for (const options of [{ id: "x" }, { dedupe: "key" }]) {
      const starts = range(5).map(() => start(booking, ["a"], { ...options, onConflict: "fail" }));
      const outcomes = (await Promise.allSettled(starts)).map((one) => ("reason" in one ? one.reason.code : "started"));
      expect(outcomes.sort()).toEqual([...range(4).map(() => "CONFLICT"), "started"]);
    }
    await expect(start(echo, [1], REPLACE)).rejects.toThrow(/as a run of booking/);
    expect((await start(booking, ["a"], { id: "x", dedupe: "key", onConflict: "fail" })).id).toBe("x");
    expect(await listed("booking")).toHaveLength(2);
  });

  test("by id, replaces it once it has cleaned up, and the id means the new run at once", async () => {
    const old = await begun("old", { id: "x" });
    const early = old.result();
    await send("x", "for the old", { topic: "other" });
    const run = await start(booking, ["new"], REPLACE);
    const [result, event] = [run.result(), getEvent("x", "name")];
    await send("x", "for the new");
    await gates.reached("undo old");
    const [, next] = await listed("booking");
    await expect(runs.setDelay(next, 0)).rejects.toThrow(/begins only when that has cleaned up/);
    await expect(runs.resume(next)).rejects.toMatchObject(CONFLICT);
    expect([run.id, await run.status(), gates.count("begin new")]).toEqual(["x", "delayed", 0]);
    gates.open("undo old");
    expect([await result, await event]).toMatchObject([{ name: "new", message: "for the new" }, "new"]);
    expect(await early).toEqual(await result);
    const [, retired] = await listed("booking");
    expect(await runs.get(retired)).toMatchObject({ id: expect.stringMatching(/^x~replaced-/), status: "cancelled" });
    await expect(runs.resume(retired)).rejects.toThrow(/was replaced, and would run beside/);
    expect((await runs.steps(retired))[0].result).not.toBe((await result).key);
    expect(await store.query("select run_id from perdure.messages where topic = 'other'")).toEqual([
      { run_id: retired },
    ]);
    expect((await runs.history("x"))[0]).toMatchObject({ kind: "replacing", detail: expect.stringContaining(retired) });
  });

  test("the old run keeps its answers and its hooks, and later requests are the new run's", async () => {
    await start(desk, ["old"], { id: "x" });
    expect(await ask.call("x", [], { idempotencyKey: "once" })).toBe("old");
    const unanswered = ignored.call("x", []).catch((error) => error.message);
    await vi.waitFor(async () => expect(await store.query("select 1 from perdure.messages")).toHaveLength(2), 30_000);
    await start(desk, ["new"], REPLACE);
    const later = ask.call("x", []);
    await gates.reached("refunding");
    await resumeHook("refund", "refunded");
    expect([await later, await ask.call("x", [], { idempotencyKey: "once" })]).toEqual(["new", "old"]);
    expect([await unanswered, gates.count("refunded")]).toEqual([expect.stringMatching(/was replaced before/), 1]);
  });

  test("a child that the clean-up starts is waited for, and a value for the old run's hook passes on", async () => {
    await start(approval, ["old"], { id: "x" });
    await gates.reached("begin old");
    const run = await start(approval, ["new"], REPLACE);
    await gates.reached("tidying");
    await resumeHook("approval", "yes");
    gates.open("tidying");
    await gates.reached("refund");
    const [refund] = await listed("lastStep");
    const awaited = () => store.query("select awaited_id as id from perdure.replacements");
    await vi.waitFor(async () => expect(await awaited()).toEqual([{ id: refund }]), 30_000);
    gates.open("refund");
    expect(await run.result()).toEqual(["new", "yes"]);
  });

  test("a run that is cancelled or replaced keeps no id from being started", async () => {
    const dying = await begun("dying", { dedupe: "key" });
    await dying.cancel();
    expect((await start(booking, ["late"], { id: "late", dedupe: "key" })).id).toBe(dying.id);
    gates.open("undo dying");
    await untilStatus(dying.id, "cancelled");
    expect((await start(booking, ["late"], { id: "late", dedupe: "key" })).id).toBe("late");
    await start(booking, ["changed"], { id: "late", dedupe: "key", onConflict: "replace" });
    const debounce = { key: "key", period: "1h" } as const;
    for (const [id, value] of ["x1", "x2", "y3"]) await start(echo, [value], { id, debounce });
    await start(echo, [4], REPLACE);
    expect((await start(echo, ["3"], { id: "y", debounce })).id).toBe("y");
    expect(store.logs.map((line) => /^Run "(\w+)" .* other arguments/.exec(line)?.[1])).toEqual(["late", "x"]);
  });

  test("gives the new result even if the old run completes after all, and replaces a finished run", async () => {
    await start(lastStep, ["old"], { id: "x" });
    await gates.reached("old");
    const result = (await start(lastStep, ["new"], REPLACE)).result();
    gates.open("old", "new", "third");
    expect(await result).toBe("new");
    expect(await (await start(lastStep, ["third"], REPLACE)).result()).toBe("third");
    expect(gates.arrivals).toEqual(["old", "new", "third"]);
  });

  test.for([{ id: "x" }, { dedupe: "key" }])("of several replacements by %o only the last runs", async (options) => {
    await begun("old", options);
    const starts = range(4).map((index) => start(booking, [`new ${index}`], { ...options, onConflict: "replace" }));
    const last = (await Promise.all(starts))[3];
    await gates.reached("undo old");
    await store.relaunch();
    await gates.reached("undo old", 2);
    expect(await last.status()).toBe("delayed");
    gates.open("undo old");
    await send(last.id, "hello");
    expect(await last.result()).toMatchObject({ name: "new 3", message: "hello" });
    expect(gates.arrivals.filter((name) => name.startsWith("begin"))).toEqual(["begin old", "begin new 3"]);
    expect(await store.query("select * from perdure.replacements")).toEqual([]);
  });

  test("by key, the old run's callers hear of its cancellation, and a cancelled successor frees nothing", async () => {
    const options = { dedupe: "key", onConflict: "replace" } as const;
    const old = await begun("old", options);
    await (await start(booking, ["second"], options)).cancel();
    const third = await start(booking, ["third"], { ...options, delay: "1h" });
    await gates.reached("undo old");
    expect(await runs.get(third.id)).toMatchObject({ status: "delayed", dueAt: undefined });
    gates.open("undo old");
    await expect(old.result()).rejects.toMatchObject(CANCELLED);
    await vi.waitFor(async () => expect((await runs.get(third.id))!.dueAt).toBeDefined(), 30_000);
    expect((await start(booking, ["fourth"], { dedupe: "key" })).id).toBe(third.id);
  });

  test("waits for the clean-up of children too, and leaves a detached one alone", async () => {
    await start(family, ["old"], { id: "x" });
    await gates.allReached("begin child old", "begin detached old");
    const run = await start(family, ["new"], REPLACE);
    await gates.reached("undo child old");
    await vi.waitFor(async () => expect((await runs.get("x"))!.status).toBe("cancelled"), 30_000);
    expect(await run.status()).toBe("delayed");
    gates.open("undo child old");
    await gates.allReached("begin child new", "begin detached new");
    await run.cancel({ force: true });
    for (const id of ["detached old", "detached new"]) {
      await send(id, "still here");
      expect(await getRun(id).result()).toMatchObject({ message: "still here" });
    }
    expect((await runs.get("detached old"))!.parent).toMatch(/^x~replaced-/);
  });

  test("cancelling or deleting the id reaches the run that waits for it", async () => {
    await begun("old", { id: "x" });
    const run = await start(booking, ["new"], REPLACE);
    await run.cancel();
    gates.open("undo old");
    await expect(run.result()).rejects.toMatchObject(CANCELLED);
    expect([await runs.get("x"), gates.count("begin new")]).toMatchObject([{ input: ["new"] }, 0]);
    await begun("held", { id: "y" });
    await start(booking, ["next"], { ...REPLACE, id: "y" });
    await runs.delete("y", { force: true });
    expect([await listed("booking"), await store.query("select * from perdure.replacements")]).toEqual([
      ["x", expect.stringMatching(/^x~/)],
      [],
    ]);
  });

  test.for(["fail", "replace"] as const)("with %s, a repeat of the call is no conflict", async (onConflict) => {
    const { create } = ContestedStarts.prototype;
    vi.spyOn(ContestedStarts.prototype, "create").mockImplementationOnce(async function (
      this: ContestedStarts,
      ...args
    ) {
      await create.apply(this, args);
      throw new PerdureError("STORE_UNAVAILABLE", "The reply was lost.");
    });
    await begun("lost", { id: "lost", onConflict });
    for (const options of [{ id: "x" }, { dedupe: "key" }]) {
      const parent = await start(starter, ["child", { ...options, onConflict }]);
      const id = await parent.result();
      expect(await again(store, parent.id)).toBe(id);
    }
    expect((await runs.list({ workflow: "booking" })).map((run) => run.cancelRequested)).toEqual([false, false, false]);
  });

  test("a workflow replaces itself only with a detached run", async () => {
    await expect((await start(selfReplacing, [false], { id: "self" })).result()).rejects.toThrow(/detached: true/);
    await runs.delete("self");
    expect(await (await start(selfReplacing, [true], { id: "self" })).result()).toBe("new");
  });

  test("in a transaction it happens only with the commit, and a refusal leaves all as it was", async () => {
    const old = await begun("old", { id: "x" });
    const replace = () => start(booking, ["new"], REPLACE);
    await expect(transaction("undone", () => replace().then(() => Promise.reject(new Error("no"))))).rejects.toThrow(
      "no",
    );
    await transaction("refused", async () => {
      await expect(start(booking, ["new"], { ...REPLACE, queue: "none" })).rejects.toMatchObject({ code: "NOT_FOUND" });
      await expect(start(booking, ["new"], { id: "x", onConflict: "fail" })).rejects.toMatchObject(CONFLICT);
    });
    expect([await listed("booking"), (await runs.get("x"))!.cancelRequested]).toEqual([["x"], false]);
    await transaction("done", () => replace().then(() => send("x", "hello")));
    gates.open("undo old");
    expect(await old.result()).toMatchObject({ name: "new", message: "hello" });
  });

  test("options that make no sense are refused by name", async () => {
    const refusals: [StartOptions, RegExp][] = [
      [{ id: "x", onConflict: "skip" as never }, /onConflict .*"join".*"replace"/],
      [{ onConflict: "fail" }, /needs an id or a dedupe key/],
      [{ debounce: { key: "key", period: 1 }, onConflict: "replace" }, /always joins/],
      [{ detached: "yes" as never }, /detached .* true or false/],
    ];
    for (const [options, message] of refusals) await expect(start(echo, [1], options)).rejects.toThrow(message);
  });
});

async function awaiting(id: string) {
  "use workflow";
  return await getRun(id).result();
}

onBothStores(
  "an id that was absorbed",
  (store) => {
    test.for([{ dedupe: "key" }, { debounce: { key: "key", period: "1h" } }] as const)(
      "leads to its run for as long as that is stored, with %o",
      async (options) => {
        for (const id of ["a", "b", "c", "b"])
          expect((await start(echo, [id], { id, ...options, ...("dedupe" in options && { delay: "1h" }) })).id).toBe(
            "a",
          );
        const waiter = await start(awaiting, ["b"]);
        await untilStatus(waiter.id, "suspended");
        expect(await getRun("b").status()).toBe("delayed");
        await runs.setDelay("a", 0);
        const result = "dedupe" in options ? "a" : "c";
        expect([await waiter.result(), await getRun("b").result()]).toEqual([result, result]);
        for (const more of [options, {}]) expect((await start(echo, ["b"], { id: "b", ...more })).id).toBe("a");
        await expect(start(echo, ["b"], { id: "b", onConflict: "fail" })).rejects.toThrow(/taken by the run "a"/);
        await expect(start(awaiting, ["b"], { id: "b" })).rejects.toMatchObject(CONFLICT);
        expect(await (await start(echo, ["own"], { id: "c", onConflict: "replace" })).result()).toBe("own");

        const snapshot = await runs.export("a");
        await runs.delete("a");
        await expect(getRun("b").result()).rejects.toMatchObject({ code: "NOT_FOUND" });
        await runs.import(snapshot);
        expect([await getRun("b").result(), await listed("echo"), store.logs]).toEqual([result, ["a", "c"], []]);
      },
    );
  },
  { suspendAfter: 10 },
);
