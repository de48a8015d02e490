import { AsyncLocalStorage } from "node:async_hooks";
import PQueue from "p-queue";
import { configure, currentStep, getRun, readStream, start, step, transaction, writeStream } from "perdure";
import { beforeEach, expect, test } from "vitest";
import { gates } from "../../support/step-gates.js";
import { eventually, onBothStores } from "../../support/stores.js";
import { keyThrough } from "./fixtures/durable-helpers.js";
import { stallOf, STRICT, warningsOf } from "./expect-caught.js";

let transfers: [what: string, key: string][];
/** What the step `batch` does on each attempt. */
let attempts: (() => Promise<unknown>)[];
beforeEach(() => void (transfers = []));

async function transfer(what: string) {
  "use step";
  transfers.push([what, currentStep().idempotencyKey]);
}

async function batch() {
  "use step";
  await attempts.shift()!();
  if (attempts.length > 0) throw new Error("Once more.");
}
configure(batch, { retries: 5, retryDelay: 0 });

async function batching() {
  "use workflow";
  await batch();
}

async function inTransaction() {
  "use workflow";
  await transaction("both", async () => [await transfer("a"), await transfer("a")]);
}

/** Each transfer with a letter for its key. */
function keyed() {
  const keys = [...new Set(transfers.map(([, key]) => key))];
  return transfers.map(([what, key]) => `${what}${"ABCDEF"[keys.indexOf(key)]}`).join(" ");
}

function paying(...names: string[]) {
  return async () => {
    for (const name of names) await transfer(name);
  };
}

async function resumable(failAfter: number) {
  for (let done = (currentStep().progress as number) ?? 0; done < 3; done++) {
    await transfer("x");
    if (done === failAfter) return;
    await currentStep().saveProgress(done + 1);
  }
}

const shared = new PQueue({ concurrency: 1 });
const tenant = new AsyncLocalStorage<string>();

async function limited(name: string) {
  "use step";
  const queued = shared.add(async () => {
    await gates.pass("queue");
    await writeStream("out", name);
    return [currentStep().idempotencyKey, tenant.getStore()];
  });
  gates.arrivals.push("added");
  return [currentStep().idempotencyKey, ...(await queued), await keyThrough(shared)];
}

async function limiting(name: string) {
  "use workflow";
  return tenant.run(name, () => limited(name));
}

async function entering(name: string) {
  "use workflow";
  const before = tenant.getStore();
  tenant.enterWith(`run ${name}`);
  const seen = await Promise.all([step("a", () => enter(name)), step("b", () => enter(name))]);
  return [before, ...seen, tenant.getStore(), await transaction("c", async () => tenant.getStore())];
}

function enter(name: string) {
  const found = tenant.getStore();
  tenant.enterWith(`step ${name}`);
  return found;
}

let straggler: Promise<unknown>;

async function leaving() {
  "use workflow";
  await step("leave", () => {
    straggler = gates.pass("late").then(() => currentStep().idempotencyKey);
    straggler.catch(() => {});
  });
  await step("stay", () => gates.pass("stay"));
}

onBothStores(
  "the keys of steps that a step calls",
  (store) => {
    test("are one each, and the same on every attempt, in any order", async () => {
      attempts = [paying("a", "a", "b"), paying("a", "a", "b"), paying("b", "a", "a", "c")];
      await batching();
      expect(keyed()).toBe("aA aB bC aA aB bC bC aB aA cD");
      transfers = [];
      await inTransaction();
      expect(keyed()).toBe("aA aB");
    });

    test("go on from saved progress, also after a restart", async () => {
      const cutOff = () => resumable(1).then(() => gates.pass("cut"));
      attempts = [() => resumable(0), cutOff, () => resumable(9)];
      const run = await start(batching, []);
      await gates.reached("cut");
      await store.relaunch(STRICT);
      await getRun(run.id).result();
      expect(keyed()).toBe("xA xA xB xB xC");
    });

    test("are caught where another call takes an earlier one's place", async () => {
      attempts = [paying("a"), paying("b")];
      const run = await start(batching, []);
      expect(await stallOf(run.id)).toMatch(/batch#1 .* calls the step transfer with other arguments/);
      expect(keyed()).toBe("aA");
    });
  },
  STRICT,
);

onBothStores("async context", (store) => {
  test("a callback in a queue that steps share stays with the step that wrote it", async () => {
    const names = ["a", "b", "c"];
    const started = await Promise.all(names.map((name) => start(limiting, [name])));
    await gates.reached("added", 3);
    gates.open("queue");
    for (const [index, run] of started.entries()) {
      const [key, ...rest] = await run.result();
      expect(rest).toEqual([key, names[index], key]);
      const chunks = [];
      for await (const chunk of readStream(run.id, "out")) chunks.push(chunk);
      expect(chunks).toEqual([names[index]]);
    }
    expect(store.logs).toEqual([]);
  });

  test("a step has that of its call, and none leaks between steps or runs", async () => {
    const names = ["a", "b", "c"];
    expect(await Promise.all(names.map((name) => entering(name)))).toEqual(
      names.map((name) => [undefined, ...Array(4).fill(`run ${name}`)]),
    );
  });

  test.for([false, true])("that of a step which has ended is not used in silence (strict: %s)", async (strict) => {
    await store.relaunch({ defaults: { workflow: { strict } } });
    const run = await start(leaving, []);
    await gates.reached("stay");
    gates.open("late");
    if (strict) await expect(straggler).rejects.toMatchObject({ code: "WRONG_CONTEXT" });
    await eventually(async () =>
      expect(await warningsOf(run.id)).toEqual([expect.stringMatching(/idempotencyKey was used for leave#1 .* ended/)]),
    );
  });
});
