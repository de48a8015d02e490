import { existsSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { ESLint } from "eslint";
import jsonc from "jsonc-parser";
import { expect, test } from "vitest";
import { Project, root } from "./shell.js";

const PLUGIN = { transform: "perdure/transformer" };
const read = (project: Project, name: string) => readFileSync(project.path(name), "utf8");
const pluginsIn = (text: string) => jsonc.parse(text.replace("\ufeff", "")).compilerOptions.plugins;

async function lint(project: Project, filePath: string) {
  const code = 'export async function f() { "use workflow"; return process.env.X; }';
  const [result] = await new ESLint({ cwd: project.folder }).lintText(code, { filePath });
  return result!.messages.map((message) => message.ruleId);
}

test("sets up an empty project so that ESLint reports, and changes nothing the second time", async () => {
  const project = new Project();
  project.write(".gitignore", "dist");
  symlinkSync(join(root, "node_modules/typescript-eslint"), project.path("node_modules/typescript-eslint"));
  expect(await project.output("init")).toContain(
    "npm install -D typescript@6 ts-patch@3 @types/node eslint typescript-eslint",
  );
  expect(pluginsIn(read(project, "tsconfig.json"))).toEqual([PLUGIN]);
  expect(read(project, ".gitignore")).toBe("dist\n.perdure/\n");
  expect(JSON.parse(read(project, "perdure.config.json"))).toEqual({ defaults: { workflow: { strict: true } } });
  expect(await lint(project, "flow.ts")).toEqual(["perdure/no-nondeterminism"]);
  expect((await project.json("init")).files).toMatchObject(Array(3).fill({ changed: false }));
});

test.each([
  ["src/flow.ts", "src", ["src"]],
  ["flow.ts", ".", undefined],
])("a tsconfig that it creates for %s has the rootDir that TypeScript 6 demands", async (source, rootDir, include) => {
  const project = new Project();
  project.write(source, "");
  await project.output("init", "--no-eslint");
  const config = JSON.parse(read(project, "tsconfig.json"));
  expect([config.compilerOptions.rootDir, config.include]).toEqual([rootDir, include]);
});

test("keeps comments, line ends, extends and inherited plugins", async () => {
  const project = new Project();
  project.write(
    "base.json",
    Buffer.from('\ufeff{ "compilerOptions": { "plugins": [{ "name": "next" }] } }', "utf16le"),
  );
  const lines = [
    "// ours",
    "{",
    '\t"extends": "./base",',
    '\t"compilerOptions": {',
    "\t\t/* checks */",
    '\t\t"strict": true, // always',
    "\t},",
    "}",
  ];
  project.write("tsconfig.json", `\ufeff${lines.join("\r\n")}`);
  await project.output("init", "--no-eslint");
  const text = read(project, "tsconfig.json");
  expect(pluginsIn(text)).toEqual([PLUGIN, { name: "next" }]);
  expect(text.slice(1).split("\r\n")).toEqual(expect.arrayContaining(lines));
  expect(text).toMatch(/^\ufeff\/\/ ours\r\n[^]*\/\* checks \*\/\r\n\t\t"strict"/);
  expect(existsSync(project.path("eslint.config.mjs"))).toBe(false);
});

test.each([
  ["eslint.config.js", "const config = [\n  { rules: {} }, // ours\n];\nexport default config;\n"],
  ["eslint.config.cjs", '"use strict";\nmodule.exports = [{ rules: {} }]; // ours\n'],
])("adds the plugin to an existing %s", async (name, config) => {
  const project = new Project();
  project.write(name, config);
  await project.output("init");
  expect(read(project, name)).toContain("// ours");
  expect(await lint(project, "flow.js")).toEqual(["perdure/no-nondeterminism"]);
});

test("keeps a last config that stands in the parentheses of a cast", async () => {
  const project = new Project();
  project.write("eslint.config.js", 'export default [/** @type {object} */ ({ rules: { "no-undef": "error" } })];\n');
  await project.output("init");
  expect((await lint(project, "flow.js")).sort()).toEqual(["no-undef", "perdure/no-nondeterminism"]);
});

test("changes nothing if the tsconfig is damaged", async () => {
  const project = new Project();
  project.write("tsconfig.json", '{\n  "compilerOptions": { "strict" true }\n}');
  expect(await project.refusal("init")).toContain("tsconfig.json:2 is not valid JSON");
  expect(existsSync(project.path("eslint.config.mjs"))).toBe(false);
});

test.each([
  ['{\n\t// ours\n\t"lease": "1m",\n}', true],
  ['{ "defaults": { "workflow": { "strict": false } } }', false],
])("turns strict on in an existing configuration, unless that has chosen: %j", async (config, strict) => {
  const project = new Project();
  project.write("perdure.config.json", config);
  await project.output("init", "--no-eslint");
  const text = read(project, "perdure.config.json");
  expect(jsonc.parse(text)).toEqual({ ...jsonc.parse(config), defaults: { workflow: { strict } } });
  expect(text.includes("// ours")).toBe(strict);
});
