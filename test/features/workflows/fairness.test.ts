import { receive, send, start } from "perdure";
import { expect, onTestFinished, test, vi } from "vitest";
import { FairQueue } from "../../../runtime/base/fair-queue.js";
import { range } from "../../support/extra-workers.js";
import { contexts } from "../../../runtime/engine/async-context.js";
import { TestStore } from "../../support/stores.js";

/** More than a worker claims, and more than two commits create. */
const CHILDREN = 3200;

const seen = { steps: 0, ends: 0, onFirstStep: () => {}, release: Promise.resolve() };

async function work() {
  "use step";
  if (++seen.steps === 1) seen.onFirstStep();
  await seen.release;
}

async function child() {
  "use workflow";
  await work();
  await countEnd();
}

async function countEnd() {
  "use step";
  seen.ends++;
}

async function fanOut() {
  "use workflow";
  await Promise.all(range(CHILDREN).map(() => child()));
}

async function look() {
  "use step";
  return { steps: seen.steps, ends: seen.ends };
}

async function neighbour() {
  "use workflow";
  return await look();
}

test("runs with no parent get every second place, and parents take turns for the rest", () => {
  const queue = new FairQueue<{ name: string }>();
  const push = (names: string) => names.split(" ").forEach((name) => queue.push({ name }, /^[ab]/.exec(name)?.[0]));
  const take = (count: number) =>
    range(count).map(() => {
      const { first } = queue;
      return queue.shift() === first ? first.name : "not the first";
    });
  push("a1 a2 a3 a4 b1 b2 x y");
  expect(take(6).join(" ")).toBe("x a1 y b1 a2 b2");
  push("z");
  expect([take(3).join(" "), queue.size, queue.first]).toEqual(["z a3 a4", 0, undefined]);
  const many = range(5000).map(String);
  push(many.join(" "));
  expect(take(5000)).toEqual(many);
});

// No SQL decides this, so one store will do.
test("beside a run with many children, another is created, claimed and given its turns before they are", async () => {
  const store = new TestStore("sqlite");
  await store.create();
  onTestFinished(() => store.destroy());
  await store.launch();
  let open!: () => void;
  Object.assign(seen, { steps: 0, ends: 0, release: new Promise((resolve) => (open = () => resolve(null))) });
  const early = new Promise<{ steps: number }>((resolve) => {
    seen.onFirstStep = () => contexts.run(undefined, () => resolve(neighbour()));
  });
  const parent = await start(fanOut, []);
  expect((await early).steps).toBeLessThan(CHILDREN);

  await vi.waitFor(() => expect(seen.steps).toBe(CHILDREN), 60_000);
  expect(await (await start(neighbour, [], { delay: 1 })).result()).toEqual({ steps: CHILDREN, ends: 0 });

  open();
  expect((await neighbour()).ends).toBeLessThan(CHILDREN / 2);
  await parent.cancel({ force: true });
});

async function collector(count: number) {
  "use workflow";
  const received = [];
  while (received.length < count) received.push(await receive());
  return received;
}

async function broadcaster(to: string) {
  "use workflow";
  const first = look();
  const early = range(250).map((index) => send(to, index));
  await first;
  await Promise.all([...early, send(to, 250)]);
}

test("calls that are started in slices keep their order, also against later ones", async () => {
  const store = new TestStore("sqlite");
  await store.create();
  onTestFinished(() => store.destroy());
  await store.launch();
  const run = await start(collector, [251]);
  await broadcaster(run.id);
  expect(await run.result()).toEqual(range(251));
});
