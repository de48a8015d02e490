import { getRun, receive, send, start, step } from "perdure";
import { expect, test } from "vitest";
import { onBothStores } from "../../support/stores.js";
import { stallOf, STRICT, untilSuspended, warningsOf } from "./expect-caught.js";
import { withEditable } from "./fixtures/with-editable.js";

/** Stands for the code that is deployed. */
let settings: string[];

async function rendering() {
  "use workflow";
  const results = [];
  for (const setting of settings) results.push(await step("render", withEditable(setting)));
  await receive();
  return results;
}

onBothStores(
  "a capture that is editable",
  (store) => {
    async function deploy(before: string[], after: string[]) {
      settings = before;
      const { id } = await start(rendering, []);
      await untilSuspended(id, before.length);
      settings = after;
      await send(id, "go");
      return id;
    }

    test("may be changed by a deploy, but not given to another call", async () => {
      const edited = await deploy(["a", "b"], ["c", "b"]);
      expect([await getRun(edited).result(), await warningsOf(edited), store.logs]).toEqual([["a", "b"], [], []]);
      expect(await stallOf(await deploy(["a", "b"], ["b", "a"]))).toMatch(/another's outcome/);
      expect(await stallOf(await deploy(["a"], ["b", "a"]))).toMatch(/another's outcome/);
    });
  },
  { ...STRICT, suspendAfter: 0 },
);
