import { hadClass } from "../../codec/errors/error-classes.js";
import { singleton } from "../../base/process-singletons.js";
import { workflowCode } from "./calling-workflow.js";

const ordinary = Function.prototype[Symbol.hasInstance];

/**
 * An error from a journal knows only the names of its classes. The compiler makes `instanceof` compare those in the
 * files that it touches; this does so in all others, for every class that extends `Error`. It is put in place when the
 * first such error is read, and answers as before for any other value.
 */
export function widenInstanceOf(): void {
  singleton("globals.instanceof", () =>
    Reflect.defineProperty(Error, Symbol.hasInstance, {
      configurable: true,
      writable: true,
      value(this: unknown, value: unknown): boolean {
        // A run that began under the first rules took the other branch, and must take it again.
        return (
          ordinary.call(this, value) || (this !== Error && workflowCode()?.run.rules !== 1 && hadClass(value, this))
        );
      },
    }),
  );
}
