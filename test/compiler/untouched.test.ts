import { readFileSync, readdirSync } from "node:fs";
import { join } from "node:path";
import ts from "typescript";
import { expect, test } from "vitest";
import { compile, parse } from "../../transformer/babel/compile.js";
import { outline as outlineOfBabel } from "../../transformer/babel/outline.js";
import { fingerprint } from "../../transformer/rules/fingerprint.js";
import { Scopes } from "../../transformer/rules/analysis/scopes.js";
import type { Syntax } from "../../transformer/rules/outline-types.js";
import perdure from "../../transformer/typescript/index.js";
import { outline as outlineOfTypeScript } from "../../transformer/typescript/outline.js";
import { root } from "./project.js";

function scriptsIn(folder: string) {
  return readdirSync(join(root, folder, "/"), { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile() && /(?<!\.d)\.[cm]?[jt]s$/.test(entry.name))
    .map((entry) => join(entry.parentPath, entry.name));
}

test("no file of this project's dependencies, nor of its runtime, is changed", () => {
  const files = [...scriptsIn("node_modules"), ...scriptsIn("runtime")].filter((file) => !file.includes("/.cache/"));
  expect(files.length).toBeGreaterThan(5000);
  expect(files.filter((filename) => compile(readFileSync(filename, "utf8"), { filename }))).toEqual([]);
});

test("a directive in a string or a comment changes nothing", () => {
  const source = 'const text = `async function f() {\n"use step";\n}`; /*\n"use workflow" */ text instanceof String;';
  const file = ts.createSourceFile("text.ts", source, ts.ScriptTarget.Latest);
  expect(compile(source, { filename: "text.ts" })).toBeUndefined();
  expect(ts.transform(file, [perdure()]).transformed[0]).toBe(file);
});

test.each(
  Object.entries({
    "uses other exports": `import { start } from "perdure"; export const f = (step) => start(g(() => step()));`,
    "has a step of its own": `import { sleep } from "perdure"; const step = (f) => f(); (a) => step(() => a);`,
    "imports only a type": `import type { step } from "perdure"; (a, run: typeof step) => run("a", () => a);`,
    "captures nothing": `import { step } from "perdure"; const a = 1; () => step("a", () => a instanceof Error);`,
    "is compiled already": compile(`import { step } from "perdure"; (a) => step("a", () => a);`, { filename: "a.js" })!
      .code,
  }),
)("a file with no directive that %s is left as it is", (_what, source) => {
  const file = ts.createSourceFile("text.ts", source, ts.ScriptTarget.Latest);
  expect(compile(source, { filename: "text.ts" })).toBeUndefined();
  expect(ts.transform(file, [perdure()]).transformed[0]).toBe(file);
});

test("TypeScript and Babel outline real code alike", () => {
  const hash = (file: Syntax) => fingerprint(file, new Scopes(file));
  const files = ["transformer", "node_modules/p-queue"].flatMap(scriptsIn);
  const different = files.filter((file) => {
    const source = readFileSync(file, "utf8");
    const babel = parse(source, file);
    if (babel instanceof Error) throw babel;
    const typescript = ts.createSourceFile(file, source, ts.ScriptTarget.Latest);
    return hash(outlineOfBabel(babel.program)) !== hash(outlineOfTypeScript(ts, typescript));
  });
  expect(files.length).toBeGreaterThan(30);
  expect(different).toEqual([]);
});
