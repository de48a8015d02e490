import { runs, start, step, transaction } from "perdure";
import { expect, test } from "vitest";
import { onBothStores } from "../../support/stores.js";

const world = { broken: true, begun: 0, paid: [] as string[], both: Promise.resolve(), open: () => {} };

/** Both steps end in the same moment. */
async function attempt() {
  if (++world.begun === 2) world.open();
  await world.both;
  if (world.broken) throw new Error("down");
}

async function settleUp() {
  "use workflow";
  const pay = (what: string) => transaction("pay", async () => (world.paid.push(what), what));
  const paid = step("a", attempt).then(
    () => pay("charge"),
    () => pay("refund"),
  );
  return (await Promise.all([paid, step("b", attempt)]))[0];
}

onBothStores("a resumed run", () => {
  test("does not take the outcome of a transaction that had its id before the cut", async () => {
    Object.assign(world, {
      broken: true,
      begun: 0,
      paid: [],
      both: new Promise<void>((resolve) => (world.open = resolve)),
    });
    const run = await start(settleUp, []);
    await expect(run.result()).rejects.toThrow("down");
    world.broken = false;
    await runs.resume(run.id);
    expect(await run.result()).toBe("charge");
    expect(world.paid).toEqual(["refund", "charge"]);
  });
});
