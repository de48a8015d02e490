import { readFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { Project, printed, register } from "./project.js";

function project(files: Record<string, string | object>) {
  const made = new Project(files).link("recorder");
  onTestFinished(() => made.remove());
  return Object.assign(made, { load: (file: string) => made.node(["--import", register, file]) });
}

const flow = (name: string) => `async function ${name}() { "use workflow"; return "${name}"; }`;

test("it runs TypeScript by the project's tsconfig.json, and resolves as TypeScript does", async () => {
  const app = project({
    "tsconfig.json": `{ /* a comment */ "extends": "./base.json", "compilerOptions": { "jsxFactory": "h" } }`,
    "base.json": { compilerOptions: { experimentalDecorators: true, paths: { "~/*": ["./lib/*"] } } },
    "lib/index.ts": `export enum Size { Small = 1 }`,
    "lib/aliased.ts": `export default "aliased";`,
    "built.ts": `export default "source";`,
    "built.js": `export default "stale";`,
    "view.tsx": `const h = (tag: string) => tag; export default <b />;`,
    "legacy.cts": `export const legacy: string = typeof require;`,
    "app.ts": `#!/usr/bin/env node
      import { Size } from "./lib";
      import aliased from "~/aliased.js";
      import built from "./built.js";
      import view from "./view.js";
      import { legacy } from "./legacy.cjs";
      let decorated;
      class Box {
        static async make() { "use workflow"; return new Box(Size.Small); }
        constructor(@((_class, _key, index) => void (decorated = index)) readonly size: Size) {}
      }
      console.log(JSON.stringify([await Box.make(), Box.name, aliased, built, view, legacy, decorated]));`,
  });
  expect(printed(await app.load("app.ts"))).toEqual([
    [{ size: 1 }, "Box", "aliased", "source", "b", "function", 0],
    expect.anything(),
  ]);
});

test.each([
  ["by its syntax, as ESM", {}, `export ${flow("f")} console.log(JSON.stringify(await f()));`],
  [
    "by its syntax, as CommonJS",
    {},
    `${flow("f")} if (require.main === module) f().then((f) => console.log(JSON.stringify(f)));`,
  ],
  [
    "as tsconfig.json says",
    { "tsconfig.json": { compilerOptions: { module: "commonjs" } } },
    `export ${flow("f")} if (__dirname) f().then((f) => console.log(JSON.stringify(f)));`,
  ],
])("in a package with no type, a file runs %s", async (_how, files, source) => {
  const app = project({ "package.json": {}, "app.ts": source, ...files });
  expect(printed(await app.load("app.ts"))).toMatchObject([
    "f",
    { sites: expect.arrayContaining(["app.ts:1 workflow f"]) },
  ]);
});

test("it compiles plain JavaScript and dependencies, by import and by require", async () => {
  const app = project({
    "node_modules/dependency/package.json": { type: "module", exports: "./lib/index.js" },
    "node_modules/dependency/lib/index.js": `export ${flow("imported")}\n//# sourceMappingURL=missing.map`,
    "old.cjs": `#!/usr/bin/env node\r\n${flow("required")}\r\nrequire("./new.mjs");`,
    "new.mjs": flow("requiredModule"),
    "app.js": `import "dependency"; import "./old.cjs";`,
  });
  const sites = [
    "lib/index.js:1 workflow imported",
    "new.mjs:1 workflow requiredModule",
    "old.cjs:2 workflow required",
  ];
  expect(printed(await app.load("app.js"))).toMatchObject([{ sites }]);
});

test("what a required ES module imports is compiled, or on Node 20 warned of", async () => {
  const app = project({
    "app.cjs": `require("./a.mjs")`,
    "a.mjs": `import "./b.mjs"; import "./c.mjs";`,
    "b.mjs": flow("f"),
    "c.mjs": `import { step } from "perdure"; export const pay = (order) => step("pay", () => order);`,
  });
  const { stdout, stderr } = await app.load("app.cjs");
  if (process.versions.node.startsWith("20."))
    expect(stderr).toMatch(/The directives of .*b\.mjs are ignored.*c\.mjs is not compiled/s);
  else expect(stdout).toContain("b.mjs:1 workflow f");
});

test("a file with steps and no directive that only Babel can't parse runs, with a warning each time", async () => {
  const source = `import { step } from "perdure"; class A { override m() {} } console.log(step("a", () => 1));`;
  const app = project({ "app.ts": source });
  for (let load = 1; load <= 2; load++) {
    const outcome = await app.load("app.ts");
    expect(printed(outcome)[0]).toBe(1);
    expect(outcome.stderr).toMatch(/PERDURE_NOT_COMPILED.*can't parse .*app\.ts, so it is left as it is/);
  }
});

test("an edit is never hidden by the cache", async () => {
  const app = project({ "app.ts": flow("before") });
  expect(printed(await app.load("app.ts"))).toMatchObject([{ sites: ["app.ts:1 workflow before"] }]);
  app.write({ "app.ts": readFileSync(app.path("app.ts"), "utf8").replaceAll("before", "edited") });
  expect(printed(await app.load("app.ts"))).toMatchObject([{ sites: ["app.ts:1 workflow edited"] }]);
});

test.each(["app.ts", "app.cjs"])("a syntax error in %s is reported at its line", async (file) => {
  const { status, stderr } = await project({ [file]: `${flow("f")}\n\nconst = 1;` }).load(file);
  expect(status).toBe(1);
  expect(stderr).toContain(`${file}:3`);
  expect(stderr).toContain("SyntaxError");
});

test("a file that only Babel can't parse fails before any of it runs", async () => {
  // esbuild lets `override` pass in a class with no base.
  const source = `console.log("ran"); ${flow("f")}\nclass A { override m() {} }`;
  const { stdout, stderr } = await project({ "app.ts": source }).load("app.ts");
  expect(stderr).toMatch(/perdure can't parse .*app\.ts, so its directives were not applied: .*\(2:/);
  expect(stdout).toBe("");
});

test("with baseUrl, no folder hides one of Node's modules, and no script a package", async () => {
  const app = project({
    "tsconfig.json": { compilerOptions: { baseUrl: "src", paths: { constants: ["./constants"] } } },
    "src/events/index.ts": `export const ours = "events";`,
    "src/constants.ts": `export const named = "aliased";`,
    "src/tool": "#!/bin/sh",
    "node_modules/tool/index.js": `module.exports = "package";`,
    "app.ts": `import { EventEmitter } from "events";
      import { ours } from "events/index.js";
      import { named } from "constants";
      import tool from "tool";
      console.log(JSON.stringify([EventEmitter.name, ours, named, tool]));`,
  });
  expect(printed(await app.load("app.ts"))[0]).toEqual(["EventEmitter", "events", "aliased", "package"]);
});

test("UTF-16 is read, and so is a code page that only comments use", async () => {
  const wide = (text: string) => Buffer.from(text, "utf16le");
  const app = project({
    "tsconfig.json": wide(`\ufeff{ "compilerOptions": { "paths": { "~/*": ["./*"] } } }`),
    "little.ts": wide(`\ufeffexport default "café"; ${flow("f")}`),
    "big.js": wide(`\ufeffexport default "café";`).swap16(),
    "unmarked.cjs": wide(`module.exports = "café";`),
    "comment.ts": Buffer.from(`/*! © José */ export default { // café\n a: "cafe" }.a;`, "latin1"),
    "app.ts": `import a from "~/little.js"; import b from "./big.js"; import c from "./unmarked.cjs";
      import d from "./comment.js"; console.log(JSON.stringify([a, b, c, d, "\ufffd"]));`,
  });
  expect(printed(await app.load("app.ts"))).toMatchObject([
    ["café", "café", "café", "cafe", "\ufffd"],
    { sites: ["little.ts:1 workflow f"] },
  ]);
});

test.each(["app.ts", "app.js"])("%s in Windows-1252 is refused at the line that would be misread", async (file) => {
  const { stdout, stderr } = await project({ [file]: Buffer.from('// é\nconsole.log("café");', "latin1") }).load(file);
  expect(stderr).toMatch(/app\.[jt]s:2: This file is not UTF-8.*Windows-1252/);
  expect(stdout).toBe("");
});
