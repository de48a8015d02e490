import { runs, start } from "perdure";
import { expect, test } from "vitest";
import { gated, gates } from "../../support/step-gates.js";
import { onBothStores } from "../../support/stores.js";

async function paying() {
  "use workflow";
  try {
    await gated("bad charge");
  } finally {
    await gated("release");
  }
}

onBothStores("a run that failed on a step and then cleaned up", (store) => {
  test("is resumed with a warning that the step is not tried again", async () => {
    gates.open("bad charge", "release");
    const run = await start(paying, []);
    await expect(run.result()).rejects.toThrow("bad charge");
    expect(await runs.resume(run.id)).toEqual([run.id]);
    await expect(run.result()).rejects.toThrow("bad charge");
    expect(gates.arrivals).toEqual(["bad charge", "release"]);
    expect(store.logs.splice(0)).toEqual([expect.stringMatching(/"gated#1" is not tried again.*Fork it/)]);
    expect(await runs.history(run.id)).toContainEqual(
      expect.objectContaining({ kind: "resumed", detail: expect.stringContaining("keeping the failure of gated#1") }),
    );
  });
});
