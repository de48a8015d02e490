// In `pay().catch(refund)`, nothing on the stack of `refund` says that it handles a failure. So while turns are being
// taken, `catch` and `finally` note when they call a workflow's callback.
import { singleton } from "../../base/process-singletons.js";
import { workflowCode } from "../globals/calling-workflow.js";

type Method = (this: unknown, callback: unknown) => unknown;

const calls = singleton("cleanup callbacks", () => ({ open: 0 }));
const standIns = new WeakMap<Method, Method>();

/** Whether the code that is running was called by `.catch(…)` or `.finally(…)`, and has not awaited anything since. */
export function isInCleanupCallback(): boolean {
  return calls.open > 0;
}

function noting(callback: (...args: unknown[]) => unknown): (...args: unknown[]) => unknown {
  return (...args) => {
    calls.open++;
    try {
      return callback(...args);
    } finally {
      calls.open--;
    }
  };
}

function standInFor(real: Method): Method {
  let standIn = standIns.get(real);
  if (standIn) return standIn;
  standIn = function (callback) {
    return real.call(this, typeof callback === "function" && workflowCode() ? noting(callback as never) : callback);
  };
  standIns.set(real, standIn);
  return standIn;
}

/** Returns what undoes it. */
export function lendHandlers(): () => void {
  const prototype = Promise.prototype as unknown as Record<"catch" | "finally", Method>;
  const { catch: realCatch, finally: realFinally } = prototype;
  Reflect.set(prototype, "catch", standInFor(realCatch));
  Reflect.set(prototype, "finally", standInFor(realFinally));
  return () => {
    Reflect.set(prototype, "catch", realCatch);
    Reflect.set(prototype, "finally", realFinally);
  };
}
