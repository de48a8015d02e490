import { currentRun, currentStep, runs, start } from "perdure";
import { expect, test } from "vitest";
import { gated, gates } from "../../support/step-gates.js";
import { eventually, onBothStores } from "../../support/stores.js";

async function pay(payer: string) {
  "use step";
  return currentStep().idempotencyKey && payer;
}

async function naming() {
  "use workflow";
  await gated("first");
  return await pay(currentRun().id);
}

onBothStores("a fork whose first worker dies before it has recorded anything", (store) => {
  test("makes its own calls, and does not take its origin's for ones that the crash cut off", async () => {
    gates.open("first");
    await (await start(naming, [], { id: "origin" })).result();
    await store.relaunch({ worker: false });
    const fork = await runs.fork("origin", { id: "fork", from: 1 });
    await store.query("update perdure.runs set status = 'interrupted', interrupted = true where id = 'fork'");
    await store.relaunch();
    await eventually(async () => expect(await fork.status()).toMatch(/completed|stalled/));
    expect(await runs.get("fork")).toMatchObject({ status: "completed", result: "fork" });
  });
});
