import { AsyncLocalStorage } from "node:async_hooks";
import type { Clock } from "../base/clock.js";
import { singleton } from "../base/process-singletons.js";
import type { Settings } from "../config/settings.js";

/** The part of a `Runtime` that the API may use in any run, also in a replay that has no store. */
export interface RuntimeBasics {
  readonly settings: Settings;
  readonly clock: Clock;
  /** Stand-ins for the bodies of steps, by name. Only the test kit sets any. */
  readonly mocks: ReadonlyMap<string, (...args: never[]) => unknown>;
}

/** Whose code is running: a workflow's (an `Execution`), a step's (an `Attempt`), a query's, or that of a caller from outside. */
export interface Context {
  readonly role: "workflow" | "step" | "query" | "outside";
  /** Undefined stands for the process's own runtime. */
  readonly runtime: RuntimeBasics | undefined;
}

export const contexts = singleton("contexts", () => new AsyncLocalStorage<Context | undefined>());
