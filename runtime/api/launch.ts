import { checkOptions } from "../base/argument-checks.js";
import { systemClock } from "../base/clock.js";
import { type Duration, toMilliseconds } from "../base/duration.js";
import { contexts } from "../engine/async-context.js";
import { refuseInQuery } from "../engine/current-context.js";
import { CallStack } from "../engine/detection/call-stack.js";
import { PerdureError } from "../base/errors.js";
import { limits } from "../base/limits.js";
import { type LaunchOptions, resolveSettings, type Settings } from "../config/settings.js";
import { areAlike } from "../config/same-options.js";
import { singleton } from "../base/process-singletons.js";
import { openDatabase } from "../store/store.js";
import { registry } from "../process/workflows/registry.js";
import { keepListeningToSignals } from "../process/signal-exit-workaround.js";
import { checkProgram } from "../process/workflows/uncompiled/warning.js";
import { shutDown } from "../process/store-retrier.js";
import { Runtime, withStore } from "../worker/runtime.js";

const SHUTDOWN_TIMEOUT = 10_000;

interface Life {
  opening: Promise<Runtime>;
  runtime?: Runtime;
  /** `launch` was called, so the process keeps working until `shutdown`. */
  explicit: boolean;
  /** What it was given. */
  options?: LaunchOptions;
  /** The test kit has launched it. */
  isTest?: boolean;
  ending?: Promise<void>;
  beforeExit: () => void;
}

interface State {
  life?: Life;
  shutDown?: boolean;
  opener?: Opener;
  /** What `launch` is going to be given. */
  announced?: LaunchOptions;
}

const state = singleton("lifecycle", (): State => ({}));

/**
 * Opens the store, recovers its runs, and keeps this process working until `shutdown`. Without it, the first call of
 * a workflow or of the API does the same with the default settings, and lets the process exit once it is idle.
 *
 * Runs go on at once, so call it only when everything that their workflows and steps use is set up.
 */
export async function launch(options?: LaunchOptions): Promise<void> {
  const running = state.life?.ending ? undefined : state.life;
  // As when a dev server evaluates the module that launches once more.
  const isRepeated = running?.options !== undefined && options !== undefined && areAlike(running.options, options);
  await launchWith(isRepeated ? undefined : options, state.opener ?? connect);
}

/** For a framework that launches late in its start-up. A call that comes before that launches with these options. */
export function announceLaunch(options: LaunchOptions | undefined): void {
  state.announced = options;
  state.shutDown = false;
}

export function isUnderTestKit(): boolean {
  return state.life?.isTest === true && !state.life.ending;
}

/** Makes the process's runtime, for the CLI and the test kit, which choose their own database and clock. */
export type Opener = (settings: Settings) => Promise<Runtime>;

/** Every later launch goes through this, whether a module that the CLI loads calls `launch` or only uses the API. */
export function openWith(opener: Opener): void {
  state.opener = opener;
}

export async function launchWith(options: LaunchOptions | undefined, opener: Opener, isTest = false): Promise<Runtime> {
  refuseInRun("launch");
  checkProgram(() => new CallStack().files);
  if (state.life?.ending) await state.life.ending;
  if (state.life && options !== undefined) {
    throw new PerdureError(
      "CONFLICT",
      `launch() was given options, but perdure is running already${state.life.explicit ? "" : ", with its defaults"}. ` +
        "Call launch() once, before any workflow or other call, or call shutdown() first.",
    );
  }
  const life = state.life ?? begin(options, opener);
  life.isTest ||= isTest;
  state.shutDown = false;
  const first = !life.explicit;
  life.explicit = true;
  const runtime = await life.opening;
  if (first && runtime.worker) runtime.keepAlive.add();
  return runtime;
}

/**
 * Stops working and closes the store. Steps in flight get `timeout` (10 seconds) to finish; the runs then pass to other
 * workers, with no attempt and no recovery used up. Calls that are still waiting reject with the code `SHUT_DOWN`.
 */
export async function shutdown(options?: { timeout?: Duration }): Promise<void> {
  refuseInRun("shutdown");
  checkOptions(options, ["timeout"], "the options of shutdown()");
  const timeout = toMilliseconds(options?.timeout ?? SHUTDOWN_TIMEOUT, "timeout in the options of shutdown()");
  state.announced = undefined;
  if (!state.life) return;
  state.shutDown = true;
  keepListeningToSignals();
  await end(state.life, timeout);
}

/** Calls `work` with the runtime that the calling code belongs to, and keeps the process alive until it is done. */
export function withRuntime<T>(work: (runtime: Runtime) => Promise<T>): Promise<T> {
  refuseInQuery("a workflow or the store");
  const { life } = state;
  const own = contexts.getStore()?.runtime;
  const runtime = own ? withStore(own) : life?.ending ? undefined : life?.runtime;
  const held = (ready: Runtime): Promise<T> => ready.keepAlive.during(work(ready));
  return runtime ? held(runtime) : open().then(held);
}

async function open(): Promise<Runtime> {
  // While steps finish, a call from outside is still served: the store is open, and other workers take new runs.
  if (state.shutDown && state.life?.runtime) return state.life.runtime;
  if (state.life?.ending) await state.life.ending;
  if (state.shutDown) throw shutDown();
  return (state.life ?? begin(undefined, state.opener ?? connect)).opening;
}

async function connect(settings: Settings): Promise<Runtime> {
  for (const notice of settings.notices) settings.logger.warn(notice);
  const database = await openDatabase(settings.database, { schema: settings.schema, migrate: true }, systemClock);
  return Runtime.on(database, settings, registry, systemClock);
}

function begin(given: LaunchOptions | undefined, opener: Opener): Life {
  const options = given ?? state.announced;
  const settings = resolveSettings(options);
  Object.assign(limits, settings.limits);
  const life: Life = {
    opening: contexts.run(undefined, opener, settings),
    explicit: false,
    options: options && { ...options },
    beforeExit: () => void (life.explicit || end(life, 0)),
  };
  life.opening.then(
    (runtime) => {
      life.runtime = runtime;
      if (!life.ending) process.once("beforeExit", life.beforeExit);
    },
    // The next call tries again, but never with the defaults in place of what launch() was given.
    () => {
      state.life = undefined;
      state.shutDown ||= life.explicit;
    },
  );
  return (state.life = life);
}

function end(life: Life, timeout: number): Promise<void> {
  process.off("beforeExit", life.beforeExit);
  life.ending ??= life.opening
    .then(
      (runtime) => runtime.end(timeout),
      () => {},
    )
    .finally(() => {
      if (state.life === life) state.life = undefined;
    });
  return life.ending;
}

function refuseInRun(call: string): void {
  if (contexts.getStore()?.role !== "workflow") return;
  throw new PerdureError(
    "WRONG_CONTEXT",
    `${call}() was called in a workflow. Call it where the program starts or ends.`,
  );
}
