import { launch, openWith, shutdown, withRuntime } from "../../api/launch.js";
import { hidePasswords } from "../../base/hide-passwords.js";
import { registry } from "../../process/workflows/registry.js";
import { appVersionOf } from "../../process/services.js";
import { interruption, open, overrides } from "../open-store.js";
import type { StoreFlags } from "../flags.js";
import { loadModules, requireWorkflows } from "../load-modules.js";
import { warningAboutQueue } from "../unknown-names.js";
import { note } from "../output.js";
import { count } from "../text-formats.js";

interface Flags extends StoreFlags {
  queue?: string[];
  workerId?: string;
  appVersion?: string;
  shutdownTimeout?: number;
}

export async function worker(modules: string[], flags: Flags): Promise<void> {
  const { database, schema, queue, workerId, appVersion } = flags;
  const given = overrides({ database, schema, queues: queue, workerId, appVersion, worker: true });
  openWith((settings) => open({ ...settings, ...given }, true));
  const interrupted = interruption();
  try {
    await Promise.race([interrupted, begin(modules).then(() => interrupted)]);
    note("Shutting down once the steps in flight have finished. Signal again to stop at once.");
  } finally {
    await shutdown({ timeout: flags.shutdownTimeout });
  }
}

async function begin(modules: string[]): Promise<void> {
  await loadModules(modules);
  requireWorkflows(modules);
  await launch();
  await withRuntime(async (runtime) => {
    const workflows = count(registry.loaded.workflows.size, "workflow");
    const { settings, store } = runtime;
    note(
      `Worker ${settings.workerId} runs ${workflows}, version ${appVersionOf(runtime)}, on ${hidePasswords(store.database.label)}.`,
    );
    for (const queue of settings.queues ?? []) {
      const warning = await warningAboutQueue(queue);
      if (warning) note(`${warning} This worker serves it once it is defined.`);
    }
  });
}
