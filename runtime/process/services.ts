import type { RuntimeBasics } from "../engine/async-context.js";
import type { Store } from "../store/store.js";
import type { Committer } from "./committer.js";
import type { HintBus } from "./hints.js";
import type { KeepAlive } from "./keep-alive.js";
import type { Registry } from "./workflows/registry.js";
import type { Retrier } from "./store-retrier.js";
import type { StoreClock } from "./store-clock.js";
import type { WaitPoller } from "./wait-poller.js";

/** What every process has, whether it executes runs or is only a client. */
export interface Services extends RuntimeBasics {
  readonly store: Store;
  readonly registry: Registry;
  readonly clock: StoreClock;
  readonly keepAlive: KeepAlive;
  readonly retrier: Retrier;
  readonly hintBus: HintBus;
  readonly waitPoller: WaitPoller;
  readonly committer: Committer;
}

export function appVersionOf({ settings, registry }: Services): string {
  return settings.appVersion ?? registry.loaded.version;
}
