// Runs that the release stored, finished by the current package and, in a copy of the store, by the release itself.
import { describe, expect, test } from "vitest";
import { App, check, newDatabase, STORES } from "./app.js";
import { expectToOversleep, finishRuns, leaveRuns } from "./scenes.js";

describe.each(STORES)("on %s", (kind) => {
  test("they finish with the same ids, keys and results, under the output of either compiler", async () => {
    const database = await newDatabase(kind);
    await leaveRuns("released", database);
    const released = await App.launch("released", await newDatabase(kind, database));
    const expected = await finishRuns(released);
    const unsuccessful = Object.keys(expected).filter((id) => expected[id].status !== "completed");
    expect(unsuccessful).toEqual(["failed", "cleaning"]);
    await expectToOversleep(released);
    await released.kill();

    for (const build of ["emitted", "current"] as const) {
      const app = await App.launch(build, await newDatabase(kind, database));
      expect.soft(await finishRuns(app), build).toEqual(expected);
      await app.until("dated", { result: "woke" });
      await app.kill();
    }
  });

  test("the current check passes them without migrating, and the released one refuses a migrated store", async () => {
    const database = await newDatabase(kind);
    await leaveRuns("released", database);
    const passed = { status: 0, output: expect.stringContaining("14 unfinished runs") };
    expect(check("current", database)).toEqual(passed);
    expect(check("released", database)).toEqual(passed);
    await App.launch("current", database, { worker: false });
    expect(check("current", database)).toEqual(passed);
    expect(check("released", database)).toEqual({ status: 2, output: expect.stringContaining("Upgrade perdure") });
  });
});
