import { checkFunction, checkName, checkOptions, invalid, quote } from "../base/argument-checks.js";
import { PerdureError } from "../base/errors.js";
import { singleton } from "../base/process-singletons.js";
import { RegisteringCall } from "../base/repeated-registration.js";
import { type Copy, isCopyOf, joinCopies } from "./reloaded-classes.js";
import { hidesState } from "./hidden-fields.js";
import { httpRegistration, httpRegistrationNamed } from "./http-messages.js";
import {
  decimalCoding,
  decimalRegistration,
  decimalRegistrationNamed,
  isDecimal,
  isDecimalClass,
  packageOfDecimal,
} from "./libraries/decimals.js";
import { resultRegistration, resultRegistrationNamed } from "./libraries/query-results.js";
import { isSuperjsonName, superjsonRegistration, superjsonRegistrationNamed } from "./libraries/superjson.js";
import { temporalCoding, temporalName } from "./libraries/temporal.js";
import type { Registration } from "./registration.js";
import { isNative } from "./value-kinds.js";

/** How the instances of a class are stored. */
export interface ClassOptions<T, Data> {
  /** The name that they are stored under. Default: the class's. Give one if a minifier may rename the class. */
  name?: string;
  /** Turns an instance into a value that can be stored. Default: its own enumerable fields. */
  encode?: (instance: T) => Data;
  /** Turns that value back into an instance. Default: the fields on the prototype, with no constructor run. */
  decode?: (data: Data) => T;
}

interface RegisteredClass extends Registration {
  /** The class, and before it those that it was when its module was evaluated earlier. */
  copies: Copy[];
}

export const registry = singleton("codec.classes", () => ({
  byName: new Map<string, RegisteredClass>(),
  /** Classes of decimals share a prototype, so each is under itself. */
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
  const temporal = temporalName(prototype);
  if (isNative(Class) && !temporal) {
    throw new PerdureError(
      "INVALID_ARGUMENT",
      `registerClass() takes your own classes, and ${Class.name} is built in.`,
    );
  }
  checkOptions(options, ["name", "encode", "decode"], "the options of registerClass()");
  const coded = options?.encode !== undefined || options?.decode !== undefined;
  const decimal = !coded && isDecimalClass(Class);
  // These classes come minified.
  const usualName = decimal ? "Decimal" : coded ? undefined : temporal;
  const name = checkName(options?.name ?? usualName ?? Class.name, "The name for registerClass()");
  const key = decimal ? Class : prototype;
  let custom: Registration["custom"];
  if (decimal) custom = decimalCoding(Class);
  else if (temporal && !coded) custom = temporalCoding(Class, temporal);
  else custom = checkCoding(name, prototype, options ?? {});
  const copy = { Class, call: new RegisteringCall(registerClass) };
  const earlier = registry.byName.get(name)?.copies ?? [];
  const others = earlier.filter((one) => (decimal ? one.Class !== Class : one.Class.prototype !== prototype));
  if (earlier.length > 0 && others.length === earlier.length && !isCopyOf(earlier.at(-1)!, copy)) {
    throw new PerdureError(
      "DUPLICATE_NAME",
      `Another class is already registered as ${quote(name)}. Tell them apart with registerClass(Class, { name }).`,
    );
  }
  const registration = { name, prototype, custom, copies: [...others, copy] };
  if (others.length > 0) joinCopies(registration.copies);
  registry.byName.set(name, registration);
  registry.byPrototype.set(key, registration);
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
  if (!hidesState(prototype)) return undefined;
  throw new PerdureError(
    "INVALID_ARGUMENT",
    `The class ${quote(name)} has private members or extends a built-in class, so its fields are not all of its ` +
      "state. Say how to store it with registerClass(Class, { encode, decode }).",
  );
}

/** How to store an instance whose class is not registered by its prototype. `usual` adds what needs no registering. */
export function registrationOf(value: object, prototype: object, usual: boolean): Registration | undefined {
  const Decimal = isDecimal(value) ? value.constructor : undefined;
  const taught = (Decimal && registry.byPrototype.get(Decimal)) ?? superjsonRegistration(value, prototype);
  if (taught || !usual) return taught;
  return Decimal ? decimalRegistration(Decimal) : (resultRegistration(value) ?? httpRegistration(value));
}

export function registrationNamed(name: string): Registration {
  const registration =
    registry.byName.get(name) ??
    resultRegistrationNamed(name) ??
    httpRegistrationNamed(name) ??
    decimalRegistrationNamed(name) ??
    superjsonRegistrationNamed(name);
  if (registration !== undefined) return registration;
  throw new PerdureError(
    "UNREADABLE_VALUE",
    `A stored value holds an instance of the class ${quote(name)}, which this process has not registered. ${remedyFor(name)}`,
  );
}

function remedyFor(name: string): string {
  if (isSuperjsonName(name)) return "Teach it to superjson at start-up, and call registerSuperjson().";
  const needed = packageOfDecimal(name);
  if (needed) return `Install ${needed} here, or call registerClass(Decimal, { name: ${quote(name)} }) at start-up.`;
  return "Call registerClass() for it at start-up.";
}
