// What a decoded error is may depend on its text and on registerClass alone, never on what this process has thrown
// before: a replay elsewhere must take the same branches.
import { types } from "node:util";
import { errorClasses } from "../../base/errors.js";
import { singleton } from "../../base/process-singletons.js";
import { classHooks, isStandIn, standInFor } from "./unknown-class.js";
import { registrationNamed, registry } from "../class-registry.js";
import type { Fields } from "../format.js";
import { className, classOf, isNative, prototypesOf } from "../value-kinds.js";

/** An error's classes: the nearest that every process can find, and the names of those that extend it. */
export interface Lineage {
  /** Most specific first. */
  names: string[];
  /** `TypeError`, `perdure.FatalError`, `registered.` and a name, or `Object` for a thrown object that is no error. */
  base: string;
}

export interface ErrorParts {
  lineage: Lineage;
  /** Not enumerable: `message`, `stack`, `cause`, `errors`, and what the prototypes that won't be there supplied. */
  hidden: Fields;
  fields: Fields;
}

const REGISTERED = "registered.";
const builtIn = {
  Object,
  Error,
  AggregateError,
  EvalError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
};
const bases = new Map<string, object>([
  ...Object.entries({ ...builtIn, DOMException }).map(([name, Class]) => [name, Class.prototype] as const),
  ...Object.entries(errorClasses).map(([name, Class]) => [`perdure.${name}`, Class.prototype] as const),
]);

const decoded = singleton("codec.lineages", () => new WeakMap<object, Lineage>());
/** Only `reviveErrorClass` may read this. */
const encoded = singleton("codec.errorPrototypes", () => new Map<string, WeakRef<object>>());

export const lineageHooks: { onDecoded?: () => void } = {};

export function isError(value: object): boolean {
  return value instanceof Error || types.isNativeError(value) || decoded.has(value);
}

/** Knows the classes of another `vm` context and of a second copy of perdure, but not a library's namesake. */
function fixedBase(prototype: object): string | undefined {
  if (prototype === DOMException.prototype) return "DOMException";
  const name = className(prototype);
  if (Object.hasOwn(builtIn, name) && isNative(classOf(prototype))) return name;
  const base = `perdure.${name}`;
  return bases.has(base) && Object.hasOwn(prototype, Symbol.for(base)) ? base : undefined;
}

function baseOf(prototype: object): string | undefined {
  const registration = registry.byPrototype.get(prototype);
  return fixedBase(prototype) ?? (registration && !registration.custom ? REGISTERED + registration.name : undefined);
}

export function takeApart(error: object): ErrorParts {
  const hidden = Object.create(null) as Fields;
  const fields = Object.create(null) as Fields;
  for (const key of Object.getOwnPropertyNames(error)) {
    copyField(error, key, Object.prototype.propertyIsEnumerable.call(error, key) ? fields : hidden);
  }
  const known = decoded.get(error);
  if (known !== undefined) return { lineage: known, hidden, fields };

  const lineage: Lineage = { names: [], base: "Object" };
  const inherited: string[] = [];
  for (const prototype of prototypesOf(error)) {
    const base = baseOf(prototype);
    if (base !== undefined) {
      lineage.base = base;
      break;
    }
    if (className(prototype) !== "") lineage.names.push(className(prototype));
    inherited.push(...Object.getOwnPropertyNames(prototype));
  }
  if (error instanceof DOMException) inherited.push("name", "message", "code");
  for (const key of inherited) if (!Object.hasOwn(error, key)) copyField(error, key, hidden);
  if (lineage.names.length > 0) encoded.set(JSON.stringify(lineage), new WeakRef(Object.getPrototypeOf(error)));
  return { lineage, hidden, fields };
}

function copyField(error: object, key: string, target: Fields): void {
  try {
    const value = (error as Fields)[key];
    if (typeof value !== "function") target[key] = value;
  } catch {
    // A getter that throws has nothing to store, and must not cost the error.
  }
}

/** Some libraries know their errors by `error[Symbol.for(name)] === true`, which holds across copies of a package. */
export function marksOf(error: object): string[] {
  return Object.getOwnPropertySymbols(error).flatMap((symbol) =>
    Object.getOwnPropertyDescriptor(error, symbol)?.value === true ? (Symbol.keyFor(symbol) ?? []) : [],
  );
}

export function addMarks(error: object, marks: readonly string[]): void {
  for (const mark of marks) Reflect.set(error, Symbol.for(mark), true);
}

/** An error with no properties at all. No constructor of the user's runs. */
export function blankError(lineage: Lineage): object {
  const { base } = lineage;
  const prototype = base.startsWith(REGISTERED)
    ? registrationNamed(base.slice(REGISTERED.length)).prototype
    : bases.get(base);
  if (prototype === undefined) throw new Error("an error has an unknown base class");
  const error = inherits(prototype, DOMException) ? new DOMException() : inherits(prototype, Error) ? new Error() : {};
  Reflect.deleteProperty(error, "stack");
  decoded.set(error, lineage);
  if (lineage.names.length > 0) lineageHooks.onDecoded?.();
  const [name] = lineage.names;
  const standsIn = name !== undefined && error instanceof Error && classHooks.standsIn?.();
  return Object.setPrototypeOf(error, standsIn ? standInFor(name, prototype) : prototype) as object;
}

function inherits(prototype: object, Class: { prototype: object }): boolean {
  return prototype === Class.prototype || Object.prototype.isPrototypeOf.call(Class.prototype, prototype);
}

/** `value instanceof type`, which also holds for a decoded error that had a class of that name. */
export function instanceOf(value: unknown, type: unknown): boolean {
  return value instanceof (type as typeof Object) || hadClass(value, type);
}

/** Whether this is a decoded error that had a class of that name. If so, it has that class's methods from now on. */
export function hadClass(value: unknown, type: unknown): boolean {
  const lineage = decoded.get(value as object);
  if (lineage === undefined) return false;
  const { name, prototype } = type as { name: string; prototype: unknown };
  if (!lineage.names.includes(name) || typeof prototype !== "object" || prototype === null) return false;
  // A library's TimeoutError is not perdure's.
  if (fixedBase(prototype) !== undefined) return false;
  specialise(value as object, prototype);
  if (name === "ZodError") addZodMethods(value as Fields, type);
  return true;
}

/** Zod 4's class is not that of its errors, and has no methods until it has made an instance. */
function addZodMethods(error: Fields, type: unknown): void {
  if ("flatten" in error || !Array.isArray(error.issues) || typeof (type as Fields).init !== "function") return;
  const model = new (type as new (issues: unknown[]) => Fields)(error.issues);
  for (const key of ["flatten", "format", "addIssue", "addIssues"]) {
    const method = model[key];
    if (typeof method === "function")
      Reflect.defineProperty(error, key, { value: method, configurable: true, writable: true });
  }
}

function specialise(error: object, prototype: object): void {
  const current = Object.getPrototypeOf(error) as object;
  const stoodIn = isStandIn(current);
  if (!Object.prototype.isPrototypeOf.call(stoodIn ? Object.getPrototypeOf(current) : current, prototype)) return;
  const name = decoded.get(error)!.names[0]!;
  Reflect.setPrototypeOf(error, stoodIn && className(prototype) !== name ? standInFor(name, prototype) : prototype);
}

/** Gives a decoded error and its causes the classes that this process has seen thrown. Never call it for a workflow. */
export function reviveErrorClass(value: unknown): unknown {
  const pending = new Set([value]);
  for (const error of pending as Set<Fields>) {
    const lineage = decoded.get(error);
    if (lineage === undefined) continue;
    const prototype = encoded.get(JSON.stringify(lineage))?.deref();
    if (prototype !== undefined) specialise(error, prototype);
    pending.add(Object.getOwnPropertyDescriptor(error, "cause")?.value);
    const errors: unknown = Object.getOwnPropertyDescriptor(error, "errors")?.value;
    if (Array.isArray(errors)) for (const inner of errors) pending.add(inner);
  }
  return value;
}
