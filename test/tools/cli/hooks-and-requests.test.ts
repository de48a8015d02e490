import { createHook, defineQuery, defineRequest, getRun, resumeHook, send, start } from "perdure";
import { expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { TestStore, untilStatus } from "../../support/stores.js";
import { Project } from "./shell.js";

async function till() {
  "use workflow";
  let sum = 0;
  defineQuery("total").handle(() => ({ sum: BigInt(sum) }));
  defineRequest<[number], number>("add", { input: z.number() }).handle((amount) => (sum += amount));
  return await createHook({ token: "close", schema: z.string() });
}

test("the command line shows a run's hooks and unreceived messages, and talks to it through a worker", async () => {
  const store = new TestStore("sqlite");
  await store.create();
  onTestFinished(() => store.destroy());
  await store.launch({ suspendAfter: 20 });
  const project = new Project(store.env);
  const run = await start(till, [], { id: "till" });
  await send("till", { a: 1 }, { topic: "stray" });
  await untilStatus("till", "suspended");
  expect(await project.output("runs", "status", "till")).toMatch(
    /Hook +close \(awaited\)\nUnreceived +message stray: {"a":1}/,
  );
  expect(await project.output("request", "till", "add", "5")).toBe("5\n");
  expect(await project.run("request", "till", "add", "five")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("its schema"),
  });
  expect(await project.json("query", "till", "total")).toEqual({ result: { sum: "5n" } });
  expect(await project.refusal("hook", "open", "x")).toContain("--keep-for");
  expect(await project.refusal("hook", "close", "1")).toContain("does not fit its schema");
  await resumeHook("later", 1, { keepFor: "1h" });
  expect((await project.run("runs", "export", "till")).stderr).toContain("keeps 1 value for hooks to come");
  await store.relaunch({ worker: false });
  expect((await project.run("hook", "close", "done")).stderr).toContain("No worker could apply the hook's schema");
  await store.relaunch();
  expect(await getRun(run.id).result()).toBe("done");
});
