import PQueue from "p-queue";
import { start } from "perdure";
import { expect, test } from "vitest";
import { eventually, onBothStores, untilStatus } from "../../support/stores.js";

const world = { queue: new PQueue(), charged: [] as string[], gate: Promise.resolve() };

async function charge(what: string) {
  "use step";
  world.charged.push(what);
  await world.gate;
  return what;
}

async function pay(who: string) {
  "use workflow";
  return [await world.queue.add(() => charge(`${who} 1`)), await world.queue.add(() => charge(`${who} 2`))];
}

onBothStores("a limiter that runs share", (store) => {
  test("never puts one run's step into another's journal", async () => {
    let open!: () => void;
    Object.assign(world, {
      queue: new PQueue({ concurrency: 1 }),
      charged: [],
      gate: new Promise<void>((resolve) => (open = resolve)),
    });
    await start(pay, ["first"], { id: "first" });
    await eventually(() => expect(world.charged).toEqual(["first 1"]));
    await start(pay, ["second"], { id: "second" });
    await untilStatus("second", "stalled");
    open();
    await untilStatus("first", "stalled");
    expect(world.charged).toEqual(["first 1"]);
    expect(await store.query("select run_id, payload from perdure.entries")).toEqual([
      { run_id: "first", payload: '"first 1"' },
    ]);
  });
});
