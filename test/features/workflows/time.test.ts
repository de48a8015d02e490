import { now, random, shutdown, sleep, start, step, uuid } from "perdure";
import { expect, test } from "vitest";
import { eventually, onBothStores, untilStatus } from "../../support/stores.js";
import { gated, gates } from "../../support/step-gates.js";
import { operationsOf, replayed } from "../../support/read-journal.js";

async function chance() {
  "use workflow";
  const draw = () => [now(), new Date(), Date.now(), random(), Math.random(), uuid(), crypto.randomUUID()];
  const before = draw();
  await sleep(20);
  return [before, draw()];
}

async function napping(duration: number | Date) {
  "use workflow";
  const began = Date.now();
  await gated("before");
  await sleep(duration);
  return { began, woke: Date.now() };
}

async function alarms(at: number) {
  "use workflow";
  const order: number[] = [];
  const ring = (offset: number) => sleep(new Date(at + offset)).then(() => order.push(offset));
  await Promise.all([ring(3), ring(1), ring(2)]);
  return order;
}

async function polling() {
  "use workflow";
  let done = false;
  void step("work", () => {}).then(() => (done = true));
  for (let round = 0; round < 20_000 && !done; round++) await sleep(0);
  return done;
}

test("outside a workflow, time and chance are the plain ones", async () => {
  const before = Date.now();
  await sleep(5);
  expect(now().getTime()).toBeGreaterThan(before);
  expect(random()).not.toBe(random());
  expect(uuid()).not.toBe(uuid());
});

onBothStores(
  "time and chance",
  (store) => {
    test("they are the same in a replay, differ between runs, and write nothing", async () => {
      const run = await start(chance, []);
      const [before, after] = await run.result();
      expect(before.slice(0, 2)).toEqual([new Date(before[2]), new Date(before[2])]);
      expect(Number(after[2]) - Number(before[2])).toBeGreaterThanOrEqual(20);
      expect(before[5]).toMatch(/^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/);
      const draws = [before, after, ...(await chance())].flatMap((draw) => draw.slice(3));
      expect(new Set(draws).size).toBe(16);
      expect(await operationsOf(store, run.id)).toEqual(["sleep#1"]);
      expect(await replayed(store, run.id)).toEqual([before, after]);
    });

    test("a sleep leaves memory and wakes by replay, not before its time", async () => {
      gates.open("before");
      const { began, woke } = await napping(300);
      expect(woke - began).toBeGreaterThanOrEqual(300);
      expect(gates.arrivals).toEqual(["before"]);
    });

    test("a replay does not begin a sleep anew", async () => {
      gates.open("before");
      const run = await start(napping, [30 * 86_400_000]);
      await untilStatus(run.id, "suspended");
      const deadline = () => store.query("select status, due_at from perdure.runs");
      const first = await deadline();
      await store.query("update perdure.runs set status = 'queued', due_at = 0");
      await store.relaunch();
      await eventually(async () => expect(await deadline()).toEqual(first));
    });

    test("timers that fell due while no worker ran fire in the order of their deadlines", async () => {
      const at = Date.now() + 200;
      const run = await start(alarms, [at]);
      await shutdown();
      await sleep(new Date(at + 4));
      await store.launch();
      expect(await run.result()).toEqual([1, 2, 3]);
    });

    test("a loop of timers that are always due does not keep a step from starting", async () => {
      expect(await polling()).toBe(true);
    });
  },
  { suspendAfter: 20 },
);
