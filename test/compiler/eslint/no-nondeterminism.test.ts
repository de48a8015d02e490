import { describe, expect, test } from "vitest";
import { expectReports, lint, parsers, suggested, workflow } from "./lint.js";

const RULE = "perdure/no-nondeterminism";

const apis = [
  "function f() { «performance.now()»; «process.hrtime.bigint()»; «globalThis.performance?.now()»; } --- f(); «performance.timeOrigin»;",
  'import { randomBytes as bytes } from "node:crypto"; const f = () => «bytes(8)».toString("hex"); --- f(); «bytes(8, order)»;',
  'import * as uuid from "uuid"; import { nanoid } from "nanoid"; const f = () => «uuid.v4()»; --- f(); uuid.v5("a", "b"); order.map(«nanoid»);',
  'import { customAlphabet } from "nanoid"; const id = customAlphabet("ab"); --- «id()»;',
  'import { sql } from "bun"; --- await «Bun.write("a", "b")»; «Deno.writeTextFileSync("a", "b")»; await «sql("x")»;',
  'import axios from "axios"; const api = axios.create(); --- await «api.get("/")»; axios.isAxiosError(order);',
  '«setTimeout(() => {}, 1)»; «setInterval(order)»; await «fetch("/")»; «new WebSocket("/")»; await «import("x")»;',
  'import fs, { promises } from "fs"; --- «fs.readFileSync("a")»; await «promises["readFile"]("a")»; fs.constants.R_OK;',
  'const { promises: { readFile: read } } = require("node:fs"); const alias = read; --- await «alias("a")»;',
  'import { promisify } from "util"; import { exec } from "child_process"; --- await «promisify(exec)("ls")»;',
  'const get = fetch; await «get("/")»; typeof fetch;',
  '«process.env.KEY»; «process.env»[order]; «process.env.LIST.split(",")»;',
  'import { env } from "node:process"; const { KEY } = process.env; --- «env.A»; return { «KEY» };',
  "const { A, B } = «process.env»; const c = A; return A + B + c.trim();",
  "const { env } = process; return «env.A»;",
];

const silent = [
  "function stamp() { return [Date.now(), new Date(), Date(), Math.random(), crypto.randomUUID()]; } --- stamp();",
  'import { v4 } from "uuid"; import { nanoid } from "nanoid"; --- v4(); order.map(() => nanoid()); performance.now(); crypto.getRandomValues(order);',
  'import { randomUUID } from "crypto"; --- Date.now(); new Date(); Math.random(); crypto.randomUUID(); randomUUID();',
  "await Promise.race(order); order.map(() => Date.now()); function local() { return Math.random(); } local();",
  "const parse = (text) => new Date(text); --- parse(order); new Date(0); Date.parse(order); console.log(order);",
  'import { fetch } from "./steps.js"; const performance = { now: () => 1 }; --- fetch(); performance.now();',
  "const process = order; process.env.A; ((setTimeout) => setTimeout())(); try {} catch (fetch) { fetch(); }",
  'let n = 0; async function load(get) { "use step"; n++; return fetch(process.env.URL); } --- await load(fetch);',
  'import * as p from "perdure"; --- await p.step("a", () => fetch("/")); await p.transaction("b", () => process.env.A);',
  'import { step } from "perdure"; const read = () => process.env.A; --- await step("a", read); await step("b", () => read());',
  'import { step } from "perdure"; --- const read = () => process.env.A; await step({ shouldRetry: () => read() }, read);',
  'const inner = async () => { "use step"; return process.env.A; }; await inner();',
  "function unreached() { return Date.now(); } fetch(process.env.A); --- return { fetch: order.fetch, process: 1 };",
  "let limit = 5; const rates = { a: 1 }; rates.b = 2; const list = [1]; --- return limit + rates.a + [...list].sort();",
  "let n = 0; n++; order.paid = true; order.items.push(1); const seen = new Set(); seen.add(1); Object.assign({}, order);",
  'import { cache } from "./steps.js"; --- await cache.set("a", 1);',
  "class Cart { n = 0; add() { this.n++; } } --- new Cart().add(); const cart = new Cart(); cart.add();",
  "const a = b, b = a; class C extends C {} function loop() { loop(); } --- a(); new C().m(); loop();",
];

const helpers = [
  "function stamp() { return [«performance.now()», «crypto.randomInt(9)», «process.uptime()»]; } --- stamp();",
  "const a = () => b(); const b = function () { return «performance.now()»; }; --- a(); a();",
  "function stamp(at = «performance.now()») {} --- order.map(stamp);",
  "const clock = { read() { return this.inner(); }, inner: () => «performance.now()», other: () => performance.now() }; --- clock.read();",
  "const table = { a: () => «performance.now()», b }; function b() { «process.hrtime()»; } --- table[order]();",
  "class A { static at() { return «performance.now()»; } static b() { performance.now(); } } --- A.at();",
  "class A { at = «performance.now()»; get id() { return «process.hrtime()»; } } class B extends A { constructor() { super(); «process.uptime()»; } } --- new B().id;",
  "const first = (list) => Promise.race(list); const all = (list) => Promise.all([«performance.now()», list]); --- first(); all();",
  'async function a() { "use step"; } const first = () => Promise.any([a(), a()]); --- await first();',
];

const state = [
  "let count = 0; function bump() { count++; } --- return «count»;",
  "let a, b; --- «a» = 1; «a»++; [«a», { b: «b» = 1 }] = order; for («a» of order); «leaked» = 1;",
  "const totals = {}; --- «totals.sum» += 1; delete «totals[order]»; Object.assign(«totals», order);",
  "const log = []; const state = { seen: new Set() }; --- «log».push(1); «state.seen».add(1);",
  "const state = { inner: {} }; --- const { inner } = «state»; «inner.n» = 1;",
  'import { config } from "./config.js"; --- «config.on» = true; «globalThis.x» = 1; «process.env.A» = "1";',
  'const cache = new Map(); async function fill() { "use step"; cache.set(1, 2); } --- return «cache».get(1);',
  "let n = 0; function next() { return ++«n»; } --- next();",
  "class Meter { n = 0; tick() { this.add(); } add() { «this.n»++; } } const meter = new Meter(); --- meter.tick();",
];

const files = [
  'class Orders { done = []; async run() { "use workflow"; «this.n» = 1; «this.done».push(1); this.#at(); } #at() { «process.uptime()»; } }',
  '"use workflow";\nexport const a = async () => «process.env.A»; async function b() { process.env.A; } export function c() { fetch(); }',
  '"use step";\nexport async function a() { return fetch(process.env.A); }',
  "// Saved by hand\r\nexport default async function () {\r\n  'use strict'\r\n  'use workflow'\r\n  return «process.env.Ключ»\r\n}",
];

describe.each(Object.entries(parsers))("with %s", (_name, options) => {
  test.each([...apis, ...silent, ...helpers, ...state])("%s", (text) => expectReports(workflow(text), RULE, options));
  test.each(files)("%j", (text) => expectReports(text, RULE, options));
});

test.each([
  "«process.env.A» as string; «(fetch as any)!(order)»; let a: typeof process.env; enum E { fetch }",
  'import fs = require("fs"); import type { fetch } from "./x.js"; --- «fs.statSync("a")»; «fetch()»;',
  "declare const process: any; function f(a: 1): 1; function f(a) { return «process.uptime()»; } --- f(«process.env.A»);",
])("TypeScript: %s", (text) => expectReports(workflow(text), RULE, parsers.typescript));

test("code inside JSX is seen", () => {
  const options = { parserOptions: { ecmaFeatures: { jsx: true } } };
  expectReports(workflow("return <a fetch={«process.env.A»}>{«process.cwd()»}</a>;"), RULE, options);
});

test("a message says where, why, and what to do", () => {
  const code = workflow("let n = 0; const stamp = () => performance.now(); --- stamp(); n = n + 1;");
  expect(lint(code).map(({ message }) => message)).toEqual([
    expect.stringMatching(
      /^performance\.now is not safe in `stamp`, which the workflow `checkout` reaches: .*replayed\. Use now\(\)/,
    ),
    expect.stringMatching(/^`n` is not safe to change in the workflow `checkout`: .*each replay.* in a step\.$/),
    expect.stringMatching(/^`n` is not safe to read in the workflow `checkout`: .*a replay.* in a step\.$/),
  ]);
});

test.each([
  ["globalThis.fetch = order;", /^`globalThis.fetch` .* whole process.* call fetch in a step\.$/],
  ['let rate; async function load() { "use step"; } --- await (rate ??= load());', /^`rate` keeps a step's outcome/],
])("%s has a message of its own", (text, message) => {
  expect(lint(workflow(text))).toMatchObject([{ ruleId: RULE, message: expect.stringMatching(message) }]);
});

describe("suggestions", () => {
  test.each([
    [
      'import { v4 } from "uuid"; const f = () => v4(); --- f();',
      'import { uuid } from "perdure";\nimport { v4 } from "uuid"; const f = () => uuid(); --- f();',
    ],
    [
      'import { step } from "perdure"; import { v4 } from "uuid"; function f() { const uuid = v4(); } --- f();',
      'import { step, uuid as durableUuid } from "perdure"; import { v4 } from "uuid"; function f() { const uuid = durableUuid(); } --- f();',
    ],
    [
      'import * as p from "perdure"; import { v4 } from "uuid"; const f = () => v4(); --- f();',
      'import * as p from "perdure"; import { v4 } from "uuid"; const f = () => p.uuid(); --- f();',
    ],
    [
      "--- await new Promise((done) => { setTimeout(done, order.wait); });",
      'import { sleep } from "perdure"; --- await sleep(order.wait);',
    ],
    [
      '"use strict";\nconst timers = require("timers/promises"); --- await timers.setTimeout(5);',
      '"use strict";\nconst { sleep } = require("perdure");\nconst timers = require("timers/promises"); --- await sleep(5);',
    ],
    [
      "--- return process.cwd().trim();",
      'import { step } from "perdure"; --- return (await step("process.cwd", async () => process.cwd())).trim();',
    ],
    [
      'import { step as s } from "perdure"; --- const a = process.env.A;',
      'import { step as s } from "perdure"; --- const a = await s("process.env", async () => process.env.A);',
    ],
    [
      "--- return await (await fetch(order)).json();",
      'import { step } from "perdure"; --- return await step("fetch", async () => (await fetch(order)).json());',
    ],
  ])("%s", (before, after) => {
    expect(suggested(workflow(before))).toBe(workflow(after));
  });

  test.each([
    "await fetch(order);",
    "await (await fetch(await order)).json();",
    "order.map(() => process.cwd());",
    "async function f(a) { crypto.getRandomValues(a); } --- await f(order);",
    "return process.env;",
    "order()\nprocess.cwd().trim()",
    "setTimeout(order, 5);",
    "await new Promise((done, fail) => setTimeout(fail, 5));",
  ])("none is safe for %j", (body) => {
    expect(suggested(workflow(body))).toBeUndefined();
  });
});
