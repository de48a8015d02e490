import { checkFunction, checkName, checkOptions, invalid, quote } from "../base/argument-checks.js";
import { PerdureError } from "../base/errors.js";
import { singleton } from "../base/process-singletons.js";
import { RegisteringCall } from "../base/repeated-registration.js";
import { type Copy, isCopyOf, joinCopies } from "./class-copies.js";
import { classOf, isNative, prototypesOf } from "./value-kinds.js";

/** How the instances of a class are stored. */
export interface ClassOptions<T, Data> {
  /** The name that they are stored under. Default: the class's. Give one if a minifier may rename the class. */
  name?: string;
  /** Turns an instance into a value that can be stored. Default: its own enumerable fields. */
  encode?: (instance: T) => Data;
  /** Turns that value back into an instance. Default: the fields on the prototype, with no constructor run. */
  decode?: (data: Data) => T;
}

export interface Registration {
  name: string;
  prototype: object;
  custom: { encode(instance: object): unknown; decode(data: unknown): unknown } | undefined;
  /** The class, and before it those that it was when its module was evaluated earlier. */
  copies: Copy[];
}

export const registry = singleton("codec.classes", () => ({
  byName: new Map<string, Registration>(),
  byPrototype: new Map<object, Registration>(),
}));

/**
 * Lets instances of a class be arguments, results and messages. Call it in every process that reads or writes them.
 * A class that is registered twice is written under the later name and read under both.
 */
export function registerClass<T extends object, Data = unknown>(
  Class: { prototype: T; name: string },
  options?: ClassOptions<T, Data>,
): void {
  const prototype: unknown = typeof Class === "function" ? (Class as { prototype: T }).prototype : undefined;
  if (typeof prototype !== "object" || prototype === null) {
    throw invalid("The first argument of registerClass()", "a class", Class);
  }
  if (isNative(Class)) {
    throw new PerdureError(
      "INVALID_ARGUMENT",
      `registerClass() takes your own classes, and ${Class.name} is built in.`,
    );
  }
  checkOptions(options, ["name", "encode", "decode"], "the options of registerClass()");
  const name = checkName(options?.name ?? Class.name, "The name for registerClass()");
  const custom = checkCoding(name, prototype, options ?? {});
  const copy = { Class, call: new RegisteringCall(registerClass) };
  const earlier = registry.byName.get(name)?.copies ?? [];
  const others = earlier.filter((one) => one.Class.prototype !== prototype);
  if (earlier.length > 0 && others.length === earlier.length && !isCopyOf(earlier.at(-1)!, copy)) {
    throw new PerdureError(
      "DUPLICATE_NAME",
      `Another class is already registered as ${quote(name)}. Tell them apart with registerClass(Class, { name }).`,
    );
  }
  const registration = { name, prototype, custom, copies: [...others, copy] };
  if (others.length > 0) joinCopies(registration.copies);
  registry.byName.set(name, registration);
  registry.byPrototype.set(prototype, registration);
}

function checkCoding(
  name: string,
  prototype: object,
  { encode, decode }: { encode?: unknown; decode?: unknown },
): Registration["custom"] {
  if (encode !== undefined || decode !== undefined) {
    checkFunction(encode, `encode for the class ${quote(name)}`);
    checkFunction(decode, `decode for the class ${quote(name)}`);
    return { encode, decode } as Registration["custom"];
  }
  if (![prototype, ...prototypesOf(prototype)].some(hidesState)) return undefined;
  throw new PerdureError(
    "INVALID_ARGUMENT",
    `The class ${quote(name)} has private members or extends a built-in class, so its fields are not all of its ` +
      "state. Say how to store it with registerClass(Class, { encode, decode }).",
  );
}

/** Nothing but a class's source shows its private members. For older targets, compilers turn them into these calls. */
const PRIVATE_MEMBER = /\bthis\.#|\b__?(classPrivateField|privateGet|privateAdd)/;

function hidesState(prototype: object): boolean {
  const Class = classOf(prototype);
  if (Class === undefined) return false;
  if (isNative(Class)) return !/^Object$|Error$/.test(String(Class.name));
  return PRIVATE_MEMBER.test(Function.prototype.toString.call(Class));
}

export function registrationNamed(name: string): Registration {
  const registration = registry.byName.get(name);
  if (registration !== undefined) return registration;
  throw new PerdureError(
    "UNREADABLE_VALUE",
    `A stored value holds an instance of the class ${quote(name)}, which this process has not registered. ` +
      "Call registerClass() for it at start-up.",
  );
}
