import { types } from "node:util";
import { asArray, asString } from "./format.js";

/** A built-in object that holds no other objects. */
export interface Leaf<T = object> {
  name: string;
  is(value: object): boolean;
  write(value: T): unknown;
  read(content: unknown): T;
  copy(value: T): T;
}

export type Kind = "object" | "bare" | "array" | "Map" | "Set" | Leaf;

const date: Leaf<Date> = {
  name: "Date",
  is: types.isDate,
  write: (value) => (Number.isNaN(value.getTime()) ? null : value.toISOString()),
  read(content) {
    if (content === null) return new Date(NaN);
    const value = new Date(asString(content));
    if (value.toJSON() !== content) throw new Error("a Date is not a date");
    return value;
  },
  copy: (value) => new Date(value.getTime()),
};

const regExp: Leaf<RegExp> = {
  name: "RegExp",
  is: types.isRegExp,
  write: (value) => [value.source, value.flags],
  read(content) {
    const [source, flags] = asArray(content, 2);
    return new RegExp(asString(source), asString(flags));
  },
  copy: (value) => Object.assign(new RegExp(value), { lastIndex: value.lastIndex }),
};

function textual(name: string, Class: new (text: string) => object): Leaf {
  return {
    name,
    is: (value) => value instanceof Class,
    write: String,
    read: (content) => new Class(asString(content)),
    copy: (value) => new Class(String(value)),
  };
}

/** Whatever is read or copied gets memory of its own, so that its `buffer` shows nothing else. */
function binary(name: string, wrap: (memory: ArrayBuffer) => object): Leaf {
  const copy = (value: object): object => wrap(new Uint8Array(bytesOf(value)).buffer);
  return {
    name,
    is: name === "ArrayBuffer" ? types.isArrayBuffer : ArrayBuffer.isView,
    write: (value) => bytesOf(value).toString("base64"),
    read(content) {
      const bytes = Buffer.from(asString(content), "base64");
      // Node skips what is not base64.
      if (bytes.toString("base64") !== content) throw new Error(`a ${name} is not base64`);
      return copy(bytes);
    },
    copy,
  };
}

function bytesOf(value: object): Buffer {
  if (ArrayBuffer.isView(value)) return Buffer.from(value.buffer, value.byteOffset, value.byteLength);
  return Buffer.from(value as ArrayBuffer);
}

const views: (new (memory: ArrayBuffer) => object)[] = [
  ...[Int8Array, Uint8Array, Uint8ClampedArray, Int16Array, Uint16Array, Int32Array, Uint32Array],
  ...[Float32Array, Float64Array, BigInt64Array, BigUint64Array, DataView],
];

export const binaries: readonly Leaf[] = [
  binary("Buffer", (memory) => Buffer.from(memory)),
  binary("ArrayBuffer", (memory) => memory),
  ...views.map((View) => binary(View.name, (memory) => new View(memory))),
];

export const leaves: ReadonlyMap<string, Leaf> = new Map(
  [date, regExp, textual("URL", URL), textual("URLSearchParams", URLSearchParams), ...binaries].map((leaf) => [
    leaf.name,
    leaf,
  ]),
);

/**
 * Which built-in kind of data an object is; a subclass is none. Classes are told by name, because a test runner's
 * `vm` context has a second set of them.
 */
export function kindOf(value: object): Kind | undefined {
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (prototype === Object.prototype) return "object";
  if (prototype === null) return "bare";
  const name = prototype === Array.prototype ? "Array" : className(prototype);
  if (name === "Array") return Array.isArray(value) ? "array" : undefined;
  if (name === "Object") return Object.getPrototypeOf(prototype) === null ? "object" : undefined;
  if (name === "Map") return types.isMap(value) ? name : undefined;
  if (name === "Set") return types.isSet(value) ? name : undefined;
  const leaf = leaves.get(name);
  return leaf?.is(value) ? leaf : undefined;
}

/** The class whose prototype this is, not one that it inherits from. */
export function classOf(prototype: object): { name: unknown } | undefined {
  const Class: unknown = Object.getOwnPropertyDescriptor(prototype, "constructor")?.value;
  return typeof Class === "function" ? Class : undefined;
}

export function className(prototype: object): string {
  const name = classOf(prototype)?.name;
  return typeof name === "string" ? name : "";
}

export function* prototypesOf(value: object): Generator<object> {
  for (let next: unknown = Object.getPrototypeOf(value); next !== null; next = Object.getPrototypeOf(next)) {
    yield next as object;
  }
}

export function isNative(Class: unknown): boolean {
  return typeof Class === "function" && /\{\s*\[native code\]\s*\}$/.test(Function.prototype.toString.call(Class));
}
