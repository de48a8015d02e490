// A library that is given a time limit makes an `AbortSignal.timeout` of it. With a real timer, that would abort in one
// execution and not in the next, and the code that it sets off would run out of turn. So in a turn it is a `sleep`.
import { CallStack } from "../detection/call-stack.js";
import { workflowCode } from "./calling-workflow.js";

/** For good: it is seldom called, and a loan would cost every slice of turns. */
export function wrapTimeoutSignals(): void {
  const real = AbortSignal.timeout;
  Reflect.set(AbortSignal, "timeout", function timeout(this: unknown, delay: number): AbortSignal {
    const code = workflowCode();
    const durable = code?.hasTurn && code.run.rules >= 2 && Number.isInteger(delay) && delay >= 0;
    if (!durable || new CallStack().isBackground) return real.call(this, delay);
    const controller = new AbortController();
    code.sleep("AbortSignal.timeout", code.state.now() + delay).then(
      () => controller.abort(new DOMException("The operation was aborted due to timeout", "TimeoutError")),
      // A stop reaches the code through what it awaits.
      () => {},
    );
    return controller.signal;
  });
}
