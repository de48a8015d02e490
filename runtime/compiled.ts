// The calls that compiled code makes. Code that any release emitted must keep working: add here, never change.
import "./engine/globals/wrap-on-import.js";
import { refuse } from "./api/store-calls.js";
import { attach as attachDefinition } from "./api/configure.js";
import { callWorkflow } from "./api/workflows/start.js";
import { callStep } from "./api/workflows/steps.js";
import { ownedByRun, ownedByStep } from "./engine/steps/callback-owners.js";
import { type Captures, setCaptures } from "./engine/inputs/captures.js";
import { type Combinator, combine } from "./engine/operations/promise-combinators.js";
import { currentExecution } from "./engine/current-context.js";
import { maxRetries } from "./engine/detection/finding-messages.js";
import { type AnyFunction, Definition, type Site } from "./process/workflows/definition.js";
import { noteCompiledCode } from "./process/workflows/uncompiled/warning.js";

noteCompiledCode();

/** `randomBytes(16)` in a workflow becomes `kept(randomBytes(16), "crypto.randomBytes")`: a replay gets the first value. */
export { kept } from "./api/workflows/time.js";
/** `new Date()` becomes `now()`, and `Date.now()` becomes `now().getTime()`. Outside a run these three are plain. */
export { now, random, uuid } from "./api/workflows/time.js";
/** `continueAsNew(x)` in a workflow becomes `afterRequests(() => continueAsNew(x))`. */
export { afterRequests } from "./api/workflows/in-workflow-calls.js";
/** `return { sum }`, in a workflow that handles requests, becomes `return result(() => ({ sum }))`. */
export { result } from "./api/workflows/in-workflow-calls.js";
/** `x instanceof C` becomes `instanceOf(x, C)`. */
export { instanceOf } from "./codec/index.js";

/** Stands for one function with a directive. Compiled code only passes it on. */
type Handle = object;

/** A new handle. Make one each time that the function is created, because `configure` is kept on it. */
export function define(site: Site): Handle {
  return new Definition(site);
}

/**
 * Ties the rewritten function to its handle, and returns it. A workflow can be recovered from here on: the runtime
 * calls `fn` itself, so it must be the rewritten function, whose first act is `call`. `owner` is the class or object
 * of a static method.
 */
export function attach<F extends AnyFunction>(handle: Handle, fn: F, owner?: object): F {
  return attachDefinition(handle as Definition, fn, owner);
}

/**
 * The whole body of a rewritten function, which is not async, so that it returns this very promise. `body` is async,
 * has the original parameters, and is invoked as `body.apply(self, args)`: for a step in a run, with copies of `args`.
 */
export function call(handle: Handle, self: unknown, args: ArrayLike<unknown>, body: AnyFunction): Promise<unknown> {
  const definition = handle as Definition;
  try {
    if (definition.site.kind === "step") {
      if (definition.fn && "maxRetries" in definition.fn)
        currentExecution()?.findings.raise(maxRetries(definition.site.name, definition.site.at));
      return callStep(definition.name, definition.settings, body, self, args);
    }
    if (!definition.entering) return callWorkflow(definition, self, args);
    definition.entering = false;
    return Reflect.apply(body, self, args) as Promise<unknown>;
  } catch (error) {
    return refuse(
      error,
      "child",
      () => definition.name,
      () => call(handle, self, args, body),
    );
  }
}

/** `await x` in a workflow becomes `await at(x, "file:line")`, with `true` added inside `catch` and `finally`. */
export function at<T>(value: T, location: string, cleanup = false): T {
  const execution = currentExecution();
  if (execution?.watchdog.stopped) return new Promise(() => {}) as T;
  return execution?.inTurn() ? (execution.state.awaits.at(value, location, cleanup) as T) : value;
}

/** `for await (… of x)` in a workflow becomes `for await (… of each(x, "file:line"))`. */
export function each<T>(iterable: T, location: string, cleanup = false): T {
  const source = iterable as Partial<AsyncIterable<unknown> & Iterable<unknown>> | null | undefined;
  if (!currentExecution()) return iterable;
  if (source?.[Symbol.asyncIterator]) {
    const iterator = source[Symbol.asyncIterator]!();
    const next = (): unknown => at(iterator.next(), location, cleanup);
    return { [Symbol.asyncIterator]: () => ({ next, return: iterator.return?.bind(iterator) }) } as T;
  }
  return (function* () {
    for (const value of source as Iterable<unknown>) yield at(value, location, cleanup);
  })() as T;
}

/** A callback in a workflow, `queue.add(() => …)`, becomes `queue.add(own(() => …))`, and stays its run's. */
export function own<F extends AnyFunction>(callback: F): F {
  return ownedByRun(callback);
}

/** The same for a callback in a step. */
export function ownStep<F extends AnyFunction>(callback: F): F {
  return ownedByStep(callback);
}

/** A function literal that may become a step's body, or be called by one, becomes `closure(fn, () => [ … ])`. */
export function closure<F extends AnyFunction>(fn: F, captures: Captures): F {
  if (currentExecution()) setCaptures(fn, captures);
  return fn;
}

/** Begins each round of a loop in a workflow. It throws once the run has been stopped for never yielding. */
export function loop(_location: string): void {
  currentExecution()?.watchdog.check();
}

function durable(kind: Combinator): (values: Iterable<unknown>, location: string) => Promise<unknown> {
  return (values, location) => {
    const execution = currentExecution();
    if (!execution?.inTurn()) return combine(kind, values);
    const { awaits } = execution.state;
    awaits.place(location);
    return combine(kind, values, (value) => awaits.among(value, location));
  };
}

/** `Promise.race(x)` in a workflow becomes `race(x, "file:line")`. */
export const race = durable("race");
/** The same for `Promise.any`. */
export const any = durable("any");
/** The same for `Promise.all`. */
export const all = durable("all");
/** The same for `Promise.allSettled`. */
export const allSettled = durable("allSettled");
