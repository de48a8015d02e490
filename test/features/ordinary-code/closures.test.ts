import { configure, getRun, receive, registerInstance, runs, send, sleep, start, step, transaction } from "perdure";
import { DateTime } from "luxon";
import { beforeEach, expect, test } from "vitest";
import { gated, gates } from "../../support/step-gates.js";
import { replayed } from "../../support/read-journal.js";
import { eventually, onBothStores } from "../../support/stores.js";
import { inBatches, total } from "./fixtures/durable-helpers.js";
import { stallOf, STRICT, untilSuspended, warningsOf } from "./expect-caught.js";

let effects: unknown[];
beforeEach(() => void (effects = []));

function record<T>(value: T) {
  effects.push(structuredClone(value));
  return value;
}

const durable = <T>(name: string, fn: () => T) => step(name, fn);

async function split(left: number) {
  "use workflow";
  const parts = [];
  const part = () => Math.min(left, 100);
  async function nested() {
    "use step";
    return Math.min(left, 100);
  }
  while (left > 0) {
    parts.push(
      step("t", () => Math.min(left, 100)),
      step("t", part),
      step("t", () => part()),
      durable("t", () => Math.min(left, 100)),
      nested(),
      transaction("t", async () => Math.min(left, 100)),
    );
    left -= 100;
  }
  return Promise.all(parts);
}

async function batches() {
  "use workflow";
  const sent = [];
  let batch = [];
  for (let n = 0; n < 6; n++) {
    batch.push(n);
    if (batch.length < 2) continue;
    sent.push(step("pay", () => record(batch)));
    batch = [];
  }
  return Promise.all(sent);
}

async function helperBatches() {
  "use workflow";
  return inBatches([0, 1, 2, 3], record);
}

class Cart {
  lines: string[] = [];
  #coupon = "none";
  use(coupon: string) {
    this.#coupon = coupon;
  }
  async quote() {
    "use step";
    return `${this.lines} ${this.#coupon}`;
  }
}

async function objects() {
  "use workflow";
  const order: Record<string, unknown> = { id: 1, tags: new Set(["a"]), at: new Date(0), bytes: Buffer.from("a") };
  const [queue, byId, cart] = [["x", "y"], new Map([[1, "one"]]), new Cart()];
  const seen = [step("all", () => structuredClone(order)), step("head", () => [queue[0], byId.get(1)]), cart.quote()];
  delete order.id;
  order.extra = true;
  (order.tags as Set<string>).add("b");
  (order.at as Date).setTime(5);
  (order.bytes as Buffer).fill("b");
  queue.length = 0;
  byId.clear();
  cart.lines.push("lamp");
  cart.use("half");
  return { seen: await Promise.all(seen), keys: Object.keys(order), queue, size: byId.size, after: await cart.quote() };
}

async function changedBetweenAttempts() {
  "use workflow";
  const order = { amount: 1 };
  let label = "first";
  const paid = step({ name: "pay", retries: 1, retryDelay: 1 }, async () => {
    record([order.amount, label]);
    await gates.pass("pay");
    if (effects.length === 1) throw new Error("Once more.");
  });
  await step("other", () => gates.reached("pay"));
  order.amount = 2;
  label = "second";
  await step("open", () => gates.open("pay"));
  await paid;
  return [order.amount, label];
}

const pause = () => new Promise((resolve) => setTimeout(resolve, 1));

async function polling() {
  "use workflow";
  let done = false;
  const state = { done: false };
  const polls = [
    step("variable", async () => {
      while (!done) await pause();
    }),
    step("object", async () => {
      const own = state;
      while (!own.done) await pause();
    }),
  ];
  await sleep(5);
  done = state.done = true;
  await Promise.all(polls);
  return "stopped";
}

class Invoice {
  paid = false;
  async collect() {
    "use step";
    await pause();
    this.paid = record(true);
  }
}

class PrivateInvoice {
  #paid = false;
  get paid() {
    return this.#paid;
  }
  async collect() {
    "use step";
    this.#paid = record(true);
  }
}

async function addTax(order: { total: number }) {
  "use step";
  order.total = record(120);
}

async function changing(how: string) {
  "use workflow";
  const invoice = how === "private" ? new PrivateInvoice() : new Invoice();
  if (how === "argument") await addTax({ total: 100 });
  else if (how === "variable") await total([record(1)]).then(() => {});
  else if (how === "beside") await Promise.all([step("quick", () => 0), invoice.collect()]);
  else await invoice.collect();
  await receive();
}

class Mailer {
  sent = 0;
  client: { token: number } | undefined;
  async send(to: string) {
    "use step";
    this.client ??= { token: Math.random() };
    this.sent++;
    return `${to} ${this.client.token > -1}`;
  }
}
const mailer = new Mailer();
const stats = { calls: 0 };
const count = (counter: typeof stats) => ++counter.calls > 0;

async function services() {
  "use workflow";
  const due = DateTime.now();
  const counter = stats;
  const results = [await mailer.send("ann"), await mailer.send("ann")];
  await step("count", () => count(counter));
  await step("count", () => count(counter));
  await step("week", () => due.weekNumber);
  await receive();
  return results;
}

async function badResult() {
  "use workflow";
  try {
    await step("charge", () => ({ id: record("card"), at: DateTime.now() }));
  } catch {
    await step("backup", () => record("backup"));
  }
}

class Shop {
  orders = 0;
  async order(item: string) {
    "use workflow";
    return step("count", () => `${item} ${++this.orders > 0}`);
  }
}
const shop = registerInstance(new Shop(), "closures");

async function slow() {
  "use workflow";
  await Promise.all([gated("slow"), addTax({ total: 100 })]);
}
configure(slow, { strict: true });

onBothStores(
  "what a step sees",
  (store) => {
    test("its variables as they were at the call, however it reaches them", async () => {
      expect(await split(250)).toEqual([100, 100, 50].flatMap((part) => Array(6).fill(part)));
      expect(await batches()).toEqual([
        [0, 1],
        [2, 3],
        [4, 5],
      ]);
      effects = [];
      await helperBatches();
      expect(effects).toEqual([
        [0, 1],
        [2, 3],
      ]);
      expect(store.logs).toEqual([]);
    });

    test("its objects as they were at the call, and the workflow keeps its changes", async () => {
      const run = await start(objects, []);
      const result = await run.result();
      expect(result).toEqual({
        seen: [{ id: 1, tags: new Set(["a"]), at: new Date(0), bytes: new Uint8Array([97]) }, ["x", "one"], " none"],
        keys: ["tags", "at", "bytes", "extra"],
        queue: [],
        size: 0,
        after: "lamp half",
      });
      expect(await replayed(store, run.id, STRICT)).toEqual(result);
    });

    test("the same on every attempt", async () => {
      expect(await changedBetweenAttempts()).toEqual([2, "second"]);
      expect(effects).toEqual([
        [1, "first"],
        [1, "first"],
      ]);
    });

    test("what is current, after its first await", async () => {
      expect(await polling()).toBe("stopped");
    });

    test("a service that keeps state of its own is not caught, also in a replay", async () => {
      await store.relaunch({ ...STRICT, suspendAfter: 0 });
      for (const id of ["first", "second"]) {
        await start(services, [], { id });
        await untilSuspended(id, 5);
        await send(id, "go");
        expect(await getRun(id).result()).toEqual(["ann true", "ann true"]);
      }
      expect(await shop.order("lamp")).toBe("lamp true");
      expect(store.logs).toEqual([]);
    });
  },
  STRICT,
);

onBothStores("what a step changes", (store) => {
  const CHANGES = [
    ["this", /Invoice\.collect#1 \(at .*closures\.test\.ts:\d+\) changed `this`/],
    ["beside", /Invoice\.collect#1 .* changed `this`/],
    ["private", /PrivateInvoice\.collect#1 .* changed `this\.#paid`/],
    ["argument", /addTax#1 .* changed one of its arguments/],
    ["variable", /add#1 .* changed `sum`/],
  ] as const;

  test("is warned of on the first execution", async () => {
    for (const [how, message] of CHANGES) {
      const run = await start(changing, [how]);
      await eventually(async () => expect(await warningsOf(run.id)).toEqual([expect.stringMatching(message)]));
    }
    expect(store.logs[0]).toMatch(/^Run "[\w-]+" of changing: Invoice\.collect#1/);
  });

  test("stalls a strict run, on every worker, until a person accepts it; the step is not run again", async () => {
    await store.relaunch(STRICT);
    const run = await start(changing, ["this"]);
    expect(await stallOf(run.id)).toMatch(CHANGES[0][1]);
    await store.relaunch(STRICT);
    await runs.resume(run.id);
    await eventually(() => expect(store.logs.length).toBeGreaterThan(1));
    await stallOf(run.id);
    await runs.resume(run.id, { accept: true });
    await send(run.id, "go");
    await run.result();
    expect(effects).toEqual([true]);
  });

  test("lets the other steps of a run that stalls finish, and keeps their outcomes", async () => {
    const run = await start(slow, []);
    await eventually(() => expect(effects).toEqual([120]));
    gates.open("slow");
    await stallOf(run.id);
    await runs.import(await runs.export(run.id).finally(() => runs.cancel(run.id).then(() => runs.delete(run.id))));
    await runs.resume(run.id, { accept: true });
    await run.result();
    expect([effects, gates.count("slow")]).toEqual([[120], 1]);
  });

  test("a result that can't be stored does not pass for a failure in silence, and under strict not at all", async () => {
    const lenient = await start(badResult, []);
    await lenient.result();
    expect(await warningsOf(lenient.id)).toEqual([expect.stringMatching(/charge#1 .* succeeded .* "DateTime"/)]);
    effects = [];
    await store.relaunch(STRICT);
    const run = await start(badResult, []);
    expect(await stallOf(run.id)).toMatch(/succeeded and has had its effect/);
    store.logs = [];
    await store.relaunch(STRICT);
    await eventually(() => expect(store.logs).toHaveLength(1));
    expect(effects).toEqual(["card"]);
  });
});
