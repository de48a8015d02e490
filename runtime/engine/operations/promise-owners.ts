// A promise that is kept at a module's top level, as by a memoised step, gives a later run a value that is in another
// run's journal. After a restart it is gone. These know which run made a promise, so that its use by another is caught.
import { singleton } from "../../base/process-singletons.js";
import { type PromiseMaker, workflowCode } from "../globals/calling-workflow.js";

/**
 * The promise of a task. `await` and `then` both read a promise's constructor, in a helper or a library too. This one
 * answers `Promise`, so they treat it as a plain one, tick for tick.
 */
export const TaskPromise = singleton("TaskPromise", () => {
  class TaskPromise extends Promise<unknown> {
    readonly #maker: PromiseMaker;

    constructor(executor: ConstructorParameters<typeof Promise<unknown>>[0], maker: PromiseMaker) {
      super(executor);
      this.#maker = maker;
    }

    static {
      Object.defineProperty(this.prototype, "constructor", {
        get(this: object) {
          if (#maker in this) workflowCode()?.uses(this.#maker);
          return Promise;
        },
      });
    }
  }
  return TaskPromise as new (...args: ConstructorParameters<typeof TaskPromise>) => Promise<unknown>;
});

/** Other promises that a workflow has awaited for more than one turn, and which so depend on its operations. */
export const derivedPromises = singleton("derivedPromises", () => new WeakMap<object, PromiseMaker>());
