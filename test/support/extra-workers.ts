import type { LaunchOptions } from "perdure";
import { onTestFinished } from "vitest";
import { systemClock } from "../../runtime/base/clock.js";
import { resolveSettings } from "../../runtime/config/settings.js";
import { openDatabase } from "../../runtime/store/store.js";
import { registry } from "../../runtime/process/workflows/registry.js";
import { Runtime } from "../../runtime/worker/runtime.js";
import type { TestStore } from "./stores.js";

/** One more worker in this process, with its own connections and lease. `halt()` stops it as a crash would. */
export async function addWorker(store: TestStore, options: LaunchOptions = {}) {
  const log = (message: string) => void store.logs.push(message);
  const logger = { debug() {}, info() {}, warn: log, error: log };
  const settings = resolveSettings({ database: store.database, schema: store.schema, logger, ...options });
  const database = await openDatabase(store.database, { schema: store.schema, migrate: true }, systemClock);
  const runtime = await Runtime.on(database, settings, registry, systemClock);
  onTestFinished(() => (runtime.retrier.closed ? undefined : runtime.halt()));
  return runtime;
}

export function addWorkers(store: TestStore, count: number, options: LaunchOptions = {}) {
  return Promise.all(range(count).map(() => addWorker(store, options)));
}

export function range(length: number) {
  return Array.from({ length }, (_, index) => index);
}
