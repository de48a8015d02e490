import { CancelledError, getRun, runs, sleep, start } from "perdure";
import { expect, test } from "vitest";
import { gated, gates } from "../../support/step-gates.js";
import { onBothStores } from "../../support/stores.js";
import { STRICT } from "./expect-caught.js";

const UNDOS = ["undo c", "undo b", "undo a"];

async function undoAll() {
  await gated("undo c");
  await sleep(1);
  for (const name of ["undo b", "undo a"]) await gated(name);
}

async function returning(fails: () => Promise<unknown>) {
  try {
    await fails();
  } catch {
    return undoAll();
  }
}

async function refuse() {
  await gated("work");
  throw new Error("Refused, though no step has failed.");
}

const WAYS = {
  "a catch callback": () => gated("bad work").catch(() => undoAll()),
  "a catch handler": () => gated("bad work").catch(undoAll),
  "a finally callback": () => gated("work").finally(() => undoAll()),
  "a finally handler": () => gated("work").finally(undoAll),
  "a return in a catch": () => returning(() => gated("bad work")),
  "a return in a catch of the code's own error": () => returning(refuse),
};

async function cleaning(how: keyof typeof WAYS) {
  "use workflow";
  await WAYS[how]();
  await gated("more work");
}

async function undoInChild(name: string) {
  "use workflow";
  await gated(name);
  await gated("undo a");
}

async function cleaningInChild() {
  "use workflow";
  const undoBoth = async () => {
    await gated("undo c");
    await undoInChild("undo b");
  };
  await gated("bad work").catch(() => undoBoth());
  await gated("more work");
}

async function payAll(last: string) {
  for (const payee of ["a", "b", last]) await gated(payee);
}

async function retrying() {
  "use workflow";
  await payAll("bad work").catch(() => payAll("c"));
}

onBothStores(
  "clean-up that calls a helper, and does not await it",
  (store) => {
    const result = (id: string) => expect(getRun(id).result()).rejects.toBeInstanceOf(CancelledError);

    test.for(Object.keys(WAYS))("from %s is seen through", async (how) => {
      gates.open("work", "bad work", "undo b", "undo a", "more work");
      const run = await start(cleaning, [how as never]);
      await gates.reached("undo c");
      await run.cancel();
      gates.open("undo c");
      await result(run.id);
      expect([gates.arrivals.slice(1), store.logs]).toEqual([UNDOS, []]);
    });

    test("is seen through by the next worker", async () => {
      gates.open("work", "undo c", "undo a", "more work");
      const run = await start(cleaning, ["a return in a catch of the code's own error"]);
      await gates.reached("undo b");
      await run.cancel();
      await store.relaunch(STRICT);
      gates.open("undo b");
      await result(run.id);
      expect(gates.arrivals).toEqual(["work", "undo c", "undo b", "undo b", "undo a"]);
    });

    test("keeps the stop from a child that the helper calls", async () => {
      gates.open("bad work", "undo c", "undo a", "more work");
      const run = await start(cleaningInChild, []);
      await gates.reached("undo b");
      await run.cancel();
      gates.open("undo b");
      await result(run.id);
      expect(gates.arrivals.slice(1)).toEqual(UNDOS);
      expect(await runs.list({ parent: run.id })).toMatchObject([{ status: "completed" }]);
    });

    test("is not waited for if the helper is the work, tried again", async () => {
      const run = await start(retrying, []);
      gates.open("a", "b", "c");
      await gates.reached("bad work");
      await run.cancel();
      gates.open("bad work");
      await result(run.id);
      expect(gates.arrivals).toEqual(["a", "b", "bad work", "a"]);
    });
  },
  STRICT,
);
