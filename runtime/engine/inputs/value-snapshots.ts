// A step starts some time after it is called. These remember what it was to read, and put that back for a moment.
import { types } from "node:util";

/** One variable, one property or one object's own content, as it was at a call. */
export interface Snapshot {
  /** The object that it is of. Undefined for a variable. */
  readonly owner: object | undefined;
  /** What an object held. */
  readonly values?: unknown[];
  changed(): boolean;
  /** Puts the old state back. The function returned restores the newer, keeping what was written in between. */
  rollBack(): () => void;
}

export function ofVariable(get: () => unknown, set: ((value: unknown) => void) | undefined, owner?: object): Snapshot {
  const old = get();
  return {
    owner,
    changed: () => !Object.is(get(), old),
    rollBack() {
      const newer = get();
      set?.(old);
      return () => void (Object.is(get(), old) && set?.(newer));
    },
  };
}

const ABSENT = Symbol();

/** One property, or one entry of a Map. */
export function ofSlot(owner: object, key: unknown): Snapshot {
  if (types.isMap(owner)) {
    const get = (): unknown => (owner.has(key) ? owner.get(key) : ABSENT);
    return ofVariable(get, (value) => void (value === ABSENT ? owner.delete(key) : owner.set(key, value)), owner);
  }
  const property = key as PropertyKey;
  const get = (): unknown => (Object.hasOwn(owner, property) ? Reflect.get(owner, property) : ABSENT);
  const slot = ofVariable(get, (value) => void put(owner, property, value), owner);
  if (!Array.isArray(owner)) return slot;
  return {
    ...slot,
    rollBack() {
      // Putting back the item of an array that has shrunk makes it longer.
      const { length } = owner;
      const restore = slot.rollBack();
      const grown = owner.length;
      return () => {
        restore();
        if (owner.length === grown) Reflect.set(owner, "length", length);
      };
    },
  };
}

function put(owner: object, key: PropertyKey, value: unknown): boolean {
  if (value === ABSENT) return Reflect.deleteProperty(owner, key);
  if (Object.hasOwn(owner, key)) return Reflect.set(owner, key, value);
  return Reflect.defineProperty(owner, key, { value, enumerable: true, writable: true, configurable: true });
}

/** How to read and replace the content of one kind of object, as a flat list. */
interface Layout<T> {
  /** The list is keys and values in turn. */
  keyed: boolean;
  read(object: T): unknown[];
  write(object: T, content: unknown[]): void;
}

function pairsOf(content: unknown[]): Map<unknown, unknown> {
  const pairs = new Map<unknown, unknown>();
  for (let index = 0; index < content.length; index += 2) pairs.set(content[index], content[index + 1]);
  return pairs;
}

/** An object's keys that were seen to be getters. One that has since replaced itself with its value is a cache. */
const getters = new WeakMap<object, Set<string>>();

/** Whether a field only saves work: it stands in for a getter of the class, or is one of its methods, bound. */
function isCache(prototype: object, key: string, value: unknown): boolean {
  if (!(key in prototype)) return false;
  if (typeof value === "function" && String(value.name).startsWith("bound ")) return true;
  for (let next: unknown = prototype; next !== null; next = Object.getPrototypeOf(next)) {
    const inherited = Object.getOwnPropertyDescriptor(next, key);
    if (inherited) return inherited.get !== undefined;
  }
  return false;
}

const fields: Layout<object> = {
  keyed: true,
  read(object) {
    const content: unknown[] = [];
    const prototype = Object.getPrototypeOf(object) as object | null;
    const isInstance = prototype !== Object.prototype && prototype !== null;
    let lazy = getters.get(object);
    for (const key of Object.keys(object).sort()) {
      // A getter is the user's code, which is not to run more often than they call it.
      const property = Object.getOwnPropertyDescriptor(object, key)!;
      if (!("value" in property)) getters.set(object, (lazy ??= new Set()).add(key));
      else if (!lazy?.has(key) && !(isInstance && isCache(prototype, key, property.value)))
        content.push(key, property.value);
    }
    return content;
  },
  write(object, content) {
    const wanted = pairsOf(content);
    for (const key of pairsOf(fields.read(object)).keys()) if (!wanted.has(key)) put(object, key as string, ABSENT);
    for (const [key, value] of wanted) put(object, key as string, value);
  },
};

const items: Layout<unknown[]> = {
  keyed: false,
  read: (array) => Array.prototype.concat.call([], array) as unknown[],
  write(array, content) {
    Reflect.set(array, "length", content.length);
    content.forEach((item, index) => Reflect.set(array, index, item));
  },
};

const entries: Layout<Map<unknown, unknown>> = {
  keyed: true,
  read(map) {
    const content: unknown[] = [];
    Map.prototype.forEach.call(map, (value, key) => content.push(key, value));
    return content;
  },
  write(map, content) {
    Map.prototype.clear.call(map);
    for (const [key, value] of pairsOf(content)) Map.prototype.set.call(map, key, value);
  },
};

const members: Layout<Set<unknown>> = {
  keyed: false,
  read: (set) => [...Set.prototype.values.call(set)],
  write(set, content) {
    Set.prototype.clear.call(set);
    for (const member of content) Set.prototype.add.call(set, member);
  },
};

const time: Layout<Date> = {
  keyed: false,
  read: (date) => [date.getTime()],
  write: (date, [value]) => void date.setTime(value as number),
};

const bytes: Layout<ArrayBufferView> = {
  keyed: false,
  read: (view) => [bufferOf(view).toString("latin1")],
  write: (view, [text]) => void bufferOf(view).write(text as string, "latin1"),
};

const memory: Layout<ArrayBuffer> = {
  keyed: false,
  // One that was transferred has no bytes, and refuses a view.
  read: (buffer) => (buffer.byteLength === 0 ? [""] : bytes.read(new Uint8Array(buffer))),
  write: (buffer, content) => void (buffer.byteLength > 0 && bytes.write(new Uint8Array(buffer), content)),
};

const position: Layout<RegExp> = {
  keyed: false,
  read: (pattern) => [pattern.lastIndex],
  write: (pattern, [index]) => void Reflect.set(pattern, "lastIndex", index),
};

const address: Layout<URL> = {
  keyed: false,
  read: (url) => [url.href],
  write: (url, [href]) => void (url.href = href as string),
};

interface PairList extends Iterable<[string, unknown]> {
  append(name: string, value: unknown): void;
  delete(name: string): void;
}

/** URLSearchParams, Headers and FormData, where a name may come more than once. */
const pairList: Layout<PairList> = {
  keyed: false,
  read: (list) => [...list].flat(),
  write(list, content) {
    // To write a URL's parameters is to spell its query anew.
    if (isSame(pairList.read(list), content)) return;
    for (const [name] of [...list]) list.delete(name);
    for (let at = 0; at < content.length; at += 2) list.append(content[at] as string, content[at + 1]);
  },
};

/** An abort is not taken back: it is meant to reach a step whenever it comes. */
const abortion: Layout<AbortController> = { keyed: false, read: ({ signal }) => [signal.aborted], write() {} };

/** By tag, since to name `Headers` is to load Node's `fetch`, and a library may bring its own. */
const TAGGED = new Map<unknown, Layout<never>>([
  ["ArrayBuffer", memory],
  ["URL", address],
  ["URLSearchParams", pairList],
  ["Headers", pairList],
  ["FormData", pairList],
  ["AbortController", abortion],
]);

export function bufferOf(view: ArrayBufferView): Buffer {
  return Buffer.from(view.buffer, view.byteOffset, view.byteLength);
}

function layoutOf(object: object): Layout<never> {
  if (Array.isArray(object)) return items;
  if (Object.getPrototypeOf(object) === Object.prototype) return fields;
  if (types.isMap(object)) return entries;
  if (types.isSet(object)) return members;
  if (types.isDate(object)) return time;
  if (ArrayBuffer.isView(object)) return bytes;
  if (types.isRegExp(object)) return position;
  const tagged = TAGGED.get((object as Record<symbol, unknown>)[Symbol.toStringTag]);
  // The form-data package has the tag, and none of the methods.
  return tagged && (tagged !== pairList || Symbol.iterator in object) ? tagged : fields;
}

/** What one object holds directly: not what the objects in it hold. */
export class Content implements Snapshot {
  readonly values: unknown[];
  /** A step wrote to the old content, and that could not be carried over to the newer. */
  overwritten = false;
  private readonly layout: Layout<object>;

  constructor(readonly owner: object) {
    this.layout = layoutOf(owner) as Layout<object>;
    this.values = this.layout.read(owner);
  }

  /** Whether `values` is the names and values of fields, in turn. */
  get isFields(): boolean {
    return this.layout === fields;
  }

  changed(): boolean {
    return !isSame(this.layout.read(this.owner), this.values);
  }

  rollBack(): () => void {
    const { layout, owner, values } = this;
    const newer = layout.read(owner);
    // Fields that come back would come last, and the order of keys is part of what a workflow sees.
    const order = this.isFields ? Object.keys(owner) : [];
    layout.write(owner, values);
    return () => {
      const stepped = layout.read(owner);
      const merged = merge(layout.keyed, values, stepped, newer);
      this.overwritten ||= !merged && layout !== abortion;
      layout.write(owner, merged ?? newer);
      if (!isSame(Object.keys(owner).slice(0, order.length), order)) reorder(owner, order);
    };
  }
}

function reorder(object: object, keys: string[]): void {
  for (const key of keys) {
    const property = Object.getOwnPropertyDescriptor(object, key);
    if (property && Reflect.deleteProperty(object, key)) Object.defineProperty(object, key, property);
  }
}

export function isSame(one: unknown[], other: unknown[]): boolean {
  if (one.length !== other.length) return false;
  for (let index = 0; index < one.length; index++) if (!Object.is(one[index], other[index])) return false;
  return true;
}

/**
 * `newer`, with what a step changed while it saw `old`: the keys that it wrote, or the items that it appended.
 * Undefined if it did anything else to a list.
 */
function merge(keyed: boolean, old: unknown[], stepped: unknown[], newer: unknown[]): unknown[] | undefined {
  if (!keyed) return isSame(stepped.slice(0, old.length), old) ? newer.concat(stepped.slice(old.length)) : undefined;
  const [before, after, merged] = [pairsOf(old), pairsOf(stepped), pairsOf(newer)];
  for (const key of before.keys()) if (!after.has(key)) merged.delete(key);
  for (const [key, value] of after) if (!before.has(key) || !Object.is(before.get(key), value)) merged.set(key, value);
  return [...merged].flat();
}
