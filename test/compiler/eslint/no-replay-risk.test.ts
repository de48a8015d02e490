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

describe("a copy that is compared by identity", () => {
  const HEAD = `import { registerClass, step } from "perdure"; ${LOAD} const GONE = new Error();
    const Tier = Object.freeze({ GOLD: Object.freeze({}), FREE: {} }); const Size = { BIG: "big", SMALL: 1 };`;
  test.each([
    "const tier = await load(); return [‹tier === Tier.GOLD›, ‹Tier.FREE !== tier.next›, tier === Size.BIG, tier === null];",
    'const { tier } = await step("a", order); switch (tier) { case ‹Tier.GOLD›: case Size.SMALL: default: }',
    "const get = () => load(); --- for (const tier of await get()) if (‹tier === Tier.GOLD›) return;",
    "const tier = await load(); return [‹[Tier.GOLD].includes(tier)›, ‹Object.values(Tier).indexOf(tier)›, ‹tier.all.includes(Tier.GOLD)›];",
    "const fees = new Map([[Tier.GOLD, 1]]), paid = new Set([Tier.GOLD]); --- const t = await load(); return ‹fees.get(t)› + ‹paid.has(t)›;",
    "try { await load(); } catch (error) { if (‹error === GONE› || ‹error.cause === GONE›) return; throw error; }",
    "const all = [{}, {}]; const best = await load(all); for (const one of all) if (‹one !== best›) return ‹all.indexOf(best)›;",
    "const best = await load(order.quotes); return order.quotes.filter((quote) => ‹quote !== best› && quote.price);",
    "const best = await load(order); return order.filter((name) => name !== best && name.length && name.trim());",
    "const size = await load(); return [Object.values(Size).includes(size), new Map([[1, {}]]).get(size), size.has(Size.BIG)];",
    "const all = await load(); const [first] = all; return all.filter((one) => one !== first && one !== all[0] && one.id);",
    "const one = await load(); const seen = [{}]; seen.push(one); let last = {}; last = one; return seen.includes(one) && last === one;",
    "const user = await load(); user.tier ??= Tier.FREE; const { tier = Tier.FREE } = await load(); return user.tier === Tier.FREE || tier === Tier.FREE;",
    "const pick = async () => { await load(); return Tier.GOLD; }; --- return (await pick()) === Tier.GOLD;",
    "try { if (!(await load())) throw GONE; } catch (error) { if (error !== GONE) throw error; }",
    "class Coin {} const EUR = new Coin(); registerClass(Coin, { encode: order, decode: () => EUR }); --- return (await load()) === EUR;",
  ])("%s", (text) => expectReports(HEAD + workflow(text), RULE));

  test("the constant may be imported, and an enum is no object", () => {
    const folder = expectProjectReports({
      "tiers.ts": "export const Tier = { GOLD: { off: 20 } } as const; export enum Size { BIG } export const MOST = 3;",
      "flow.ts": workflow(`import { MOST, Size, Tier } from "./tiers.js"; ${LOAD}
        --- const got = await load(); return ‹got === Tier.GOLD› || got === Size.BIG || got === MOST;`),
    });
    expect(folder.lint("flow.ts")[0].message).toMatch(/^`got` is a copy .* never the same object as `Tier.GOLD`/);
  });
});

describe("a step that calls a method with state", () => {
  const HEAD = `import { step } from "perdure"; import { EventEmitter } from "node:events";
    import { AsyncLocalStorage } from "node:async_hooks"; const context = new AsyncLocalStorage();
    function* ids() {} function counter() { let n = 0, format; const all = [];
      return { next: () => ++n, add: (it) => all.push(it), peek: () => n, show: () => (format ??= new Format()) }; }`;
  test.each([
    'const all = ids(); for (const line of order) await ‹step›("a", () => all.next());',
    'const c = counter(); await ‹step›("a", () => c.next()); await step("b", () => c.show(c.peek()));',
    'const { next } = counter(); await ‹step›("a", () => next()); return next();',
    `${step("order.add(1);")} --- const c = counter(); await ‹save›(c); await save(counter()); return c.peek();`,
    'class Cart { #n = 0; add() { this.#n++; } } --- const c = new Cart(); await ‹step›("a", () => c.add()); return c;',
    'const stop = new AbortController(); await ‹step›("a", () => stop.abort()); return stop.signal.aborted;',
    'const events = new EventEmitter(); events.on("a", order); await ‹step›("a", () => events.emit("a"));',
    'const h = new Headers(); await ‹step›("a", () => { h.set("a", "b"); }); await step("b", () => h.get("a"));',
    `${step("context.getStore().user = 1;")} --- await context.run({}, () => ‹save›());`,
    'await context.run(new Map(), () => ‹step›("a", () => { const store = context.getStore(); store.set("a", 1); }));',
    'const h = new Headers(); await step("a", () => { h.set("a", "b"); return fetch(order, { headers: h }); });',
    'const c = counter(); const n = c.next(); await step("a", () => { const own = counter(); return own.next() + n; });',
    'const shared = counter(); --- const c = shared; await step("a", () => c.next()); await step("b", () => shared.next());',
    `${step("context.run({}, () => { context.getStore().user = 1; });")} --- await context.run({}, () => save());`,
    `${step("return context.getStore().user;")} --- await context.run({}, () => save());`,
  ])("%s", (text) => expectReports(HEAD + workflow(text), RULE));
});

describe("a wrapper of step in another file", () => {
  const WRAPPER = 'import { step } from "perdure"; export const durable = (fn) => step("a", async () => fn());';
  const IMPORT = 'import { durable } from "./durable.js";';

  test("runs its callback as a step", () => {
    expectProjectReports({
      "durable.ts": WRAPPER,
      "send.ts": "export const send = () => fetch(process.env.URL);",
      "flow.ts": workflow(`${IMPORT} import { send } from "./send.js";
        --- await durable(async () => { await send(); }); await «send()»;`),
    });
  });

  test.each([
    [true, "while (n > 0) { all.push(durable(() => pay(n))); n -= 100; }"],
    [true, "for (const line of lines) { n++; all.push(durable(() => pay(n))); }"],
    [true, "all.push(durable(() => pay(n))); n = 0;"],
    [true, "all = lines.map((line) => { n += line; return durable(() => pay(n)); });"],
    [false, "while (n > 0) { await durable(() => pay(n)); n -= 100; }"],
    [false, "while (n > 0) { const part = n; all.push(durable(() => pay(part))); n -= 100; }"],
    [false, "for (let i = 0; i < n; i++) all.push(durable(() => pay(i)));"],
    [false, "n *= 2; const paying = durable(() => pay(n)); await paying; n = 0;"],
    [false, 'while (n > 0) { all.push(durable(() => pay(n))); n--; } } import { step } from "perdure"; {'],
  ])("is given a closure that sees a later value: %s for %s", (isLate, body) => {
    const [inside, rest = ""] = body.split(/(?=} import)/);
    expectProjectReports({
      "durable.ts": WRAPPER,
      "parts.ts": `${IMPORT} export async function parts(n, lines) { let all = []; ${inside} await Promise.all(all); ${rest} }`,
      "flow.ts": workflow(`import { parts } from "./parts.js"; --- await ${isLate ? "‹parts(250)›" : "parts(250)"};`),
    });
  });
});

describe("a getter that makes its object on first use", () => {
  test.each([
    "let api; const getApi = () => (api ??= new Api()); --- return getApi().name;",
    "let api; function getApi() { if (!api) api = new Api(); return api; } --- return getApi().name;",
    "let first; const keep = (it) => («first» ??= new Api(it)); --- return keep(order);",
    "let since; const start = () => («since» ??= new Date()); --- return start();",
  ])("%s", (text) => expectReports(workflow(text), "perdure/no-nondeterminism"));
});
