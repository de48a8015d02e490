import type { Frame } from "../detection/call-stack.js";
import type { Operation } from "../operations/operation.js";
import { cleanupDepth } from "./catch-block-scanner.js";

/**
 * Follows clean-up into the functions that it calls. After its first `await`, a function's stack no longer shows who
 * called it, unless that caller awaits it:
 *
 *     pay().catch(() => undoBoth())        undo("a") has the frames [undo, undoBoth, the callback]
 *                                          undo("b") has only       [undo, undoBoth]
 *
 * So each call of clean-up notes the functions inside that clean-up. A call in the turn that its outcome begins is
 * clean-up too, if the function that went on in that turn is one of them.
 */
export class CleanupFunctions {
  /** Those of the call whose outcome began this turn. */
  resumed: ReadonlySet<string> | undefined;
  /** Those that have made other calls. Called again from a `catch`, such a one is a retry, which a stop must not wait for. */
  private working: Set<string> | undefined;

  /** Sets `inCleanupOf`. Without `traced`, earlier calls have no stacks, and no source is read. */
  note(operation: Operation, traced: boolean): void {
    if (!operation.stack || !(traced || this.resumed || operation.inCleanupCallback)) return;
    const functions = operation.stack.frames.map(functionOf);
    const running = functions.filter((_, depth) => !operation.stack!.frames[depth]!.waiting);
    if (this.resumed?.has(running.at(-1)!)) {
      operation.inCleanupOf = new Set([...this.resumed, ...running]);
      return;
    }
    const begins = operation.inCleanupCallback && !operation.isRetry;
    const depth = begins ? running.length : traced ? cleanupDepth(operation.stack, operation.isRetry) : undefined;
    if (depth === undefined) {
      for (const one of functions) (this.working ??= new Set()).add(one);
      return;
    }
    const outside = functions.slice(depth);
    const isInside = (one: string): boolean => !outside.includes(one) && !this.working?.has(one);
    operation.inCleanupOf = new Set(functions.slice(0, depth).filter(isInside));
  }

  /** Takes over what a replay with every stack has found. */
  learn(other: CleanupFunctions): void {
    this.working = other.working;
  }
}

/** Its name and file are all that a frame says of a function. */
function functionOf({ name, file }: Frame): string {
  return `${name} ${file}`;
}
