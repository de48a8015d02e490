import { deepStrictEqual, notStrictEqual } from "node:assert";
import fc from "fast-check";
import { expect, test } from "vitest";
import { copyPlain, decode, encode, encodeThrown, preview } from "../../../runtime/codec/index.js";

const unit = fc.integer({ min: 0, max: 0xffff }).map((code) => String.fromCharCode(code));
const text = fc.oneof(fc.string({ unit }), fc.string({ unit: fc.constantFrom("\0", "\ud83d", "\ude00", '"', "\\") }));
const key = fc.oneof(text, fc.constantFrom("__proto__", "constructor", "toJSON", "$", "$$", "$ref", "$hole", "0", "7"));
const leaves = [
  ...[text, fc.double(), fc.bigInt(), fc.boolean(), fc.constantFrom(null, undefined, /a/g)],
  ...[fc.date({ noInvalidDate: true }), fc.uint8Array().map((bytes) => Buffer.from(bytes)), fc.bigInt64Array()],
];
const anything = fc.anything({
  key,
  values: leaves,
  withMap: true,
  withSet: true,
  withNullPrototype: true,
  withSparseArray: true,
  withTypedArray: true,
  maxDepth: 3,
});
const json = fc.anything({ key, values: [text, fc.integer(), fc.boolean(), fc.constant(null)], maxDepth: 3 });

test("any value comes back equal, from text that any database takes", () => {
  fc.assert(
    fc.property(anything, (value) => {
      const stored = encode(value, "The value");
      expect(stored).not.toMatch(/[\0\p{Surrogate}]/u);
      deepStrictEqual(decode(stored), value);
      expect(encode(decode(stored), "The value")).toBe(stored);
      expect(encodeThrown(value, "The value")).toBe(stored);
      expect(JSON.stringify(preview(stored))).not.toMatch(/^"\[unreadable/);
    }),
    { numRuns: 500 },
  );
});

test("plain JSON is stored as it is", () => {
  fc.assert(
    fc.property(json, (value) => encode(value, "The value") === JSON.stringify(value)),
    { numRuns: 300 },
  );
});

test("a copy is equal, and another object", () => {
  fc.assert(
    fc.property(anything, (value) => {
      const [copy] = copyPlain([value]);
      deepStrictEqual(copy, value);
      if (typeof value === "object" && value !== null) notStrictEqual(copy, value);
    }),
    { numRuns: 300 },
  );
});

test("in a graph with a cycle, every link leads where it did", () => {
  const makers = [() => ({}), () => [], () => new Map(), () => new Error("e"), () => Object.create(null)];
  const links = fc.array(fc.tuple(fc.nat(5), fc.nat(5), anything), { maxLength: 8 });
  fc.assert(
    fc.property(fc.array(fc.constantFrom(...makers), { minLength: 6, maxLength: 6 }), links, (kinds, edges) => {
      const nodes = kinds.map((make) => make());
      edges.forEach(([from, to, noise], slot) => {
        if (nodes[from] instanceof Map) nodes[from].set(slot, [noise, nodes[to]]);
        else nodes[from][slot] = [noise, nodes[to]];
      });
      nodes.push(nodes);
      const copy = decode(encode(nodes, "The graph")) as typeof nodes;
      return edges.every(([from, to], slot) => (copy[from].get?.(slot) ?? copy[from][slot])[1] === copy[to]);
    }),
  );
});

test("text that is cut short is refused", () => {
  fc.assert(
    fc.property(anything, fc.nat(), (value, at) => {
      const stored = encode([value], "The value");
      expect(() => decode(stored.slice(0, at % stored.length))).toThrow(/A stored value can't be read/);
    }),
    { numRuns: 300 },
  );
});

test("any damage gives a value or UNREADABLE_VALUE, and a preview that is JSON", () => {
  const patch = fc.oneof(text, fc.constantFrom("", "$", "0", "null", "[]", "{}", ",", "e999"));
  fc.assert(
    fc.property(anything, fc.nat(), fc.nat(4), patch, (value, at, length, insert) => {
      const stored = encode(value, "The value");
      const damaged = stored.slice(0, at % stored.length) + insert + stored.slice((at % stored.length) + length);
      try {
        decode(damaged);
      } catch (error) {
        expect(error.code).toBe("UNREADABLE_VALUE");
      }
      deepStrictEqual(JSON.parse(JSON.stringify(preview(damaged))), preview(damaged));
    }),
    { numRuns: 500 },
  );
});
