// `start(service.method.bind(service))`. A bound function hides what it was made of, so a workflow has a `bind` of its
// own, which keeps a note.
import { singleton } from "../../base/process-singletons.js";
import type { AnyFunction } from "./definition.js";

export interface Bound {
  fn: AnyFunction;
  self: unknown;
  /** How many arguments are bound too. */
  args: number;
}

const notes = singleton("boundWorkflows", () => new WeakMap<object, Bound>());

function bind(this: AnyFunction, self: unknown, ...args: unknown[]): AnyFunction {
  const bound = Function.prototype.bind.call(this, self, ...args) as AnyFunction;
  const inner = notes.get(this) ?? { fn: this, self, args: 0 };
  notes.set(bound, { ...inner, args: inner.args + args.length });
  recordBinds(bound);
  return bound;
}

export function recordBinds(fn: AnyFunction): void {
  Reflect.defineProperty(fn, "bind", { value: bind, configurable: true, writable: true });
}

export function boundTo(fn: unknown): Bound | undefined {
  return notes.get(fn as object);
}
