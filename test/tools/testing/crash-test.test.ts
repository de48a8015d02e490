import { randomBytes } from "node:crypto";
import { configure, currentStep, patched, receive, send, setEvent, sleep, start, step, transaction } from "perdure";
import { crashTest } from "perdure/testing";
import { expect, test } from "vitest";

async function pay(amount: number) {
  "use step";
  return amount;
}

async function ship(item: string) {
  "use workflow";
  await sleep("3d");
  return step("label", () => `label for ${item}`);
}

async function order() {
  "use workflow";
  const paid = await Promise.all([pay(1), pay(2)]);
  await setEvent("paid", paid);
  const item = await receive<string>();
  const gift = patched("gift");
  await transaction("book", (client) => client.query("insert into books values ($1)", [item]).then(() => {}));
  return [paid, gift, await ship(item)];
}

async function payOnce() {
  "use workflow";
  return pay(7);
}

test("crashes before and after every entry, and the workflow ends the same", async () => {
  let repeats = 0;
  let rounds = 0;
  await crashTest(async (kit) => {
    rounds++;
    const keys: string[] = [];
    kit.mock(pay, (amount) => (keys.push(currentStep().idempotencyKey), amount));
    await transaction("set up", (client) => client.query("create table books (item text)"));
    const run = await start(order, []);
    await send(run.id, "tea");
    expect(await run.result()).toEqual([[1, 2], true, "label for tea"]);
    expect((await transaction("read", (client) => client.query("select * from books"))).rows).toHaveLength(1);
    expect(new Set(keys).size).toBe(2);
    repeats += keys.length - 2;
  });
  expect(rounds).toBe(1 + 2 * 8);
  expect(repeats).toBeGreaterThanOrEqual(3);
});

test("finds a step that is not safe to repeat, and says where", async () => {
  const outcome = crashTest(async (kit) => {
    let total = 0;
    kit.mock(pay, (amount) => (total += amount));
    await payOnce();
    expect(total).toBe(7);
  });
  await expect(outcome).rejects.toThrow(/^After a crash just before pay#1 .*was recorded: expected 14 to be 7/);
});

let executions = 0;
async function moody() {
  "use workflow";
  await step(`step ${executions++}`, () => 1);
  await sleep(1);
}

test("finds a workflow that does not replay", async () => {
  const logger = { debug() {}, info() {}, warn() {}, error() {} };
  await expect(crashTest(() => moody(), { logger })).rejects.toThrow(
    /just before step \d+#1 .* is not deterministic: it had step \d+#1 under way/,
  );
});

test("really interrupts: a workflow that may not recover fails", async () => {
  async function fragile() {
    "use workflow";
    await pay(1);
  }
  configure(fragile, { recover: false });
  await expect(crashTest(() => fragile())).rejects.toMatchObject({ cause: { code: "INTERRUPTED" } });
});

test("passes on a failure with no crash as it is, and refuses a test with nothing to crash", async () => {
  const failure = new Error("plain");
  await expect(crashTest(() => Promise.reject(failure))).rejects.toBe(failure);
  await expect(crashTest(() => pay(1))).rejects.toThrow("nowhere to crash");
});

const token = () => randomBytes(8).toString("hex");

class Invoice {
  paid = false;
  async collect() {
    "use step";
    this.paid = true;
  }
}

async function unfaithful(how: string) {
  "use workflow";
  const value = how === "random bytes" ? token() : "";
  await (how === "a changed object" ? new Invoice().collect() : step("use", () => value));
}

test.for([
  ["random bytes", /is not deterministic: it now calls use#1 .* with another `value`/],
  ["a changed object", /is not deterministic: Invoice\.collect#1 .* changed `this`/],
] as const)("finds %s, though the test asserts nothing of it", async ([how, message]) => {
  const logger = { debug() {}, info() {}, warn() {}, error() {} };
  await expect(crashTest(() => unfaithful(how), { logger })).rejects.toThrow(message);
});
