import { AsyncResource } from "node:async_hooks";
import { setImmediate } from "node:timers";

const atLoad = new AsyncResource("perdure");

// perdure may be loaded in the middle of a request. Under Next.js, every step's `fetch` would then be answered from that
// request's cache, for good. Node keeps each store under a symbol of the resource, or from version 24 all under one.
for (const symbol of Object.getOwnPropertySymbols(atLoad)) {
  if (symbol.description === "kResourceStore" || symbol.description === "context_frame")
    Reflect.set(atLoad, symbol, undefined);
}

/**
 * `setImmediate`, without the caller's async context. Work that is done for all runs together begins here, so that one
 * request's `AsyncLocalStorage` (its user, its trace) never reaches another request's steps.
 */
export function setImmediateInEmptyContext(callback: () => void): void {
  atLoad.runInAsyncScope(setImmediate, undefined, callback);
}

/** Runs `work` in an async context of its own, so that what it enters with `enterWith` stays there. */
export function inEmptyContext<T>(work: () => T): T {
  return atLoad.runInAsyncScope(() => new AsyncResource("perdure.run")).runInAsyncScope(work);
}
