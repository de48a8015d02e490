// Whether an instance is more than its fields, so that one which is made from them alone would be broken.
import type { Fields } from "./format.js";
import { classOf, isNative, prototypesOf } from "./value-kinds.js";

/** Nothing but a class's source shows its private members. For older targets, compilers turn them into these calls. */
const PRIVATE_MEMBER = /\bthis\.#|\b__?(classPrivateField|privateGet|privateAdd)/;

const answers = new WeakMap<object, boolean>();

/** Whether the class, or one that it extends, has private members or is built in. */
export function hidesState(prototype: object): boolean {
  if (!answers.has(prototype)) answers.set(prototype, [prototype, ...prototypesOf(prototype)].some(ownClassHides));
  return answers.get(prototype)!;
}

function ownClassHides(prototype: object): boolean {
  const Class = classOf(prototype);
  if (Class === undefined) return false;
  if (isNative(Class)) return !/^Object$|Error$/.test(String(Class.name));
  return PRIVATE_MEMBER.test(Function.prototype.toString.call(Class));
}

/**
 * A class may also keep its state in a WeakMap or under symbols, which only an instance shows: it has no field, and yet
 * answers where a blank one throws or gives nothing.
 */
export function hasStateButNoFields(instance: object): boolean {
  if (Object.keys(instance).length > 0) return false;
  const blank = Object.create(Object.getPrototypeOf(instance) as object) as object;
  const readers = [...prototypesOf(instance)].slice(0, -1).flatMap((prototype) =>
    Object.entries(Object.getOwnPropertyDescriptors(prototype))
      .filter(([key, property]) => "get" in property || /^(toJSON|toString|valueOf)$/.test(key))
      .map(([key]) => key),
  );
  return readers.some((key) => !answersTo(blank, key) && answersTo(instance, key));
}

function answersTo(object: object, key: string): boolean {
  try {
    const value = (object as Fields)[key];
    return (typeof value === "function" ? value.call(object) : value) !== undefined;
  } catch {
    return false;
  }
}
