import {
  CancelledError,
  continueAsNew,
  createHook,
  currentRun,
  getEvent,
  type Hook,
  receive,
  resumeHook,
  runs,
  send,
  setEvent,
  sleep,
  start,
  step,
  transaction,
  until,
  wait,
} from "perdure";
import { expect, test } from "vitest";
import { z } from "zod";
import { range } from "../../support/extra-workers.js";
import { gated, gates } from "../../support/step-gates.js";
import { eventually, onBothStores, untilStatus } from "../../support/stores.js";

/** The tokens that `mail` has sent. */
let mailed: string[] = [];

async function mail(token: string) {
  "use step";
  mailed.push(token);
}

async function approval() {
  "use workflow";
  using hook = createHook<string>();
  await mail(hook.token);
  return await hook;
}

async function answersItself() {
  "use workflow";
  const hook = createHook<number>();
  await step("click", () => resumeHook(hook.token, 7));
  return await hook;
}

async function collector(token: string) {
  "use workflow";
  const seen = [];
  for await (const value of createHook({ token })) if (seen.push(value) && value === "end") break;
  return seen;
}

function firstOf(hook: Hook<string>) {
  return Promise.race([hook, receive<string>()]);
}

async function racer(token: string) {
  "use workflow";
  const hook = createHook<string>({ token });
  const iterator = hook[Symbol.asyncIterator]();
  const lost = [
    await Promise.race([hook, sleep(1)]),
    await firstOf(hook),
    await Promise.any([iterator.next(), sleep(1)]),
    (await wait([hook.then((value) => value)], { timeout: 1 })).done.length,
  ];
  await setEvent("lost", lost);
  await receive();
  return [await hook, await hook];
}

async function scoped(token: string) {
  "use workflow";
  const seen: unknown[] = [];
  let loop, single;
  {
    using hook = createHook({ token });
    loop = (async () => {
      for await (const value of hook) seen.push(value);
    })();
    await receive();
    single = hook.then(undefined, (error) => error.code);
  }
  await loop;
  await setEvent("freed", [seen, await single]);
  await receive();
}

async function endless(token: string, seen: unknown[]) {
  "use workflow";
  const unused = createHook();
  const hook = createHook({ token });
  await mail(unused.token);
  const value = await hook;
  return value === "end" ? seen : continueAsNew(token, [...seen, value]);
}

async function forgetful(life: number) {
  "use workflow";
  if (life === 0) createHook({ token: "old" });
  await setEvent(`life ${life}`, true);
  await receive();
  return continueAsNew(life + 1);
}

const Payment = z.object({ dollars: z.number() }).transform(async ({ dollars }) => ({ cents: dollars * 100 }));

async function checked(token: string) {
  "use workflow";
  await receive();
  const hook = createHook({ token, schema: Payment });
  const first = await hook;
  await gated("paid");
  return first.cents + (await hook).cents;
}

async function booksAside(got: string[], byHelper = false): Promise<string[]> {
  "use workflow";
  using hook = createHook<string>({ token: "book" });
  void (async () => {
    for await (const name of hook) {
      await gated(name);
      await sleep(1);
      got.push(name);
    }
  })();
  await until(() => got.length === 3 || currentRun().entries > 0);
  if (got.length === 3) return got;
  return byHelper ? startOver(got) : continueAsNew(got);
}

async function booksByAwait() {
  "use workflow";
  const hook = createHook<string>({ token: "plain" });
  void (async () => {
    for (;;) await gated(await hook);
  })();
  await until(() => currentRun().entries > 0);
  return continueAsNew();
}

const startOver = (got: string[]) => continueAsNew(got);

async function dispatches(count: number): Promise<number> {
  "use workflow";
  for await (const name of createHook<string>({ token: "dispatch" })) {
    if (name === "end") break;
    void sleep("1d");
    return continueAsNew(count + 1);
  }
  return count;
}

async function flaky(token: string) {
  "use workflow";
  using hook = createHook({ token });
  await step("flaky", () => {
    if (gates.arrivals.push("try") === 1) throw new Error("down");
  });
  return await hook;
}

async function cleaner() {
  "use workflow";
  try {
    await createHook({ token: "work" });
  } finally {
    await setEvent("confirmed", await createHook({ token: "confirm" }));
  }
}

async function ownToken() {
  "use workflow";
  const first = await createHook({ token: `own ${currentRun().id}` });
  return [first, await receive()];
}

async function relay(token: string) {
  "use workflow";
  await resumeHook(token, "from a workflow");
  await transaction("undone", async () => {
    await resumeHook(token, "rolled back");
    throw new Error("no");
  }).catch(() => {});
  await transaction("done", () => resumeHook(token, "end"));
  return resumeHook("nobody", 1).catch((error) => error.code);
}

async function paysInTransaction(token: string, dollars: unknown) {
  "use workflow";
  return transaction("pay", () => resumeHook(token, { dollars })).catch((error) => error.code);
}

const code = (code: string) => expect.objectContaining({ code });
const live = (id: string, token: string) =>
  eventually(async () => expect((await runs.inbox(id)).hooks).toContainEqual(expect.objectContaining({ token })));

async function started<Result>(workflow: (token: string) => Promise<Result>, token: string) {
  const run = await start(workflow, [token]);
  await live(run.id, token);
  return run;
}

async function startApproval() {
  mailed = [];
  const run = await start(approval, []);
  await untilStatus(run.id, "suspended");
  return [run, mailed[0]!] as const;
}

onBothStores(
  "hooks",
  (store) => {
    test("a value wakes the run that has the token, and the run's end frees it", async () => {
      const [run, token] = await startApproval();
      expect(token).toMatch(/^[0-9a-f]{32}$/);
      expect((await startApproval())[1]).not.toBe(token);
      expect(await runs.inbox(run.id)).toEqual({
        hooks: [{ token, webhook: false, awaited: true }],
        messages: [],
        more: false,
      });
      await resumeHook(token, "yes", { idempotencyKey: "click" });
      expect(await run.result()).toBe("yes");
      await expect(resumeHook(token, "no")).rejects.toEqual(code("NOT_FOUND"));
      await resumeHook(token, "yes", { idempotencyKey: "click" });
      expect(store.logs).toEqual([]);
    });

    test("a token is live before a step can send it", async () => {
      expect(await Promise.all(range(20).map(answersItself))).toEqual(Array(20).fill(7));
    });

    test("values come once each and in order, and a key counts even for the token's next run", async () => {
      const run = await started(collector, "t");
      await Promise.all([...range(40), 0, 1].map((n) => resumeHook("t", n, { idempotencyKey: `k${n}` })));
      await resumeHook("t", "end");
      expect(await run.result()).toEqual([...range(40), "end"]);
      const next = await started(collector, "t");
      await resumeHook("t", 0, { idempotencyKey: "k0" });
      await resumeHook("t", "end");
      expect(await next.result()).toEqual(["end"]);
    });

    test("a hook that loses a race takes no value", async () => {
      const run = await started(racer, "t");
      await send(run.id, "message");
      expect(await getEvent(run.id, "lost")).toEqual([undefined, "message", undefined, 0]);
      await Promise.all([resumeHook("t", "a"), resumeHook("t", "b")]);
      await untilStatus(run.id, "suspended");
      expect((await runs.inbox(run.id)).messages).toMatchObject([
        { kind: "hook", name: "t", value: "a" },
        { value: "b" },
      ]);
      await send(run.id, "go");
      expect(await run.result()).toEqual(["a", "b"]);
      expect(store.logs).toEqual([]);
    });

    test("a taken token fails the second run, which can be resumed once the first is over", async () => {
      const first = await started(collector, "t");
      const second = await start(collector, ["t"]);
      await expect(second.result()).rejects.toMatchObject({
        code: "CONFLICT",
        message: expect.stringContaining(first.id),
      });
      await resumeHook("t", "end");
      expect(await first.result()).toEqual(["end"]);
      await runs.resume(second.id);
      await resumeHook("t", "end", { keepFor: "1m" });
      expect(await second.result()).toEqual(["end"]);
    });

    test("of many runs that want one token at once, one gets it", async () => {
      const all = await Promise.all(range(10).map(() => start(collector, ["t"])));
      await eventually(async () => expect(await runs.list({ status: "failed" })).toHaveLength(9));
      await resumeHook("t", "end");
      const results = await Promise.allSettled(all.map((run) => run.result()));
      expect(results.filter(({ status }) => status === "fulfilled")).toHaveLength(1);
    });

    test("keepFor holds values for a hook to come, in order and until they expire", async () => {
      await resumeHook("t", "stale", { keepFor: 1 });
      await resumeHook("other", "stale", { keepFor: 1 });
      await sleep(5);
      for (const value of ["c", "a", "a", "b"]) await resumeHook("t", value, { keepFor: "1h", idempotencyKey: value });
      const run = await started(collector, "t");
      await resumeHook("t", "a", { idempotencyKey: "a" });
      await resumeHook("t", "end");
      expect(await run.result()).toEqual(["c", "a", "b", "end"]);
      expect(await store.query("select 1 from perdure.hook_values where payload is not null")).toEqual([]);
    });

    test("a kept value and a hook that come at the same moment meet", async () => {
      const results = range(60).map(async (n) => {
        const [result] = await Promise.all([collector(`t${n}`), resumeHook(`t${n}`, "end", { keepFor: "1h" })]);
        return result;
      });
      expect(await Promise.all(results)).toEqual(Array(60).fill(["end"]));
    });

    test("`using` frees the token, ends a loop and rejects an await", async () => {
      const run = await started(scoped, "t");
      await resumeHook("t", 1);
      await eventually(async () => expect((await runs.get(run.id))!.entries).toBe(1));
      await send(run.id, "go");
      expect(await getEvent(run.id, "freed")).toEqual([[1], "CONFLICT"]);
      await expect(resumeHook("t", 2)).rejects.toEqual(code("NOT_FOUND"));
      const other = await started(collector, "t");
      await untilStatus(run.id, "suspended");
      await send(run.id, "go");
      await run.result();
      await resumeHook("t", "end");
      expect(await other.result()).toEqual(["end"]);
      expect(store.logs).toEqual([]);
    });

    test("a chosen token stays live through continueAsNew, and one that was made up does not", async () => {
      mailed = [];
      const run = await start(endless, ["t", []]);
      await live(run.id, "t");
      for (const n of range(10)) await resumeHook("t", n);
      await eventually(() => expect(new Set(mailed).size).toBe(11));
      await expect(resumeHook(mailed[9]!, 1)).rejects.toEqual(code("NOT_FOUND"));
      await resumeHook("t", "end");
      expect(await run.result()).toEqual(range(10));
    });

    test("a token that a whole life has not taken up is freed", async () => {
      const run = await start(forgetful, [0]);
      await send(run.id, "next");
      await getEvent(run.id, "life 1");
      expect((await runs.inbox(run.id)).hooks).toMatchObject([{ token: "old" }]);
      await send(run.id, "next");
      await getEvent(run.id, "life 2");
      await expect(resumeHook("old", 1)).rejects.toEqual(code("NOT_FOUND"));
    });

    test("a schema refuses a value before it is stored, converts once, and drops a kept value that does not fit", async () => {
      const run = await start(checked, ["t"]);
      await resumeHook("t", { dollars: "early" }, { keepFor: "1h" });
      await send(run.id, "go");
      await live(run.id, "t");
      await expect(resumeHook("t", { dollars: "1" })).rejects.toMatchObject({
        code: "INVALID_INPUT",
        message: expect.stringContaining("dollars"),
      });
      expect(await paysInTransaction("t", "2")).toBe("INVALID_INPUT");
      await resumeHook("t", { dollars: 1 });
      await gates.reached("paid");
      await store.relaunch({ suspendAfter: 20 });
      gates.open("paid");
      await paysInTransaction("t", 2);
      expect(await run.result()).toBe(300);
      expect(await store.query("select 1 from perdure.hook_values")).toHaveLength(2);
      const warnings = (await runs.history(run.id)).filter(({ kind }) => kind === "warning");
      expect(warnings).toMatchObject([{ detail: expect.stringContaining("was dropped") }]);
    });

    test("the key of a value that was dropped is free for the corrected one", async () => {
      const run = await start(checked, ["t"]);
      await resumeHook("t", { dollars: "1" }, { keepFor: "1h", idempotencyKey: "k" });
      await send(run.id, "go");
      await eventually(async () =>
        expect(await runs.history(run.id)).toContainEqual(expect.objectContaining({ kind: "warning" })),
      );
      await resumeHook("t", { dollars: 1 }, { idempotencyKey: "k" });
      await resumeHook("t", { dollars: 1 }, { idempotencyKey: "k" });
      await resumeHook("t", { dollars: 2 });
      gates.open("paid");
      expect(await run.result()).toBe(300);
    });

    test("continueAsNew waits for a loop that is at work on a value, and a helper's call is caught", async () => {
      gates.open("a", "b", "c");
      for (const name of "abc") await resumeHook("book", name, { keepFor: "1h" });
      expect(await booksAside([])).toEqual(["a", "b", "c"]);
      expect(store.logs).toEqual([]);
      const run = await start(booksAside, [[], true]);
      await resumeHook("book", "a", { keepFor: "1h" });
      await eventually(() => expect(store.logs.join()).toContain("a loop over a hook was at work"));
      await run.cancel();
    });

    test("continueAsNew beside a branch that has its value from a plain await is caught", async () => {
      await store.relaunch({ defaults: { workflow: { strict: true } } });
      const run = await start(booksByAwait, []);
      await resumeHook("plain", "a", { keepFor: "1h" });
      await untilStatus(run.id, "stalled");
      expect(store.logs.splice(0).join()).toContain("cuts off a branch that waits for gated#1");
      expect(await runs.steps(run.id)).toContainEqual(expect.objectContaining({ id: "hook#1" }));
    });

    test("a loop that continues as new does not wait for what it has started", async () => {
      for (const name of ["a", "b", "end"]) await resumeHook("dispatch", name, { keepFor: "1h" });
      expect(await dispatches(0)).toBe(2);
      expect(store.logs).toEqual([]);
    });

    test("a failed run's token is live again as soon as it is resumed", async () => {
      const run = await start(flaky, ["t"]);
      await expect(run.result()).rejects.toThrow("down");
      await expect(resumeHook("t", 1)).rejects.toEqual(code("NOT_FOUND"));
      await store.relaunch({ worker: false });
      await runs.resume(run.id);
      await resumeHook("t", 2);
      await store.relaunch();
      expect(await run.result()).toBe(2);
    });

    test("a cancellation rejects the await, clean-up has hooks too, and a resume takes those back", async () => {
      const run = await start(cleaner, []);
      await live(run.id, "work");
      await run.cancel();
      await live(run.id, "confirm");
      await resumeHook("confirm", "ok");
      await expect(run.result()).rejects.toBeInstanceOf(CancelledError);
      expect(await getEvent(run.id, "confirmed")).toBe("ok");
      await runs.resume(run.id);
      expect((await runs.inbox(run.id)).hooks).toMatchObject([{ token: "work" }]);
    });

    test("a fork has a token of its own, unless its origin has sent that out", async () => {
      const [origin, token] = await startApproval();
      const anew = await runs.fork(origin.id, { from: "mail#1" });
      await untilStatus(anew.id, "suspended");
      expect(mailed).toEqual([token, expect.not.stringMatching(token)]);
      await resumeHook(mailed[1]!, "fork");
      expect(await anew.result()).toBe("fork");

      await resumeHook(token, "origin", { idempotencyKey: "click" });
      expect(await origin.result()).toBe("origin");
      const later = await runs.fork(origin.id, { from: "hook#1" });
      await live(later.id, token);
      await resumeHook(token, "again", { idempotencyKey: "click" });
      expect(await later.result()).toBe("again");
      expect(store.logs).toEqual([]);
    });

    test("a fork replays a hook whose token holds the run's id", async () => {
      const origin = await start(ownToken, [], { id: "origin" });
      await resumeHook("own origin", 1, { keepFor: "1m" });
      await send(origin.id, 2);
      await origin.result();
      const fork = await runs.fork(origin.id, { from: 1 });
      await send(fork.id, 3);
      expect(await fork.result()).toEqual([1, 3]);
    });

    test("deleting a run frees its token, and importing it brings that back", async () => {
      const [run, token] = await startApproval();
      const snapshot = JSON.stringify(await runs.export(run.id));
      await runs.delete(run.id, { force: true });
      await expect(resumeHook(token, 1)).rejects.toEqual(code("NOT_FOUND"));
      await store.relaunch({ worker: false });
      await runs.import(snapshot);
      await resumeHook(token, "moved");
      await store.relaunch({ retention: 1000 });
      expect(await run.result()).toBe("moved");
      await resumeHook("nobody", 1, { keepFor: 1 });
      const rows = "select 1 from perdure.hooks union all select 1 from perdure.hook_values";
      await eventually(async () => expect(await store.query(rows)).toEqual([]));
    });

    test("a workflow and its transactions resume another run's hook", async () => {
      const run = await started(collector, "t");
      expect(await relay("t")).toBe("NOT_FOUND");
      expect(await run.result()).toEqual(["from a workflow", "end"]);
      expect(store.logs).toEqual([]);
    });
  },
  { suspendAfter: 20, defaults: { workflow: { strict: true } } },
);
