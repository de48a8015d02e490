// A step has the async context of its call, so it reads what the workflow has put in an `AsyncLocalStorage` too.
import type { AsyncResource } from "node:async_hooks";
import { types } from "node:util";

/**
 * The stores of an async context that are plain objects or Maps. An instance is a tracer's, an ORM's or our own.
 * Node has no list of them. It keeps each under a symbol of the resource, or from version 24 all in one Map there.
 */
export function storesOf(scope: AsyncResource): object[] | undefined {
  let stores: object[] | undefined;
  for (const symbol of Object.getOwnPropertySymbols(scope)) {
    const held = (scope as unknown as Record<symbol, unknown>)[symbol];
    if (typeof held !== "object" || held === null) continue;
    if (symbol.description === "kResourceStore" && isData(held)) (stores ??= []).push(held);
    else if (symbol.description === "context_frame" && types.isMap(held))
      for (const store of held.values()) if (isData(store)) (stores ??= []).push(store);
  }
  return stores;
}

function isData(store: unknown): store is object {
  if (typeof store !== "object" || store === null) return false;
  const prototype: unknown = Object.getPrototypeOf(store);
  return prototype === Object.prototype || prototype === null || prototype === Map.prototype;
}
