// A step starts some time after it is called. These remember what it was to read, and put that back for a moment.
import { types } from "node:util";

/** One variable, one property or one object's own content, as it was at a call. */
export interface Snapshot {
  /** The object that it is of. Undefined for a variable. */
  readonly owner: object | undefined;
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

const fields: Layout<object> = {
  keyed: true,
  read(object) {
    const content: unknown[] = [];
    for (const key of Object.keys(object).sort()) {
      // A getter is the user's code, which is not to run more often than they call it.
      const property = Object.getOwnPropertyDescriptor(object, key)!;
      if ("value" in property) content.push(key, property.value);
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

export function bufferOf(view: ArrayBufferView): Buffer {
  return Buffer.from(view.buffer, view.byteOffset, view.byteLength);
}

function layoutOf(object: object): Layout<never> {
  if (Array.isArray(object)) return items;
  if (Object.getPrototypeOf(object) === Object.prototype) return fields;
  if (types.isMap(object)) return entries;
  if (types.isSet(object)) return members;
  return types.isDate(object) ? time : ArrayBuffer.isView(object) ? bytes : fields;
}

/** What one object holds directly: not what the objects in it hold. */
export class Content implements Snapshot {
  readonly values: unknown[];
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
      layout.write(owner, merge(layout.keyed, values, layout.read(owner), newer));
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

function isSame(one: unknown[], other: unknown[]): boolean {
  if (one.length !== other.length) return false;
  for (let index = 0; index < one.length; index++) if (!Object.is(one[index], other[index])) return false;
  return true;
}

/** `newer`, with what a step changed while it saw `old`: the keys that it wrote, or the items that it appended. */
function merge(keyed: boolean, old: unknown[], stepped: unknown[], newer: unknown[]): unknown[] {
  if (!keyed) return isSame(stepped.slice(0, old.length), old) ? newer.concat(stepped.slice(old.length)) : newer;
  const [before, after, merged] = [pairsOf(old), pairsOf(stepped), pairsOf(newer)];
  for (const key of before.keys()) if (!after.has(key)) merged.delete(key);
  for (const [key, value] of after) if (!before.has(key) || !Object.is(before.get(key), value)) merged.set(key, value);
  return [...merged].flat();
}
