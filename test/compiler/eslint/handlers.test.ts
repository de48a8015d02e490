import { describe, test } from "vitest";
import { expectProjectReports, expectReports, parsers, workflow } from "./lint.js";

const above = `import { continueAsNew, createHook, defineQuery, defineRequest, resumeHook, until } from "perdure";
  const add = defineRequest("add"); const total = defineQuery("total"); async function price() { "use step"; }`;
const inWorkflow = (body) => workflow(`${above} --- let sum = 0; const items = []; ${body}`);

describe.each(Object.entries(parsers))("with %s", (_name, options) => {
  test.each([
    '«add.call("a", [])»; «total.call("a", [])»; «resumeHook("t", 1)»; «until(() => sum)»; order.call(1);',
    "total.handle(() => «sum++»); total.handle(() => «items.sort()»); total.handle(() => «price»());",
    "total.handle(«async () => sum»); await until(«async () => sum»); await until(() => «price»());",
    "add.handle(() => «continueAsNew(sum)»);",
    `const hook = createHook(); total.handle(() => { let n = 0; n += sum; return [...items].sort(); });
     add.handle(async () => { const cents = await price(); items.push(cents); return (sum += cents); });
     await until(() => sum > 1); await add.call(await hook, []); return continueAsNew(sum);`,
  ])("%s", (body) => expectReports(inWorkflow(body), "perdure/no-misuse", options));

  test("an update across an await in a handler is a risk", () => {
    const body =
      "add.handle(async () => { let own = 0; own += await price(); ‹sum += await price()›; }); sum += await price();";
    expectReports(inWorkflow(body), "perdure/no-replay-risk", options);
  });

  test("until in clean-up needs a shield", () => {
    const body = "try { await price(); } finally { await ‹until›(() => sum); await price(); }";
    expectReports(inWorkflow(body), "perdure/no-cancellation-risk", options);
  });
});

test("a request is known from another file", () => {
  expectProjectReports({
    "calls.js": 'import { defineRequest } from "perdure"; export const add = defineRequest("add");',
    "main.js": workflow('import { add } from "./calls.js"; --- «add.call("a", [])»;'),
  });
});
