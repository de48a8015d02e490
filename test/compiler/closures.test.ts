import { transformSync } from "esbuild";
import ts from "typescript";
import { describe, expect, test } from "vitest";
import { evaluate, frontEnds } from "./in-memory.js";

const imports = `import { currentStep, step } from "perdure"; export const limit = 1;\n`;
const helper = (body: string) => `${imports}export function f(a: any, b: any) { step; ${body} }`;
const workflow = (body: string) => `${imports}export async function f(a: any, b: any) { "use workflow"; ${body} }`;

/** Bodies of `f(1, { list: [1, 2] })`, each of which wraps something and returns what the wrapping might disturb. */
const programs = {
  "inferred names": `
    const arrow = () => a; let assigned, later; assigned = function () { return a }; later ??= () => a;
    const { fallback = () => a } = b, own = function named() { return a }, key = { of: "computed" };
    const object = { key: () => a, "two words": () => a, 5: () => a, [key.of]: () => a, method(x, y) { return a } };
    class Box { field = () => a; static shared = () => a }
    const all = [arrow, assigned, later, fallback, own, ...Object.values(object), new Box().field, Box.shared, () => a];
    return all.map((fn) => [fn.name, fn.length, fn()]);`,
  hoisting: `
    const early = [before(), typeof late]; var late = () => a;
    function before() { return a }
    switch (a) { case 1: early.push(own()); function own() { return a + 1 } break; default: function other() { return a } }
    return early;`,
  "a variable that is declared further down": `const read = () => later; const later = a; return read();`,
  "arguments and this": `
    function outer(..._rest) { return (() => [arguments.length, this.list, a])() }
    const inner = function (..._rest) { return [arguments.length, this.list, a] };
    return [outer.call(b, 1, 2), inner.call(b, 1)];`,
  "a variable for each round": `
    const reads = [];
    for (let i = 0; i < 2; i++) { let a = i * 10; reads.push(() => [i, a]); a++ }
    for (var j = 0; j < 2; j++) reads.push(() => j);
    for (const item of b.list) reads.push(() => b.list[item] ?? item);
    return reads.map((read) => read());`,
  generators: `
    function* count() { yield a; const sent = yield () => a; return sent }
    const more = function* () { yield* b.list }, object = { *each() { yield a } };
    return [count().next().value, more().next().value, object.each().next().value];`,
  constructors: `
    const Point = function (this: any) { this.x = a }; Point.prototype.y = 2;
    class Base { constructor(readonly read: () => unknown) {} }
    class Sub extends Base { constructor(readonly z: number) { super(() => [this.z, get()]); function get() { return z } } }
    return [new Point().x, new Point().y, new Sub(3).read(), new (function (this: any) { this.x = a })().x];`,
  "methods, accessors and super": `
    const object = { __proto__: { base: () => 5 }, get x() { return a }, own() { return this.x + a }, up() { return super.base() + a } };
    return [object.x, object.own(), object.up(), Object.keys(object)];`,
  "defaults of parameters": `const read = (x = a, y = () => x + a) => y(); return [read(), read(5)];`,
  enums: `
    const enum Fixed { One = 1 } enum Plain { Two = 2 }
    const table = { [Fixed.One]: () => [Fixed.One, Plain.Two, b.list[Fixed.One], b?.list?.[a]] };
    return table[1]();`,
  "imports and exports as keys": `const table = { [limit]: () => b.list[limit] }; return [table[1].name, table[1]()];`,
  "a function that is sent as text": `
    const script = () => { let sum = 0; for (let i = 0; i < 3; i++) sum += [1].map((x) => x + i)[0]; return sum };
    return step("run", () => new Function("return (" + script + ")()")() + a);`,
};

describe.each(frontEnds)("$name", ({ name, compile }) => {
  const targets = name === "TypeScript" ? (["ES2023", "ES2015", "ES5"] as const) : (["ES2023"] as const);

  describe.each(targets)("to %s, plain and compiled code agree on", (targetName) => {
    const target = ts.ScriptTarget[targetName];
    const plain = (source: string) =>
      name === "TypeScript"
        ? ts.transpile(source, { target, module: ts.ModuleKind.CommonJS })
        : transformSync(source, { loader: "ts", format: "cjs", target: "node20" }).code;
    // tsc's own lowering loses the names of fields, and for ES5 those under computed keys, and `super` in objects.
    const lost = { ES2023: /^$/, ES2015: /names/, ES5: /names|keys|super/ }[targetName];
    const cases = Object.entries(programs).filter(([what]) => !lost.test(what));

    test.each(cases)("%s", async (_what, body) => {
      for (const source of [helper(body), workflow(body)]) {
        const { exports, closures } = evaluate(compile(source, "flow.ts", { target }));
        const expected = await evaluate(plain(source)).exports.f(1, { list: [1, 2] });
        expect(await exports.f(1, { list: [1, 2] })).toEqual(expected);
        expect(closures.size).toBeGreaterThan(0);
        // By now every variable has a value, so one that can't be read or set is not in scope.
        for (const { get, set, path = [] } of [...closures.values()].flatMap((captures) => captures())) {
          (set ?? String)(get());
          for (const key of path) if (typeof key === "function") key();
        }
      }
    });
  });

  /** The captures of the function that `f` returns, by name and with their flags. */
  async function capturesOf(source: string) {
    const { exports, closures } = evaluate(compile(source));
    const captures = closures.get(await exports.f({}, {}))?.() ?? [];
    const flags = ["set", "written", "outer"];
    return captures.map((capture) => [capture.name, ...flags.filter((flag) => capture[flag])].join(" "));
  }

  test.each([
    ["a++; b = 1; return () => a + b", ["a set", "b set"]],
    ["for (a of []); for (b in {}); return () => a + b", ["a set", "b set"]],
    ["[a = 1] = []; ({ x: [...b] } = { x: [] }); return () => a + b", ["a set", "b set"]],
    ["let { x = 1 } = a, y; b.z = 1; return () => [x, y, b]", ["x", "y", "b"]],
    ["var a = 2; for (var x of [1]); var y; return () => [a, x, y]", ["a set", "x set", "y"]],
    ["const x = 1; class C {} if (!a) [x, C] = []; return () => [x, C]", ["x", "C"]],
    ["return (function g() { if (!a) g = 1; return () => g })()", ["g"]],
    ["try { throw 1 } catch (error) { error = 2; return () => error }", ["error set"]],
    ["return () => [limit, step, Math, (a) => a, function () { return this }]", []],
    ["return () => [a[b.x.y].z, a[b.x()], a[-1], a[b + 1].z]", ["a[b.x.y].z", "b.x.y", "a", "b.x", "b"]],
    [
      "return () => [a.get(b).x, a.get(1), a.get(b, 1), (k) => a.m.get(k)]",
      ["a.get(b)", "b", "a.get(1)", "a.get", "a.m.get"],
    ],
    [
      "return () => { a.x.y = 1; delete b.z; a.list.push(1); a.n }",
      ["a.x written", "b written", "a.list written", "a.n"],
    ],
    ["return () => { Object.assign(a.x, b); a.rows[b.next()].n++ }", ["a.x written", "b", "a.rows written", "b.next"]],
    ["return () => a.get(b).add(1)", ["a.get(b) written", "b"]],
    ["let n = 0; n; return () => a[n] + n++", ["a", "n set written"]],
    ["let n = 0; const log = []; const g = () => log.push(a[n++]); return g", ["a"]],
    ["let n = 0; const next = () => n++; next(); return next", ["n set written"]],
    ["return [1].map((x) => () => a + x)[0]", ["a", "x"]],
    ["const make = (x) => () => a + x; return make(1)", ["a outer", "x"]],
    ["return (async () => { const y = 1, make = () => () => a + y; return make() })()", ["a", "y"]],
    ["return { make(x) { return () => [a, x, this.y] } }.make(1)", ["a outer", "x", "this.y"]],
    ['let calls = 0; calls; return async () => { "use step"; return a + calls++ }', ["a", "calls set written outer"]],
    ["class C { #n = 1; #m() {} get() { return () => this.#m() } } return new C().get()", ["this", "this.#n"]],
    ['return step("outer", () => { const x = 1; return () => x })', []],
  ])("a helper with `%s` captures %j", async (body, expected) => {
    expect(await capturesOf(helper(body))).toEqual(expected);
  });

  test("nothing in a workflow is outer", async () => {
    expect(await capturesOf(workflow("return { make: (x) => () => a + x }.make(1)"))).toEqual(["a", "x"]);
  });

  test.each([
    ["a constant", `const via = (fn) => step("a", fn);`, "via"],
    ["two functions", `function first() { second() } function second() { step }`, "first"],
    ["a method", `class Steps { static run() { step } }`, "Steps.run"],
    ["a wrapped function", `const via = Object((fn) => step("a", fn));`, "via"],
    ["require", `const perdure = require("perdure");`, "perdure.transaction"],
  ])("a function that reaches step through %s has its literals wrapped", async (_how, declaration, mention) => {
    const source = (text: string) =>
      `${imports}${declaration} export function f(a) { ${text}; return () => a + limit }`;
    expect([await capturesOf(source(mention)), await capturesOf(source(""))]).toEqual([["a"], []]);
  });

  test.each(
    Object.entries({
      declaration: `async function run() { "use step"; return this.id } const o = { id: 1, run };`,
      anonymous: `const o = { id: 1, run: async function () { "use step"; return this.id } };`,
      named: `const o = { id: 1, run: async function run() { "use step"; return this.id } };`,
      field: `const o = new (class { id = 1; run = async () => { "use step"; return this.id } })();`,
    }),
  )("a step's %s captures its this", async (_form, code) => {
    const compiled = compile(`${code} export const f = () => o.run();`);
    const { exports, closures } = evaluate(compiled);
    expect(await exports.f()).toBe(1);
    const [capture, ...others] = [...closures.values()].flatMap((captures) => captures());
    expect([capture.name, capture.get().id, capture.path, others]).toEqual(["this.id", 1, ["id"], []]);
    expect(compiled).not.toContain("this.#");
  });

  test("a top-level step with no this gets no wrapper", () => {
    expect(compile(`export async function f(a) { "use step"; return [a].map((x) => a + x) }`)).not.toMatch(
      /closure|own/,
    );
  });

  test.each([
    ["new Promise(() => a.go())", 1],
    ["a.add(() => this.go())", 1],
    ["function task() { a.go() } a.add(task)", 1],
    ["a.add(() => { const x = String; a.add(() => x()) })", 1],
    ["a.add(() => a.add(() => a.go()))", 2],
    ["a.add(() => parseInt(''))", 0],
    ["const script = () => { const x = String; [1].map(() => x()) }; a.add(script); script()", 0],
  ])("in a step, `%s` ties %i callbacks to it", async (body, count) => {
    const { exports, owned } = evaluate(compile(`export async function f(a) { "use step"; ${body} }`));
    await exports.f.call({ go() {} }, { add: (task) => task(), go() {} });
    expect(owned.size).toBe(count);
  });

  test("ids from libraries are kept, and their other functions are not", async () => {
    const source = `
      import { v4, v5, v7 as newId } from "uuid"; import { nanoid, customAlphabet } from "nanoid";
      import { nanoid as later } from "nanoid/async"; import { ulid } from "ulid"; import * as cuid from "@paralleldrive/cuid2";
      export async function f() { "use workflow"; v4(); v5(); newId(); nanoid(5); customAlphabet(); later(); ulid(); cuid.createId() }`;
    const library = Object.fromEntries(
      "v4 v5 v7 nanoid customAlphabet ulid createId".split(" ").map((key) => [key, String]),
    );
    const names = ["uuid", "nanoid", "nanoid/async", "ulid", "@paralleldrive/cuid2"];
    const { exports, labels } = evaluate(compile(source), {
      modules: Object.fromEntries(names.map((id) => [id, library])),
    });
    await exports.f();
    expect(labels).toEqual(["uuid.v4", "uuid.v7", "nanoid.nanoid", "ulid.ulid", "@paralleldrive/cuid2.createId"]);
  });
});
