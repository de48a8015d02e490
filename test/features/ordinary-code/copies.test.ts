import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { inspect } from "node:util";
import { getRun, sleep, start, step, transaction } from "perdure";
import { expect, test } from "vitest";
import { z } from "zod";
import { sql } from "../../../runtime/store/sql.js";
import { crashedCopy, replayed } from "../../support/read-journal.js";
import { onBothStores } from "../../support/stores.js";
import { stallOf, STRICT, warningsOf } from "./expect-caught.js";

const Tier = Object.freeze({ GOLD: Object.freeze({ name: "gold", perks: Object.freeze(["lounge"]) }) });

class PaymentError extends Error {}
class Declined extends PaymentError {}

/** Node itself must load the module, as it does outside a test runner. */
function loadConstant() {
  const folder = mkdtempSync(join(tmpdir(), "perdure-"));
  try {
    writeFileSync(join(folder, "errors.cjs"), 'module.exports = new Error("sold out");');
    return createRequire(import.meta.url)(join(folder, "errors.cjs"));
  } finally {
    rmSync(folder, { recursive: true });
  }
}
const SOLD_OUT = loadConstant();

async function apply(fn, ...args) {
  "use step";
  return fn(...args);
}

const failure = (make) => apply(() => Promise.reject(make())).catch((error) => error);

const newOrder = () => ({
  status: "new",
  items: [1, 2],
  get total() {
    return this.items.reduce((sum, item) => sum + item, 0);
  },
});

async function whole() {
  "use workflow";
  const match = await apply(() => /(?<id>\d+)/.exec("order 12"));
  const rows = await apply(() => Object.assign([1, 2], { count: 2 }));
  const [first, second] = await apply(() => Array(2).fill({ credit: 100 }));
  const isGold = await apply((tier) => tier === Tier.GOLD, Tier.GOLD);
  const error = await failure(() => new Declined());
  return [match.groups?.id, match.index, rows.count, first === second, isGold, error.constructor.name];
}

async function lenient() {
  "use workflow";
  const rows = await transaction("count", async () => Object.assign([1, 2], { count: 2 }));
  return [rows.count, await apply((perks) => (perks.push("spa"), [...perks]), Tier.GOLD.perks)];
}

async function correct() {
  "use workflow";
  const order = { lines: [{ sku: "a" }, { sku: "b" }] };
  await apply((given) => given, order);
  await apply((given) => ({ ...given, paid: true }), order);
  await apply((given) => given.lines, order);
  await apply((lines) => lines.toReversed(), order.lines);
  await apply((lines) => Object.freeze({ ...lines[0] }), order.lines);
  const loaded = await apply(newOrder);
  loaded.status = "paid";
  const error = await failure(() => new Declined("funds"));
  inspect(error);
  const seen = [JSON.stringify(error, Object.getOwnPropertyNames(error)).includes("funds"), loaded.total];
  seen.push(error instanceof PaymentError && error.constructor.name, error instanceof Declined);
  seen.push(error.constructor === Declined);
  const invalid = await failure(() => z.object({ id: z.string() }).safeParse({}).error);
  return [...seen, invalid instanceof z.ZodError && Object.keys(invalid.flatten().fieldErrors)];
}

const MISTAKES = {
  async getter() {
    const order = await apply(newOrder);
    order.items.push(10);
    return order.total;
  },
  async getterInStep() {
    const order = await apply(newOrder);
    order.items.push(10);
    return step("charge", () => order.total);
  },
  async property() {
    const rows = await apply(() => Object.assign([1], { count: 1, cursor: new WeakMap() }));
    return rows.count;
  },
  compared: async () => (await failure(() => new Declined())).constructor === Declined,
  picked: () => apply((quotes) => quotes[1], [{ price: 5 }, { price: 3 }]),
  async filtered() {
    const quotes = [{ price: 5 }, { price: 3 }];
    return step("cheap", () => ({ cheap: quotes.filter(({ price }) => price < 4) }));
  },
  constant: async () => (await failure(() => SOLD_OUT)) === SOLD_OUT,
};

async function mistaken(name: keyof typeof MISTAKES) {
  "use workflow";
  return MISTAKES[name]();
}

async function firstLine(report: { stack: string }) {
  "use step";
  return report.stack.split("\n")[0];
}

let executions = 0;
const declined = () => new Error("Declined.");
const fromElsewhere = () => (executions++ % 2 ? declined() : [0].map(declined)[0]);

async function reporting() {
  "use workflow";
  const line = await firstLine({ stack: fromElsewhere().stack! });
  await sleep(50);
  return line;
}

onBothStores("the copy of a step's outcome", (store) => {
  test("has named properties, shared objects and its class's name, live and in a replay", async () => {
    await store.relaunch(STRICT);
    const run = await start(whole, []);
    const expected = ["12", 6, 2, true, true, "Declined"];
    expect(await run.result()).toEqual(expected);
    expect(await replayed(store, run.id, STRICT)).toEqual(expected);
    expect(store.logs).toEqual([]);
  });

  test("is as whole from a transaction, and without strict a step may change its copy of frozen data", async () => {
    expect(await (await start(lenient, [])).result()).toEqual([2, ["lounge", "spa"]]);
    store.logs = [];
  });

  test("is as it was for a run that began under the first rules", async () => {
    const run = await start(whole, []);
    await run.result();
    await store.query(sql`update perdure.runs set pinned_version = null, calls = null where id = ${run.id}`);
    const old = await crashedCopy(store, run.id, 0);
    await store.relaunch();
    expect(await getRun(old).result()).toEqual([undefined, undefined, undefined, false, false, "Error"]);
  });

  test("is not caught in correct code", async () => {
    await store.relaunch(STRICT);
    const run = await start(correct, []);
    const expected = [true, 3, "Declined", true, true, ["id"]];
    expect(await run.result()).toEqual(expected);
    expect(await replayed(store, run.id, STRICT)).toEqual(expected);
    expect([await warningsOf(run.id), store.logs]).toEqual([[], []]);
  });

  test("of an error may be reported with its stack, whose callers differ in a replay", async () => {
    await store.relaunch({ ...STRICT, suspendAfter: 0 });
    const run = await start(reporting, []);
    expect([await run.result(), await warningsOf(run.id)]).toEqual(["Error: Declined.", []]);
  });

  test("is warned of where it differs from the original", async () => {
    for (const [name, result, message] of [
      ["getter", 3, /reads "total" \(at .*copies\.test\.ts:\d+\) of a step's result/],
      ["getterInStep", 3, /reads "total"/],
      ["property", 1, /apply#1 .*part left out.* value\.cursor is an instance of the class "WeakMap"/],
      ["compared", false, /`constructor` \(at .*copies\.test\.ts:\d+\) .* "Declined"/],
      ["picked", { price: 3 }, /apply#1 .*returned some of the objects that it was given/],
      ["filtered", { cheap: [{ price: 3 }] }, /cheap#1 .*returned some of the objects/],
      ["constant", false, /apply#1 .*threw an error that was made as its module loaded/],
    ] as const) {
      const run = await start(mistaken, [name]);
      expect([await run.result(), await warningsOf(run.id)]).toEqual([result, [expect.stringMatching(message)]]);
    }
    store.logs = [];
  });

  test("stalls a strict run that relies on what is lost", async () => {
    await store.relaunch(STRICT);
    for (const [name, message] of [
      ["getter", /reads "total"/],
      ["getterInStep", /reads "total"/],
      ["property", /part left out/],
      ["compared", /`constructor`/],
    ] as const) {
      expect(await stallOf((await start(mistaken, [name])).id)).toMatch(message);
    }
    store.logs = [];
  });
});
