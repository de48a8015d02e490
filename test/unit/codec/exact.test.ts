import { afterEach, expect, test } from "vitest";
import { copyPlain, decode, encode, encodeExactly, preview } from "../../../runtime/codec/index.js";
import { defaultLimits, limits } from "../../../runtime/base/limits.js";

afterEach(() => void Object.assign(limits, defaultLimits));

const exactly = (value, losses = []) => encodeExactly(value, "The value", (error) => losses.push(error.message));
const part = { a: 1 };

// Every later release must read these texts.
test.each([
  [{ $ref: [1, { a: [] }] }, '{"$ref":[1,{"a":[]}]}'],
  [[part, part], '~[{"a":1},{"$ref":1}]'],
  [Object.assign([part], { first: part, $n: 1 }), '~{"$named":[[{"a":1}],{"first":{"$ref":1},"$$n":1}]}'],
  [Object.assign(new Array(1), { count: 1 }), '~{"$named":[[{"$hole":0}],{"count":1}]}'],
  [Object.assign(new Set([1]), { name: "a" }), '~{"$named":[{"$Set":[1]},{"name":"a"}]}'],
  [
    {
      a: 1,
      b: 2,
      get c() {
        return this.a;
      },
    },
    '~{"$getters":[{"a":1,"b":2,"c":1},[["c",["a"]]]]}',
  ],
])("stored format %#", (value, text) => {
  expect(exactly(value)).toBe(text);
  expect(decode(text)).toEqual(value);
  expect(exactly(decode(text))).toBe(text);
  expect(JSON.stringify(preview(text))).not.toMatch(/unreadable|\[named\]|\[getters\]/);
});

test.each([0, 255, 256, 5000])("an array of %i items keeps its properties, and is plain JSON without any", (length) => {
  const rows = Array.from({ length }, (_, index) => index);
  expect(exactly(rows)).toBe(JSON.stringify(rows));
  const copy = decode(exactly({ rows: Object.assign(rows, { count: 7, self: rows }) })).rows;
  expect([copy.length, copy.count, copy.self === copy]).toEqual([length, 7, true]);
});

test("a property that is too big is a loss, and no error", () => {
  limits.payload = 100;
  const [rows, losses] = [Object.assign([1], { query: "x".repeat(200) }), []];
  expect(exactly(rows, losses)).toBe(encode(rows, "The value"));
  expect(losses).toEqual([expect.stringContaining("limits.payload")]);
});

test("only what is frozen all through is not copied", () => {
  const constant = Object.freeze({ list: Object.freeze([1]), run() {} });
  const loop = { constant, at: new Date(0) };
  loop.inner = Object.freeze({ loop });
  const [copy] = copyPlain([Object.freeze(loop)]);
  expect([copy === loop, copy.at === loop.at, copy.inner.loop === copy]).toEqual([false, false, true]);
  expect(copy.constant).toBe(constant);
  expect(copyPlain([constant], true)[0]).not.toBe(constant);
});

test("a preview shows a shared object in each place, within bounds", () => {
  const before = [new Map([[1, [2n]]]), new Set([{}]), Object.assign([], { n: [] }), new Date(0), undefined];
  expect(preview(exactly([before, part, { part }])).slice(1)).toEqual([part, { part }]);
  let doubled = [];
  for (let level = 0; level < 60; level++) doubled = [doubled, doubled];
  expect(JSON.stringify(preview(exactly(doubled)))).toContain("[reference]");
});
