import { launchWith, shutdown } from "../api/launch.js";
import { systemClock } from "../base/clock.js";
import { PerdureError } from "../base/errors.js";
import { type LaunchOptions, resolveSettings, type Settings } from "../config/settings.js";
import { openDatabase } from "../store/store.js";
import { registry } from "../process/workflows/registry.js";
import { Runtime } from "../worker/runtime.js";
import type { StoreFlags } from "./flags.js";
import { note } from "./output.js";
import { keepListeningToSignals } from "../process/signal-exit-workaround.js";

/** The settings that flags have given, checked. They win over all others, a loaded module's too. */
export function overrides(flags: LaunchOptions): Partial<Settings> {
  try {
    const settings = resolveSettings(flags);
    const given: (keyof Settings)[] = (Object.keys(flags) as (keyof LaunchOptions)[]).filter(
      (key) => flags[key] !== undefined,
    );
    if (given.includes("database")) given.push("notices");
    return Object.fromEntries(given.map((key) => [key, settings[key]]));
  } catch (error) {
    if (!(error instanceof PerdureError)) throw error;
    const flag = (_: string, key: string): string => `--${key.replace(/[A-Z]/g, "-$&").toLowerCase()}`;
    throw new PerdureError(error.code, error.message.replace(/(\w+) in the options of launch\(\)/, flag));
  }
}

export function settingsOf({ database, schema }: StoreFlags): Settings {
  return { ...resolveSettings(undefined), ...overrides({ database, schema }) };
}

/** Says why the store may not be the one that was meant. */
export function announceStore({ notices }: Settings): void {
  for (const notice of notices.splice(0)) note(notice);
}

export async function open(settings: Settings, migrate: boolean): Promise<Runtime> {
  announceStore(settings);
  const database = await openDatabase(settings.database, { schema: settings.schema, migrate }, systemClock);
  return Runtime.on(database, settings, registry, systemClock);
}

/** Does the work as a client. Unless `create` is set, the store must exist, and its tables are left as they are. */
export async function asClient<T>(
  { database, schema }: StoreFlags,
  work: (runtime: Runtime) => Promise<T>,
  { create = false } = {},
): Promise<T> {
  const given = overrides({ database, schema, worker: false });
  const runtime = await launchWith(undefined, (settings) => open({ ...settings, ...given }, create));
  try {
    return await runtime.keepAlive.during(work(runtime));
  } finally {
    await shutdown();
  }
}

/** Resolves at the first SIGINT or SIGTERM. The second has its usual effect. */
export function interruption(): Promise<void> {
  return new Promise((resolve) => {
    const heard = (): void => {
      process.off("SIGINT", heard).off("SIGTERM", heard);
      keepListeningToSignals();
      resolve();
    };
    process.on("SIGINT", heard).on("SIGTERM", heard);
  });
}
