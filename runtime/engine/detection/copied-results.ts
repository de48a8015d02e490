// A workflow gets a copy of what its step returns or throws. This finds where it may take the copy for the original.
import { types } from "node:util";
import { classHooks } from "../../codec/errors/unknown-class.js";
import { getterHooks } from "../../codec/getters.js";
import { CallStack } from "./call-stack.js";
import { comparedClass, staleGetter } from "./copy-finding-messages.js";
import { currentExecution } from "../current-context.js";
import type { Execution } from "../execution.js";
import { turns } from "../turns.js";

/** How many of an object's fields are looked at, and how far into an argument a collection is looked for. */
const FIELDS = 32;
const LEVELS = 2;
/** A stack in which the frame below the top is Node's, running a module. */
const MADE_AT_LOAD = /^\s+at (?!.*node:internal).*\n\s+at (ModuleJob\w*\.run\w*|Module\._compile) \(node:internal/;

/** Has decoded getters and errors report to the run whose workflow or step uses them. */
export function watchCopies(executionOfStep: () => Execution | undefined): void {
  const reader = (): Execution | undefined => currentExecution() ?? executionOfStep();
  getterHooks.onStale ??= (key) => reader()?.findings.raise(staleGetter(key, new CallStack().location));
  // An outcome is decoded as the run's turn begins, outside its async context.
  classHooks.standsIn ??= () => ((turns.current as Partial<Execution> | undefined)?.run?.rules ?? 1) >= 2;
  classHooks.onRead ??= (name, wasUsed) => {
    const execution = currentExecution();
    const stack = execution && new CallStack();
    // Libraries compare it with `Object`, to tell plain data.
    if (!stack || stack.library !== undefined || stack.location === null) return;
    void Promise.resolve().then(() => wasUsed() || execution.findings.raise(comparedClass(name, stack.location)));
  };
}

/**
 * Whether a result is a choice among the objects in a collection that the step was given: one of them, or an array of
 * some of them, alone or in a field. That is when a workflow goes on to look for them among its own.
 */
export function isChoice(result: unknown, given: readonly unknown[]): boolean {
  if (!isData(result)) return false;
  const collections: unknown[][] = [];
  for (const value of given) addCollections(value, LEVELS, collections);
  if (collections.length === 0 || given.includes(result)) return false;
  const isChosen = (part: unknown): boolean =>
    isData(part) &&
    !collections.includes(part as unknown[]) &&
    collections.some(
      (items) =>
        items.includes(part) ||
        (Array.isArray(part) && part.length < items.length && isData(part[0]) && items.includes(part[0])),
    );
  return isChosen(result) || fieldsOf(result).some(isChosen);
}

function addCollections(value: unknown, levels: number, collections: unknown[][]): void {
  if (!isData(value)) return;
  const items = Array.isArray(value)
    ? value
    : value instanceof Set || value instanceof Map
      ? [...value.values()]
      : undefined;
  if (items) {
    if (items.length > 1 && isData(items[0])) collections.push(items);
  } else if (levels > 0) for (const field of fieldsOf(value)) addCollections(field, levels - 1, collections);
}

/** Runs no getter. */
function fieldsOf(object: object): unknown[] {
  if (Object.getPrototypeOf(object) !== Object.prototype) return [];
  const keys = Object.keys(object).slice(0, FIELDS);
  return keys.map((key) => Object.getOwnPropertyDescriptor(object, key)!.value as unknown);
}

function isData(value: unknown): value is object {
  return typeof value === "object" && value !== null && !types.isProxy(value);
}

/** Whether this is an error such as `export const SOLD_OUT = new Error("sold out")`. */
export function isModuleConstant(error: unknown): boolean {
  if (!types.isNativeError(error)) return false;
  try {
    const stack = String(error.stack);
    return MADE_AT_LOAD.test(stack.slice(stack.search(/\n\s+at /) + 1));
  } catch {
    // Its own `stack` getter threw.
    return false;
  }
}
