import { AsyncLocalStorage } from "node:async_hooks";
import { singleton } from "../base/process-singletons.js";

/** Whose code is running: a workflow's (an `Execution`), a step's (an `Attempt`), or that of a caller from outside. */
export interface Context {
  readonly role: "workflow" | "step" | "outside";
  /** Undefined stands for the process's own runtime. */
  readonly runtime: object | undefined;
}

export const contexts = singleton("contexts", () => new AsyncLocalStorage<Context | undefined>());
