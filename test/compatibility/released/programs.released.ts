// A program written against the release, from its first step on the current runtime, through a crash.
import { describe, expect, test } from "vitest";
import { App, newDatabase, STORES } from "./app.js";
import { finishRuns, leaveRuns } from "./scenes.js";

const DRAWN = [expect.stringMatching(/^[\da-f-]{36}$/), expect.any(Number)];
const PLAIN = { status: "completed", result: [1, DRAWN, 2] };
const HEARD = { status: "completed", result: [DRAWN, "gone", DRAWN] };

describe.each(STORES)("on %s", (kind) => {
  test.each([
    ["the released compiler", "emitted"],
    ["the current compiler", "current"],
  ] as const)("the output of %s runs on the current runtime", async (_, build) => {
    const database = await newDatabase(kind);
    const before = await leaveRuns(build, database);
    const app = await App.launch(build, database);
    const ends = await finishRuns(app);
    const valueOf = (run: string, what: string) => before.find((one) => one.run === run && one.what === what)!.value;
    expect(ends).toMatchObject({
      queued: PLAIN,
      delayed: PLAIN,
      completed: PLAIN,
      fork: { result: ends.completed.result },
      failed: { status: "failed", error: "declined" },
      cancelled: HEARD,
      stalled: { result: "on" },
      interrupted: { result: [valueOf("interrupted", "before"), DRAWN] },
      running: { result: [valueOf("running", "before"), DRAWN] },
      cleaning: { status: "cancelled", effects: [{ what: "refund" }, { what: "notify" }] },
      retrying: { result: [valueOf("retrying", "before"), "up"] },
      sleeping: { result: [valueOf("sleeping", "before"), DRAWN] },
      listening: HEARD,
      child: HEARD,
      parent: { result: [ends.child.result, expect.any(String), 42] },
    });
    // The steps that were cut off are done again, each under its key.
    for (const [run, what] of [
      ["interrupted", "hang"],
      ["running", "hang"],
      ["cleaning", "refund"],
      ["retrying", "try"],
      ["nesting", "first transfer"],
    ]) {
      expect(ends[run].effects[0]).toEqual(before.find((one) => one.run === run && one.what === what));
    }
    // The release gets these wrong.
    expect.soft(ends.nesting.result, "the number of keys of two transfers").toBe(2);
    expect.soft(ends.classifying.result, "instanceof in a helper").toBe(true);
    await app.until("dated", { result: "woke" });
  });
});
