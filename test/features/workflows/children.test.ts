import { configure, currentRun, getRun, start, step } from "perdure";
import { expect, test } from "vitest";
import { onBothStores, untilStatus } from "../../support/stores.js";
import { gated, gates } from "../../support/step-gates.js";

async function child(name: string) {
  "use workflow";
  return { name: await gated(name), parentId: currentRun().parent };
}

async function parent() {
  "use workflow";
  const started = await start(child, ["started"]);
  return Promise.all([child("called"), started.result(), child("bad").catch((error) => error.message)]);
}

async function leaver() {
  "use workflow";
  void child("left");
  return (await start(child, ["detached"])).id;
}

async function factorial(n: number): Promise<number> {
  "use workflow";
  return n <= 1 ? 1 : n * (await factorial(n - 1));
}

async function order(id: string, note = currentRun().id) {
  "use workflow";
  return `${await gated(id)} ${note}`;
}
configure(order, { id: (id) => `order-${id}` });

let next: string;

async function sweep() {
  "use workflow";
  const name = await step("next", () => next);
  const result = await child(name);
  await gated("end");
  return result.name;
}
configure(sweep, { durable: false, recover: true });

onBothStores(
  "runs and their children",
  (store) => {
    test("a parent that leaves memory starts each child once, and gets its result or its error", async () => {
      const run = await start(parent, []);
      await untilStatus(run.id, "suspended");
      await store.relaunch();
      gates.open("started", "called", "bad");
      const named = (name: string) => ({ name, parentId: run.id });
      expect(await run.result()).toEqual([named("called"), named("started"), "bad"]);
      expect(await store.query("select id from perdure.runs")).toHaveLength(4);
    });

    test("children outlive a parent that does not await them", async () => {
      const id = await leaver();
      await gates.reached("left");
      gates.open("detached");
      expect(await getRun(id).result()).toMatchObject({ name: "detached" });
    });

    test("a run that starts over does not take the children of its last life for its own", async () => {
      gates.open("first", "second");
      next = "first";
      const run = await start(sweep, []);
      await gates.reached("end");
      next = "second";
      await store.relaunch();
      gates.open("end");
      expect(await run.result()).toBe("second");
    });

    test("a workflow may call itself", async () => {
      expect(await factorial(5)).toBe(120);
    });

    test("an id that is used again gives the existing run, at the same moment or later", async () => {
      gates.open("7");
      expect(await Promise.all([order("7"), order("7"), order("7")])).toEqual(Array(3).fill("7 order-7"));
      expect(await order("7", "other arguments")).toBe("7 order-7");
      expect(gates.arrivals).toEqual(["7"]);
      await expect(start(factorial, [1], { id: "order-7" })).rejects.toMatchObject({ code: "CONFLICT" });
    });
  },
  { suspendAfter: 20 },
);
