import { runInNewContext } from "node:vm";
import { afterEach, describe, expect, test } from "vitest";
import { copyPlain, decode, encode, preview, registerClass } from "../../../runtime/codec/index.js";
import { defaultLimits, limits } from "../../../runtime/base/limits.js";
import { refusal } from "../../support/refusal.js";

const again = (value) => decode(encode(value, "The value")) as never;
const nested = (levels) => (levels === 0 ? 1 : [nested(levels - 1)]);
afterEach(() => void Object.assign(limits, defaultLimits));

function cycle() {
  const order = { at: new Date(0), items: [] };
  order.items.push({ order, at: order.at });
  return order;
}

// Every later release must read these texts.
describe.each([
  [undefined, "undefined", "[undefined]"],
  ["undefined", '"undefined"', "undefined"],
  [{ a: [1, "~", null, true] }, '{"a":[1,"~",null,true]}', { a: [1, "~", null, true] }],
  [{ $Date: "x" }, '{"$Date":"x"}', { $Date: "x" }],
  ["a\0b\ud83d", '"a\\u0000b\\ud83d"', "a\0b\ud83d"],
  [{ $Date: undefined }, '~{"$$Date":{"$undefined":0}}', { $Date: "[undefined]" }],
  [[NaN, -0], '~[{"$number":"NaN"},{"$number":"-0"}]', ["[NaN]", "[-0]"]],
  [-12n, '~{"$bigint":"-12"}', "-12n"],
  [new Date(1), '~{"$Date":"1970-01-01T00:00:00.001Z"}', "1970-01-01T00:00:00.001Z"],
  [new Date(NaN), '~{"$Date":null}', "[invalid Date]"],
  [/a\/b/gu, '~{"$RegExp":["a\\\\/b","gu"]}', "/a\\/b/gu"],
  [new URL("https://example.com/a"), '~{"$URL":"https://example.com/a"}', "https://example.com/a"],
  [new URLSearchParams("a=1"), '~{"$URLSearchParams":"a=1"}', "a=1"],
  [new Map([[{}, 1]]), '~{"$Map":[[{},1]]}', { "[Map]": [[{}, 1]] }],
  [new Set([1]), '~{"$Set":[1]}', { "[Set]": [1] }],
  [Buffer.from("hi"), '~{"$Buffer":"aGk="}', "[Buffer, 2 B: 6869]"],
  [Uint8Array.of(1).buffer, '~{"$ArrayBuffer":"AQ=="}', "[ArrayBuffer, 1 B: 01]"],
  [Int16Array.of(9, 1).subarray(1), '~{"$Int16Array":"AQA="}', "[Int16Array, 2 B: 0100]"],
  [Object.assign(new Array(2), { 0: 1 }), '~[1,{"$hole":0}]', [1, "[undefined]"]],
  [Object.assign(Object.create(null), { a: 1 }), '~{"$bare":{"a":1}}', { a: 1 }],
  [
    cycle(),
    '~{"at":{"$Date":"1970-01-01T00:00:00.000Z"},"items":[{"order":{"$ref":0},"at":{"$ref":1}}]}',
    { at: "1970-01-01T00:00:00.000Z", items: [{ order: "[reference]", at: "1970-01-01T00:00:00.000Z" }] },
  ],
  [
    Object.assign(new TypeError("no"), { stack: "here", code: 1 }),
    '~{"$Error":{"names":[],"base":"TypeError","hidden":{"stack":"here","message":"no"},"fields":{"code":1}}}',
    { name: "TypeError", message: "no", stack: "here", code: 1 },
  ],
])("stored format %#", (value, text, shown) => {
  test(text, () => {
    expect(encode(value, "The value")).toBe(text);
    expect(decode(text)).toStrictEqual(value);
    expect(preview(text)).toEqual(shown);
  });
});

test.each([1, undefined])("the keys constructor and __proto__ come back, and change no prototype (%s)", (extra) => {
  const json = '{"constructor":{"prototype":{"admin":true}},"__proto__":{"admin":true},"toJSON":1}';
  for (const [copy] of [again([JSON.parse(json), extra]), copyPlain([JSON.parse(json)])]) {
    expect(JSON.stringify(copy)).toBe(json);
    expect(Object.getPrototypeOf(copy)).toBe(Object.prototype);
    expect(copy.admin).toBeUndefined();
  }
});

test("a value too big for the fast path is still plain JSON", () => {
  const value = { $ref: "x" + "😀".repeat(40_000) + "\0" };
  limits.payload = Buffer.byteLength(JSON.stringify(value));
  expect(encode(value, "The value")).toBe(JSON.stringify(value));
  limits.payload--;
  expect(refusal(() => encode(value, "The value"))).toMatch(/^LIMIT_EXCEEDED: The value .*limits\.payload/);
});

test("a big part that occurs twice is written twice", () => {
  const part = { $key: "x".repeat(2000), at: new Date(0) };
  const text = encode([part, { part }], "The value");
  expect(decode(text)).toEqual([part, { part }]);
  limits.payload = text.length;
  expect(encode([part, { part }], "The value")).toBe(text);
  limits.payload--;
  expect(refusal(() => encode([part, { part }], "The value"))).toMatch(/^LIMIT_EXCEEDED/);
});

test("a decoded Buffer shows no other memory", () => {
  expect((again(Buffer.from("hi")) as Buffer).buffer.byteLength).toBe(2);
});

test("objects that all point at each other are stored once each", () => {
  const nodes = Array.from({ length: 30 }, () => ({ peers: [] }));
  for (const node of nodes) node.peers = [...nodes];
  const copy: typeof nodes = again(nodes);
  expect(copy[3].peers[7]).toBe(copy[7]);
});

test("values of another vm context, as under Jest, are stored", () => {
  const source = "({ a: [new Date(0), new Map([[1, /x/]]), Uint8Array.of(1), new RangeError('no')] })";
  expect(again(runInNewContext(source))).toStrictEqual(eval(source));
});

test.each([
  [() => {}, "it is a function"],
  [{ a: [0, { "b c": Symbol() }] }, 'value.a[1]["b c"] is a symbol'],
  [{ toJSON() {} }, "value.toJSON is a function"],
  [{ user: Promise.resolve() }, "value.user is a promise. Await it"],
  [
    new Map([[1, new Set([new (class Cart {})()])]]),
    'value.values()[0].values()[0] is an instance of the class "Cart"',
  ],
  [new (class Rows extends Array {})(), 'the class "Rows"'],
  [new (class Day extends Date {})(), 'the class "Day"'],
  [new WeakMap(), 'the class "WeakMap"'],
  [Object.create({ inherited: 1 }), "it is an instance"],
  [Object.defineProperty({}, "total", { enumerable: true, get: () => JSON.parse("") }), "reading value.total threw"],
])("what can't be stored is refused by its path (%#)", (value, message) => {
  const refused = refusal(() => encode(value, "The result"));
  expect(refused).toMatch(/^UNSTORABLE_VALUE: The result can't be stored/);
  expect(refused).toContain(message);
});

test("nesting is limited when writing, not when reading", () => {
  const text = encode(nested(256), "The value");
  expect(refusal(() => encode(nested(257), "The value"))).toMatch(/^LIMIT_EXCEEDED: .*limits\.nesting, 256/);
  limits.nesting = 2;
  expect(decode(text)).toEqual(nested(256));
});

test("the deepest nesting that can be configured fits the stack", () => {
  limits.nesting = 1000;
  let value = new Set();
  for (let level = 1; level < 1000; level++) value = new Set([value]);
  const text = encode(value, "The value");
  expect(encode(decode(text), "The value")).toBe(text);
});

test.each([
  ...["", "~", "{", "undefine", "~undefined", '~{"$Nope":1}', '~{"$ref":3}', '~{"$ref":"length"}', '~{"$hole":0}'],
  ...['~{"$Date":"soon"}', '~{"$bigint":""}', '~{"$Buffer":"a!"}', '~{"$Int16Array":"AQ=="}', '~{"$Map":[[1]]}'],
  ...['~{"$Date":null,"a":1}', '~{"$number":"1"}', '~{"$Error":{"names":[],"base":"Function"}}'],
])("damaged text is refused: %s", (text) => {
  expect(refusal(() => decode(text))).toMatch(/^UNREADABLE_VALUE: .*damaged/);
});

describe("registerClass", () => {
  class Cart {
    items = [];
    get size() {
      return this.items.length;
    }
  }
  class Money {
    #cents;
    constructor(cents) {
      this.#cents = cents;
    }
    cents() {
      return this.#cents;
    }
  }
  registerClass(Cart);
  registerClass(Money, { name: "money", encode: (money) => money.cents(), decode: (cents) => new Money(cents) });

  test("instances come back with their methods and cycles", () => {
    const cart = new Cart();
    cart.items.push(new Money(5), cart);
    const text = '~{"$fields":["Cart",{"items":[{"$class":["money",5]},{"$ref":0}]}]}';
    expect(encode(cart, "The cart")).toBe(text);
    const copy = decode(text) as Cart;
    expect([copy.size, copy.items[0].cents(), copy.items[1] === copy]).toEqual([2, 5, true]);
    expect(preview(text)).toEqual({ "[Cart]": { items: [{ "[money]": 5 }, "[reference]"] } });
  });

  test("a class can be renamed, and change how it is stored", () => {
    class Point {
      x = 1;
    }
    registerClass(Point);
    const old = encode(new Point(), "The point");
    registerClass(Point, { name: "Point2", encode: ({ x }) => x, decode: (x) => Object.assign(new Point(), { x }) });
    expect(encode(decode(old), "The point")).toBe('~{"$class":["Point2",1]}');
  });

  test("what could not come back is refused", () => {
    const loop = [];
    loop.push(new Money(loop));
    expect(refusal(() => encode(loop[0], "It"))).toMatch(/^UNSTORABLE_VALUE: .*leads back/);
    expect(refusal(() => encode(new (class Gift extends Cart {})(), "It"))).toMatch(/^UNSTORABLE_VALUE: .*"Gift"/);
    expect(refusal(() => decode('~{"$fields":["Gone",{}]}'))).toMatch(/^UNREADABLE_VALUE: .*"Gone".*registerClass/);
    expect(refusal(() => decode('~{"$class":["Cart",1]}'))).toMatch(/^UNREADABLE_VALUE: .*with an encode/);
  });

  test("bad registrations are refused", () => {
    expect(refusal(() => registerClass(class Cart {}))).toMatch(/^DUPLICATE_NAME/);
    expect(refusal(() => registerClass(class Euro extends Money {}))).toMatch(/private members/);
    expect(refusal(() => registerClass(class Index extends Map {}))).toMatch(/extends a built-in/);
    expect(refusal(() => registerClass(class Half {}, { encode: () => 1 }))).toMatch(/decode .* must be a function/);
    expect(refusal(() => registerClass(Object))).toMatch(/built in/);
    expect(refusal(() => registerClass((() => {}) as never))).toMatch(/must be a class/);
  });
});

describe("copyPlain", () => {
  test("keeps cycles, and what arguments share", () => {
    const order = cycle();
    const [copy, map] = copyPlain([order, new Map([[order, order.at]])]) as [typeof order, Map<unknown, unknown>];
    expect(copy).toEqual(order);
    expect([copy === order, copy.at === order.at]).toEqual([false, false]);
    expect(copy.items[0].order).toBe(copy);
    expect(map.get(copy)).toBe(copy.at);
  });

  test("passes anything else by reference", () => {
    const others = [() => {}, new (class Client {})(), new Proxy({}, {}), Math, new Error(), Promise.resolve()];
    const [copy] = copyPlain([others]) as [unknown[]];
    expect(copy).not.toBe(others);
    others.forEach((other, index) => expect(copy[index]).toBe(other));
  });

  test("keeps hidden properties, and those of a match", () => {
    const [hidden, match] = copyPlain([Object.defineProperty({}, "id", { value: 7 }), /(?<a>x)/.exec("yx")]) as never[];
    expect([hidden.id, Object.keys(hidden), match.index, match.groups.a]).toEqual([7, [], 1, "x"]);
  });

  test("takes any depth", () => {
    let list = null;
    for (let length = 0; length < 50_000; length++) list = { next: list };
    let [copy] = copyPlain([list]) as [typeof list];
    while (list.next) [list, copy] = [list.next, copy.next];
    expect(copy).toEqual({ next: null });
    expect(copy).not.toBe(list);
  });
});
