// A queue or a limiter that runs share calls a callback in the async context of whoever freed its slot. These keep a
// callback with the run, or the step, whose text it is in.
import { AsyncResource } from "node:async_hooks";
import { contexts } from "../async-context.js";
import { currentExecution, currentStepContext } from "../current-context.js";
import { capturesOf, setCaptures } from "../inputs/captures.js";

type AnyFunction = (...args: never[]) => unknown;

/** In another run's turn, its steps would be journaled as that run's. This way they stay its own run's, which stalls. */
export function ownedByRun<F extends AnyFunction>(callback: F): F {
  const execution = currentExecution();
  if (!execution) return callback;
  const proxy = new Proxy(callback, {
    apply(target, self, args): unknown {
      const home = (currentExecution() ?? execution) === execution;
      return home ? Reflect.apply(target, self, args) : contexts.run(execution, Reflect.apply, target, self, args);
    },
  });
  setCaptures(proxy, capturesOf(callback));
  return proxy;
}

/** In another step's context, it would get that step's idempotency key and write to its streams. */
export function ownedByStep<F extends AnyFunction>(callback: F): F {
  const writer = currentStepContext();
  if (!writer) return callback;
  const scope = new AsyncResource("perdure.callback");
  let called = false;
  return new Proxy(callback, {
    apply(target, self, args): unknown {
      const context = contexts.getStore();
      const caller = currentStepContext();
      // What outlives its step and is called again and again, such as an interceptor of a client that the step
      // happened to set up, belongs to whoever calls it.
      const outlived = writer.attempt.over && (called || !caller);
      called = true;
      if (context === writer || outlived || context?.role === "workflow") return Reflect.apply(target, self, args);
      if (caller?.attempt === writer.attempt) return contexts.run(writer, Reflect.apply, target, self, args);
      return scope.runInAsyncScope(Reflect.apply, undefined, target, self, args);
    },
  });
}
