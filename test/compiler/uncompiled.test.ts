// Programs that are run without the compiler. Those under a framework are in test/integrations/toolchains.
import { expect, onTestFinished, test } from "vitest";
import { workflowsIn } from "../../runtime/process/workflows/uncompiled/find-directives.js";
import { withImports } from "../../runtime/process/workflows/uncompiled/program-files.js";
import { compile } from "../../transformer/babel/compile.js";
import { Project } from "./project.js";

const ORDER = `export async function order() {\n  "use workflow";\n  return "done";\n}`;
const WARNING = /^perdure: The workflow at flows.order\.[cm]?js:2 was not compiled.* tspc.*perdure\/register.*\n$/;

function project(files: Record<string, string>) {
  const made = new Project(files).link("real");
  onTestFinished(() => made.remove());
  return made;
}

async function stderrOf(files: Record<string, string>, main = "main.js") {
  const { status, stdout, stderr } = await project(files).node([main]);
  expect({ status, stdout }, stderr).toEqual({ status: 0, stdout: "done\n" });
  return stderr.replaceAll("`", " ");
}

test("a workflow that calls nothing of perdure's is named, and still gives its result", async () => {
  const files = {
    "main.js": `import "perdure";\nimport { order } from "./flows/index.js";\nconsole.log(await order());\nprocess.exit();`,
    "flows/index.js": `export * from "./order.js";`,
    "flows/order.js": ORDER,
  };
  expect(await stderrOf(files)).toMatch(WARNING);
});

test("so is one that was required", async () => {
  const files = {
    "main.cjs": `require("perdure"); require("./flows/" + "order.cjs").order().then(console.log);`,
    "flows/order.cjs": ORDER.replace("export", "exports.order ="),
  };
  expect(await stderrOf(files, "main.cjs")).toMatch(WARNING);
});

test.each([
  ["flows", WARNING],
  ["node_modules/flows", /^perdure: The workflow at node_modules.flows.order\.mjs:2 .* Compile that package.*\n$/],
])("a file in %s that was left out of a compiled program is named when it calls a step", async (folder, warning) => {
  const main = `import { sleep } from "perdure";
    import { order } from "./${folder}/order.mjs";
    async function other() { "use workflow"; }
    await sleep(1);
    console.log(await order());`;
  const files = {
    "main.js": compile(main, { filename: "main.js" })!.code,
    [`${folder}/order.mjs`]: `${ORDER.replace('"done"', 'step("a", () => "done")')}\nimport { step } from "perdure";`,
  };
  expect(await stderrOf(files)).toMatch(warning);
});

test("one that is loaded late is named when it calls transaction()", async () => {
  const main = `import "perdure";
    await new Promise((resolve) => setTimeout(resolve, 50));
    console.log(await (await import("./flows/" + "order.mjs")).order());`;
  const order = `${ORDER.replace('"done"', 'transaction("a", async () => "done")')}\nimport { transaction } from "perdure";`;
  expect(await stderrOf({ "main.js": main, "flows/order.mjs": order })).toMatch(/order\.mjs:2 was not compiled/);
});

test("a step shows that a minifier has dropped the directives", async () => {
  const main = `import { step } from "perdure"; await step("a", () => {}); console.log(await step("a", () => "done"));`;
  expect(await stderrOf({ "main.js": main })).toMatch(/^perdure: step\(\) was called, but no workflow .*\n$/);
});

test("a client, which has workflows beside it and does not load them, hears nothing", async () => {
  const main = `import { sleep } from "perdure";
    if (process.env.IS_WORKER) await import("./flows/order.js");
    await sleep(1);
    console.log("done"); // { "use workflow"; }`;
  expect(await stderrOf({ "main.js": main, "flows/order.js": ORDER })).toBe("");
});

test.each([
  [`import { order } from "./order.js";\nawait order();`, true],
  [`import { order as place } from "./order";\napp.post("/", place);`, true],
  [`import * as flows from "./order.ts";\nflows.order();`, true],
  [`import {\n  Orders,\n} from "./order";\nnew Orders();`, true],
  [`  import"a";import"./order";`, true],
  [`const { order } = await import("./order.js");`, true],
  [`import type { order } from "./order.js";\norder();`, false],
  [`import { type order } from "./order.js";\norder();`, false],
  [`import { order, Order } from "./order.js";\nstart<ReturnType<typeof order>>("order", [a as Order]);`, false],
])("in TypeScript, %j loads the file: %s", (main, loads) => {
  const made = project({ "main.ts": main, "order.ts": ORDER });
  expect([...withImports([made.path("main.ts")], new Set())]).toHaveLength(loads ? 2 : 1);
});

test.each([
  [`async function a() {\n  // why\n  'use workflow'\n  if (b) { c(\`\${d}\`); }\n}\n`, [{ first: 3, last: 5 }]],
  [`#!/bin/node\r\n"use strict";\r\n"use workflow";\r\nexport {};`, [{ first: 3, last: Infinity }]],
  [`const a=async()=>{"use workflow"};`, [{ first: 1, last: 1 }]],
  [`const a = { "use workflow": 1 }, b = ["use workflow"], c = \`{ "use workflow"; }\`;`, []],
])("the workflows in %j", (text, spans) => expect(workflowsIn(text)).toEqual(spans));
