import { patched, start, step } from "perdure";
import { expect, test } from "vitest";
import { eventually, onBothStores, untilStatus } from "../../support/stores.js";
import { gates } from "../../support/step-gates.js";
import { operationsOf } from "../../support/read-journal.js";

/** Stands for the code that is deployed. */
let code: "old" | "patched" | "retired";

async function evolving(id: string, lead: boolean) {
  "use workflow";
  const pass = (name: string) => step(name, () => gates.pass(`${id} ${name}`).then(() => name));
  if (lead) await pass("lead");
  const isNew = code !== "old" && patched("fraud-check", { retired: code === "retired" });
  const branch = await pass(isNew ? "new" : "old");
  await pass("last");
  return [branch, code !== "old" && patched("fraud-check")];
}

/** Starts a run, and lets it get as far as this step. */
async function startUpTo(id: string, stop: string, lead = true) {
  const names = ["lead", "old", "new", "last"];
  gates.open(...names.filter((name) => name !== stop).map((name) => `${id} ${name}`));
  const run = await start(evolving, [id, lead], { id });
  await gates.reached(`${id} ${stop}`);
  return () => (gates.open(`${id} ${stop}`), run.result());
}

onBothStores("patched", (store) => {
  test("runs that have passed the place keep the old branch, also in mid-step, and the rest take the new", async () => {
    code = "old";
    const runs = [
      await startUpTo("before", "lead"),
      await startUpTo("inside", "old"),
      await startUpTo("inside, with an empty journal", "old", false),
      await startUpTo("past", "last"),
    ];
    code = "patched";
    await store.relaunch();
    runs.push(await startUpTo("fresh", "new", false));
    await store.relaunch();
    const [taken, kept] = [
      ["new", true],
      ["old", false],
    ];
    expect(await Promise.all(runs.map((finish) => finish()))).toEqual([taken, kept, kept, kept, taken]);
    expect(await operationsOf(store, "before")).toEqual(["lead#1", "patched:fraud-check#1", "new#1", "last#1"]);
  });

  test("a retired patch fits runs with its mark, and leaves none in new runs", async () => {
    code = "patched";
    const marked = await startUpTo("marked", "last");
    code = "retired";
    await store.relaunch();
    const unmarked = await startUpTo("unmarked", "last");
    await store.relaunch();
    expect([await marked(), await unmarked()]).toEqual(Array(2).fill(["new", true]));
    expect(await operationsOf(store, "unmarked")).toEqual(["lead#1", "new#1", "last#1"]);
  });

  test("code from before the patch stalls a run that took it, and does not run the old branch", async () => {
    code = "patched";
    await startUpTo("marked", "new");
    code = "old";
    await store.relaunch();
    await untilStatus("marked", "stalled");
    await eventually(() => expect(store.logs.join()).toContain("the mark patched:fraud-check#1"));
    expect(gates.count("marked old")).toBe(0);
  });
});
