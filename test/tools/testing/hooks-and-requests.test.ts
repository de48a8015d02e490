import {
  continueAsNew,
  createHook,
  createWebhook,
  currentRun,
  defineQuery,
  defineRequest,
  resumeHook,
  runs,
  sleep,
  start,
  step,
  transaction,
  until,
} from "perdure";
import { crashTest, launchTest, replay } from "perdure/testing";
import { webhookHandler } from "perdure/webhooks";
import { expect, onTestFinished, test } from "vitest";
import { z } from "zod";

const add = defineRequest<[number], number>("add", { input: z.number() });
const total = defineQuery<[], number>("total");

async function tell(_address: string) {
  "use step";
}

async function price(amount: number) {
  "use step";
  return amount * 2;
}

async function order(sum: number, life: number): Promise<unknown> {
  "use workflow";
  total.handle(() => sum);
  add.handle(async (amount) => {
    const cents = await price(amount);
    return (sum += cents);
  });
  if (life === 0) {
    await until(() => sum > 0);
    return continueAsNew(sum, 1);
  }
  using hook = createHook({ schema: z.string() });
  const webhook = createWebhook();
  await Promise.all([tell(hook.token), tell(webhook.url)]);
  const answer = await Promise.race([hook, sleep("3d")]);
  return answer ? [sum, answer, await (await webhook).json()] : "expired";
}

async function clockWatcher() {
  "use workflow";
  const due = Date.now() + 1000;
  await until(() => Date.now() < 0, { timeout: 1 });
  await until(() => Date.now() > due);
}

async function misusesUntil() {
  "use workflow";
  const codeOf = (promise: Promise<unknown>) => promise.catch((error) => error.code ?? error.message);
  return [
    await codeOf(until(async () => true)),
    await codeOf(until(() => JSON.parse("{").done)).then((message) => message.includes("JSON")),
    await codeOf(step("in a step", () => until(() => true))),
    await codeOf(step("in a step", () => createHook())),
    await codeOf(
      (async () => {
        const hook = createHook();
        return step("awaits", async () => await hook);
      })(),
    ),
  ];
}

async function introspective() {
  "use workflow";
  const run = currentRun();
  const lengths = [run.entries];
  const seen = await step("look", () => currentRun());
  lengths.push(run.entries, await transaction("look", async () => currentRun().entries));
  return { seen, lengths };
}

const strict = { defaults: { workflow: { strict: true } } };

async function kitFor(options = {}) {
  const kit = await launchTest({ ...strict, ...options });
  onTestFinished(() => kit.close());
  return kit;
}

test("hooks, webhooks, requests and queries come through a crash at every entry", async () => {
  await crashTest(async (kit) => {
    const told = new Set<string>();
    kit.mock(tell, (address) => void told.add(address));
    const run = await start(order, [0, 0]);
    expect(await Promise.all([add.call(run.id, [1]), add.call(run.id, [2])])).toEqual([2, 6]);
    await kit.advance("1d");
    const [token, url, ...others] = told;
    expect([await total.call(run.id, []), others]).toEqual([6, []]);
    await resumeHook(token!, "yes");
    expect((await webhookHandler(new Request(url!, { method: "POST", body: "[1]" }))).status).toBe(202);
    expect(await run.result()).toEqual([6, "yes", [1]]);
    await replay(await runs.export(run.id));
  }, strict);
});

test("time is skipped to the end of a wait for a hook, or for an answer", async () => {
  await kitFor();
  expect(await order(0, 1)).toBe("expired");
  const { id } = await start(order, [0, 0]);
  await expect(defineRequest("other").call(id, [], { timeout: "30d" })).rejects.toMatchObject({ code: "TIMEOUT" });
});

test("a condition that waits for the clock is caught, and one that only reads it is not", async () => {
  await kitFor({ logger: { debug() {}, info() {}, warn() {}, error() {} } });
  const run = await start(clockWatcher, []);
  await expect(run.result()).rejects.toThrow("would become true as time passes");
  expect((await runs.get(run.id))!.entries).toBe(1);
});

test("a condition or a hook in the wrong place is refused", async () => {
  await kitFor();
  expect(await misusesUntil()).toEqual(["INVALID_ARGUMENT", true, "WRONG_CONTEXT", "WRONG_CONTEXT", "WRONG_CONTEXT"]);
});

test("currentRun() works in a step and a transaction, and gives the journal's length", async () => {
  await kitFor();
  const run = await start(introspective, []);
  expect(await run.result()).toMatchObject({
    seen: { id: run.id, workflow: "introspective", entries: 0 },
    lengths: [0, 1, 1],
  });
  await expect(step("loose", () => currentRun())).rejects.toMatchObject({ code: "WRONG_CONTEXT" });
});
