import { describe, expect, test } from "vitest";
import { expectProjectReports, expectReports, parsers, workflow } from "./lint.js";

const RULE = "perdure/no-replay-risk";
const step = (body, parameters = "order") => `async function save(${parameters}) { "use step"; ${body} }`;
const INVOICE = 'class Invoice { async collect() { "use step"; ‹this.paid = true›; } }';
const SERVICE = INVOICE.replace(/[‹›]/g, "");
const LOAD = 'async function load() { "use step"; }';

describe("a step that changes an argument", () => {
  test.each([
    step("‹order.paid = true›; ‹order.tries++›; ‹delete order.card›; ‹Object.assign(order, {})›; return order.paid;"),
    step("‹order.items.push(1)›; ‹order.items.sort()›; const { lines } = order; ‹lines[0].n = 1›;"),
    step("for (const item of order.items) ‹item.sent = true›; order.items.forEach((item) => { ‹item.n = 1›; });"),
    step("‹order.paid = true›;", "{ order }"),
    `function mark(it) { it.paid = true; } ${step("‹mark(order)›; mark({});")}`,
    'import { step } from "perdure"; export const save = (order) => step("save", () => { ‹order.paid = true›; });',
    step("order = { ...order }; order.paid = true;"),
    step("order.paid = true; return order;"),
    step("order.items.push(1); return { items: order.items };"),
    step(
      "const copy = { ...order }; copy.paid = true; order.a ??= 1; order.b = order.b || 1; const all = order.items.sort();",
    ),
    step("await order.set('a', 1); order.delete('a'); await order.push(1); rest.push(1);", "order, ...rest"),
    step("order.reduce((sums, item) => { sums[item] = 1; return sums; }, {}); rows.forEach((row) => { row.n = 1; });"),
  ])("%s", (code) => expectReports(code, RULE));

  test("a Map is known by its annotation", () => {
    expectReports(step("‹seen.set(1, 2)›;", "seen: Map<number, number>"), RULE, parsers.typescript);
  });
});

describe("a step that changes its this", () => {
  test.each([
    workflow(`${INVOICE} --- await new Invoice().collect();`),
    `import { registerClass } from "perdure"; ${INVOICE} registerClass(Invoice);`,
    workflow(
      'import { step } from "perdure"; class A { #mark() { this.n++; } go() { return step("a", () => ‹this.#mark()›); } } --- await new A().go();',
    ),
    workflow(`${SERVICE} const invoices = new Invoice(); --- await invoices.collect();`),
    `import { registerInstance } from "perdure"; ${SERVICE} function main() { registerInstance(new Invoice(), "a"); }`,
    `@Injectable() ${SERVICE} ${workflow("await new Invoice().collect();")}`,
    workflow('class A { async go() { "use step"; this.client ??= new Client(); } } --- await new A().go();'),
    'class A { static async go() { "use step"; this.n++; } } const b = { async go() { "use step"; this.n++; } };',
  ])("%s", (code) => expectReports(code, RULE, parsers.typescript));

  test("is reported at the call, where only that shows the object to be the run's", () => {
    const folder = expectProjectReports({
      "invoice.ts": `export ${SERVICE}`,
      "flow.ts": `import { Invoice } from "./invoice.js"; const service = new Invoice();
        export async function bill(given: Invoice) { "use workflow"; await ‹given.collect›(); await service.collect(); }`,
    });
    expect(folder.lint("flow.ts")[0].message).toMatch("The step `Invoice.collect` changes its `this` (invoice.ts:1)");
  });
});

describe("what runs share", () => {
  test.each([
    `import { memoize } from "lodash"; ${LOAD} const rate = memoize(load); --- await ‹rate›();`,
    `import once from "p-memoize"; ${LOAD} const rate = once(() => load()); --- await ‹rate›();`,
    `${LOAD} const rate = load(); --- await ‹rate›;`,
    `import Queue from "p-queue"; ${LOAD} const queue = new Queue(); --- await ‹queue›.add(load);`,
    `import { memoize } from "lodash"; ${LOAD} const slug = memoize((a) => a); --- const rate = memoize(load); await rate(slug());`,
    `import pLimit from "p-limit"; ${LOAD} --- const limit = pLimit(2); await limit(load);`,
    'import pLimit from "p-limit"; const limit = pLimit(2); async function a() { "use step"; await limit(a); } --- await a();',
    "const FEE = Number(process.env.FEE); --- return ‹FEE›;",
  ])("%s", (text) => expectReports(workflow(text), RULE));
});
