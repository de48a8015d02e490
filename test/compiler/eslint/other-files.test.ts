import { rmSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { Folder, expectProjectReports, workflow } from "./lint.js";

const FEE = "function fee() { return Number(process.env.FEE); }";
const PAY = 'export async function pay() { "use step"; return fetch(process.env.BANK); }';
const usesFee = (specifier) => workflow(`import { fee } from "${specifier}"; --- return «fee()»;`);

describe("a helper is found through", () => {
  test.each(
    Object.entries({
      "a .js specifier for a .ts file, before its stale build": {
        "flow.ts": usesFee("./lib/fees.js"),
        "lib/fees.ts": `export ${FEE}`,
        "lib/fees.js": "export const fee = () => 1;",
      },
      "barrels, renamed exports and a folder's index": {
        "flow.js": usesFee("./lib"),
        "lib/index.ts": 'export * from "zod"; export * from "./other"; export * from "./money/index.js";',
        "lib/other.ts": "export const feeless = 1; export type { fee } from './types';",
        "lib/money/index.ts": 'export { default as fee } from "./default.mjs";',
        "lib/money/default.mts": 'import { rate } from "./fees.js"; export default rate;',
        "lib/money/fees.js": `${FEE} export { fee as rate };`,
      },
      namespaces: {
        "flow.js": workflow(`import * as lib from "./lib.js"; import { fees } from "./lib.js"; ---
          const { fee } = lib.fees; return [«lib.fees.fee()», «fees[order]()», «fee()», fees.flat()];`),
        "lib.js": 'export * as fees from "./fees.js";',
        "fees.js": `export ${FEE} export const flat = () => 1;`,
      },
      "require, and each kind of CommonJS export": {
        "flow.cjs":
          workflow(`const { fee } = require("./a"); const b = require("./b"); const c = require("./c.cjs"); ---
          return [«fee()», «b()», «c.fee()»];`),
        "a.js": 'module.exports = { ...require("./c.cjs") };',
        "b.js": `module.exports = ${FEE}`,
        "c.cjs": `exports.fee = void 0; exports.fee = fee; ${FEE}`,
      },
      "inherited tsconfig paths": {
        "tsconfig.json": '{ "extends": "./base.json", /* a comment */ }',
        "base.json": { compilerOptions: { paths: { "@/*": ["./missing/*", "./src/*"] } } },
        "src/flows/flow.ts": usesFee("@/fees"),
        "src/fees.ts": `export ${FEE}`,
      },
      "the baseUrl of a referenced tsconfig": {
        "tsconfig.json": { files: [], references: [{ path: "./tsconfig.app.json" }] },
        "tsconfig.app.json": { compilerOptions: { baseUrl: "src" } },
        "src/flow.js": usesFee("lib/fees"),
        "src/lib/fees.js": `export ${FEE}`,
      },
      "package imports that name the build": {
        "package.json": { imports: { "#lib/*": { browser: "./none.js", default: "./dist/lib/*.js" } } },
        "tsconfig.json": { compilerOptions: { rootDir: "src", outDir: "dist" } },
        "src/flow.js": usesFee("#lib/fees"),
        "src/lib/fees.ts": `export ${FEE}`,
      },
      "cycles of imports, re-exports and calls": {
        "flow.js": workflow(
          'import { fee, none } from "./a.js"; export const flat = () => 1; --- return «fee()» + none();',
        ),
        "a.js": 'export * from "./b.js";',
        "b.js": `export * from "./a.js"; import { flat } from "./flow.js"; import { fee as again } from "./a.js";
          export const fee = () => again() + flat() + process.env.FEE;`,
      },
      "classes, factories and the annotations of injected fields": {
        "flow.ts": `import type { Pricing } from "./pricing.js"; import { made, Special } from "./pricing.js";
          export class Orders {
            constructor(private readonly pricing: Pricing) {}
            async run() { "use workflow"; return [«this.pricing.fee()», «made.fee()», made.flat(), «new Special().fee()»]; }
          }`,
        "pricing.ts": `export class Pricing { fee() { return process.env.FEE; } } export class Special extends Pricing {}
          const make = () => ({ fee: () => process.env.FEE, flat: () => 1 }); export const made = make();`,
      },
      "a re-exported package": {
        "flow.js": workflow(
          'import { newId, step } from "./lib.js"; --- await step("a", () => process.env.A); return «newId()»;',
        ),
        "lib.js": 'export { v4 as newId } from "uuid"; export * from "perdure";',
      },
    }),
  )("%s", (_name, files) => void expectProjectReports(files));
});

test("the report names the helper's line and the way to it", () => {
  const folder = new Folder({
    "flow.js": workflow('import { total } from "./lib/total.js"; --- return total(order);'),
    "lib/total.js": 'import { fee } from "./fees.js"; export const total = () => extras(); const extras = () => fee();',
    "lib/fees.js": `\n\nexport ${FEE}`,
  });
  expect(folder.lint("flow.js")[0].message).toMatch(
    "process.env is not safe in `fee` (lib/fees.js:3), which the workflow `checkout` reaches through `total` → `extras`: ",
  );
});

test("packages, and files that can't be read or parsed, are passed over", () => {
  const specifiers = ["fees", "./node_modules/fees/index.js", "./missing.js", "./broken.js", "./folder.js", "./a.json"];
  const folder = new Folder({
    "package.json": "{ broken",
    "node_modules/fees/index.js": `export ${FEE}`,
    "broken.js": `export ${FEE} {`,
    "folder.js/readme.md": "",
    "a.json": {},
    "built.js": `import * as durable from "perdure/compiled"; export ${FEE}`,
    "deep.js": `export ${FEE} ${"[".repeat(50_000)}`,
  });
  for (const specifier of [...specifiers, "./built.js", "./deep.js", "#fees"]) {
    expect(folder.lint("flow.js", usesFee(specifier).replace(/[«»]/g, ""))).toEqual([]);
  }
});

test("a later lint sees each change to the other files", () => {
  const folder = new Folder({ "flow.js": usesFee("fees"), "a.js": `export ${FEE}`, "b.js": "" });
  const count = () => folder.lint("flow.js").length;
  const write = (name, text) => {
    folder.write(name, text);
    // An old file is kept by its size and times, and a new one by its text.
    if (name === "a.js") utimesSync(join(folder.path, name), 1000, 1000);
  };
  expect(count()).toBe(0);
  write("jsconfig.json", { compilerOptions: { paths: { fees: ["./index.js"] } } });
  write("index.js", 'export * from "./a.js"; export * from "./b.js";');
  write("a.js", `export ${FEE}`);
  expect(count()).toBe(1);
  write("a.js", "");
  write("b.js", `export ${FEE.replace("env", "abc")}`);
  expect(count()).toBe(0);
  write("b.js", `export ${FEE}`);
  expect(count()).toBe(1);
  rmSync(join(folder.path, "b.js"));
  expect(count()).toBe(0);
});

test("a way back into the file being linted sees its unsaved text", () => {
  const code = workflow(`import { total } from "./total.js"; export ${FEE} --- return total();`);
  const folder = new Folder({
    "flow.js": "",
    "total.js": 'import { fee } from "./flow.js"; export const total = () => fee();',
  });
  expect(folder.lint("flow.js", code)).toMatchObject([{ line: 1, severity: 2 }]);
});

test("an imported step or workflow is known, and its body is not followed", () => {
  expectProjectReports({
    "flow.js": workflow(`import { pay, child, both, fire, mail, send } from "./steps.js"; ---
      await pay(); await mail(); await send(); await child(); void pay();
      «pay()»; «mail()»; «both()»; «fire()»; «order.forEach(pay)»; ‹child()›;`),
    "steps.js": `import { step } from "perdure"; export * from "./mail.js"; ${PAY}
      export async function child() { "use workflow"; }
      export async function both() { await pay(); }
      export function fire() { pay(); }
      const retrying = (name, fn) => step({ name, retries: 3 }, () => fn());
      export const send = () => retrying("send", () => fetch("/"));`,
    "mail.js": '"use step"; export const mail = async () => fetch("/");',
    "options.js": 'import { pay } from "./steps.js"; «pay.maxRetries = 5»;',
  });
});

describe("a helper in another file is an error where the text shows the harm, and else a warning", () => {
  test.each([
    ['import { v4 } from "uuid"; export const f = () => `ref-${v4()}`;', "const id = «f()»; await pay(id);"],
    ["export const f = () => process.env.ON;", "if («f()») await pay(); console.log(f()); f();"],
    ["export async function f() { await fetch('/'); }", "await «f()»; void ‹f()›;"],
    ["export const f = (ms) => new Promise((done) => setTimeout(done, ms));", "await «f(5)»;"],
    ['import fs from "fs"; export function f(text) { fs.appendFileSync("log", text); }', '‹f("a")›;'],
    ["export function f() { if (!process.env.OPEN) throw new Error(); }", "‹f()›;"],
    ["export function f(order) { order.fee = process.env.FEE; }", "‹f(order)›;"],
    ["export const f = (id) => id ?? crypto.randomInt(9);", "await pay(‹f(order)›);"],
    ["let n = 0; export const f = () => ++n;", "await pay(‹f()›);"],
    ["export let f = 0; export function bump() { f++; }", "return ‹f›;"],
    [
      "function need(name) { const text = process.env[name]; return text; } export const f = need('FEE');",
      "await pay(‹f›);",
    ],
    ['import { later } from "lib"; export const f = () => later(() => fetch("/"));', "await ‹f()›;"],
    ["export const f = new Map();", "‹f›.set(order, 1);"],
    [
      "export const f = { fee: Number(process.env.FEE), bank: process.env.BANK, name: 'a' };",
      "await pay(‹f.fee›, ‹f.bank›, f.name); console.log(f.fee);",
    ],
    ['import { schema } from "zod"; export const f = schema.parse(process.env);', "await pay(‹f.FEE›);"],
    ['import { pay } from "./pay.js"; let rate; export const f = () => (rate ??= pay());', "await «f()»;"],
    [
      'import { pay } from "./pay.js"; const rates = new Map(); export async function f(key) { if (!rates.has(key)) rates.set(key, await pay(key)); return rates.get(key); }',
      "await «f(order)»;",
    ],
    ['import limit from "p-limit"; export const f = limit(2);', "await ‹f›(() => pay());"],
  ])("%s", (helper, body) => expectHelper(helper, body));
});

describe("a helper in another file is not reported if it", () => {
  test.each([
    ["uses the durable clock", "export const f = () => [Date.now(), new Date(), Math.random(), crypto.randomUUID()];"],
    [
      "only logs",
      'const level = () => process.env.LEVEL; function log(text) { if (level() === "off") return; process.stdout.write(text); } export function f() { log("a"); return 1; }',
    ],
    [
      "only measures",
      "export async function f(work) { const began = performance.now(); try { return await work(); } finally { const ms = Math.round(performance.now() - began); histogram.observe(ms); } }",
    ],
    [
      "fills a cache",
      "const formats = new Map(); let plain; export function f(key) { plain ??= new Intl.NumberFormat(); let format = formats.get(key); if (!format) formats.set(key, (format = new Intl.NumberFormat(key))); return format ?? plain; }",
    ],
    [
      "only words an error",
      "class E extends Error { constructor() { super(); this.pid = process.pid; } } export function f(ok) { if (!ok) throw new E(process.env.STAGE); }",
    ],
    [
      "gives its I/O to a wrapper of step",
      'import { step } from "perdure"; function wrap(fn) { const attempt = () => fn(); return step("a", attempt); } export const f = () => wrap(() => fetch("/"));',
    ],
    ["hands on a client", "const db = globalThis.db ?? new Client(process.env.URL); export const f = () => db;"],
    ["makes a client for steps to use", "export const f = () => ({ get: () => fetch('/') });"],
    [
      "uses a library's logger",
      'import pino from "pino"; const log = pino({ level: process.env.LEVEL }); export const f = () => log.child({});',
    ],
    ["is marked", `// perdure-ignore: the same on all workers\nexport function f() {\nreturn process.env.A;\n}`],
    [
      "has the rule turned off for its own file's workflows",
      `// eslint-disable-next-line perdure/no-nondeterminism\nexport const f = () => process.env.A; async function own() { "use workflow"; f(); }`,
    ],
  ])("%s", (_name, helper) => expectHelper(helper, "await pay(await f(order));"));
});

function expectHelper(helper, body) {
  expectProjectReports({
    "flow.js": workflow(`import { f } from "./helper.js"; import { pay } from "./pay.js"; --- ${body}`),
    "helper.js": helper,
    "pay.js": PAY,
  });
}
