import { parse } from "@babel/parser";
import { describe, expect, test } from "vitest";
import { outline } from "../../../transformer/babel/outline.js";
import { planFile } from "../../../transformer/rules/plan.js";
import { expectReports, lint, parsers, suggested, workflow } from "./lint.js";

const RULE = "perdure/no-misuse";
const steps = 'import { sleep, step } from "perdure"; async function pay() { "use step"; }';

function compilerErrors(code) {
  const { program } = parse(code, { sourceType: "module", plugins: ["typescript", "decorators"] });
  const { diagnostics } = planFile(outline(program), (node) => ({ file: "orders.js", ...node.loc.start }));
  return diagnostics.map(({ message, column }) => ({ message, column: column + 1 }));
}

describe.each(Object.entries(parsers))("with %s", (_name, options) => {
  test.each([
    'function a() { "use step"; }',
    'async function* a() { "use workflow"; }',
    'async function a() { "use wrokflow"; }',
    "async function a() { `use step`; }",
    'async function a() { let b; "use step"; }',
    'import "a"; "use step";',
    'async function a() { "use step"; "use workflow"; }',
    'function make(rate) { return async function a() { "use workflow"; return rate; }; }',
    'run(async () => { "use workflow"; });',
    'class A { a = async () => { "use workflow"; }; async #b() { "use workflow"; } get c() { "use step"; } }',
  ])("the compiler's errors are reported: %s", (code) => {
    expect(compilerErrors(code)).not.toEqual([]);
    expect(lint(code, options)).toMatchObject(compilerErrors(code));
  });

  test.each([
    '«pay()»; «sleep(1)»; «step("a", order)»; «checkout()»;',
    "order && «pay()»; order ? «pay()» : 0; «pay()».catch(order); «pay?.()»;",
    "«order.forEach(pay)»; «order.forEach(async () => { await pay(); })»; await «order.map(() => pay())»;",
    "async function both() { await pay(); } const later = () => pay(); --- «both()»; «later()»;",
    "function fire() { «pay()»; } --- fire();",
    "await pay(); void pay(); const p = pay(); await Promise.all(order.map(pay)); order.push(pay()); return pay();",
    "const list = []; order.forEach((item) => list.push(pay(item))); order.forEach((item) => { list.push(pay(item)); });",
    'function main() { pay(); } async function b() { "use step"; pay(); } --- await step("a", () => { pay(); });',
    "const pay = order; pay();",
  ])("%s", (text) => expectReports(steps + "\n" + workflow(text), RULE, options));
});

test("types are no closure, and a decorator is seen", () => {
  const code = `function make<T>() { type A = T; return async function a(b: A) { "use workflow"; return b as T; }; }
    class B { @log async run() { "use workflow"; } }`;
  expect(lint(code, parsers.typescript)).toMatchObject([{ line: 2, message: expect.stringContaining("decorators") }]);
});

test("maxRetries on a step is reported, with what to write", () => {
  expectReports(`${steps} «pay.maxRetries = 3»; const client = {}; client.maxRetries = 3;`, RULE);
  expectReports(`${steps} ‹pay.maxRetries = 0›;`, "perdure/no-replay-risk");
  expect(suggested(`${steps} pay.maxRetries = 3;`)).toBe(
    `${steps.replace("step }", "step, configure }")} configure(pay, { retries: 3 });`,
  );
});

test("suggestions respell a directive, and await a step", () => {
  expect(suggested("async function a() { 'use-step' }")).toBe("async function a() { 'use step' }");
  expect(suggested(workflow(`${steps} --- order && pay();`))).toBe(workflow(`${steps} --- order && await pay();`));
  expect(suggested(workflow(`${steps} function fire() { pay(); } --- fire();`))).toBeUndefined();
});
