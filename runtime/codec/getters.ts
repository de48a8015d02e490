// A getter is code, and only its value can be stored. That value is right until a field that it was made from changes:
//
//     const order = await load(); // { items, get total() { … } }
//     order.items.push(item);
//     order.total; // as it was in the step
//
// So it is stored with the names of those fields, and comes back as a getter that looks at them.
import { singleton } from "../base/process-singletons.js";
import { defineField, type Fields } from "./format.js";

export const getterHooks = singleton("codec.getters", () => ({}) as { onStale?: (key: string) => void });

const lookUpGetter = (Object.prototype as { __lookupGetter__?: (key: string) => object | undefined }).__lookupGetter__!;
/** The getters that `watchGetter` has made, and the fields that those they stand for may read. */
const watched = new WeakMap<object, string[]>();

export function getterOf(object: object, key: string): object | undefined {
  return lookUpGetter.call(object, key);
}

/** The getters among an object's keys, each with the fields that it may read. */
export function gettersOf(object: object): [key: string, reads: string[]][] {
  const keys = Object.keys(object);
  const getters = keys.filter((key) => getterOf(object, key));
  if (getters.length === 0) return [];
  const fields = keys.filter((key) => !getters.includes(key));
  return getters.map((key) => {
    const known = watched.get(getterOf(object, key)!);
    if (known) return [key, known];
    const source = Function.prototype.toString.call(getterOf(object, key));
    const words = new Set(source.match(/[\p{ID_Continue}$]+/gu));
    const named = fields.filter((field) => words.has(field));
    const indirect = /\bthis\b(?!\.)/.test(source) || getters.some((other) => other !== key && words.has(other));
    return [key, indirect || named.length === 0 ? fields : named];
  });
}

/** While fields are being compared, the getters in them only give their values. */
let comparing = false;

/** Turns a decoded field into a getter of its value. `textOf` gives a text that changes when its argument does. */
export function watchGetter(object: Fields, key: string, reads: string[], textOf: (value: unknown) => string): void {
  const value = object[key];
  const state = (): string | undefined => {
    comparing = true;
    try {
      return textOf(reads.map((field) => object[field]));
    } catch {
      return undefined;
    } finally {
      comparing = false;
    }
  };
  const stored = state();
  // The `decode` of a class may have frozen it.
  const defined = Reflect.defineProperty(object, key, {
    get() {
      if (!comparing && state() !== stored) getterHooks.onStale?.(key);
      return value;
    },
    set(this: object, next: unknown) {
      defineField(this, key, next);
    },
  });
  if (defined) watched.set(getterOf(object, key)!, reads);
}
