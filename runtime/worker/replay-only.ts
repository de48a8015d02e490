import type { Clock } from "../base/clock.js";
import { currentExecution } from "../engine/current-context.js";
import type { Execution } from "../engine/execution.js";
import type { Host, Replayed } from "../engine/host-interface.js";
import type { Operation } from "../engine/operations/operation.js";
import type { Settings } from "../config/settings.js";
import type { ClaimedRun, Departure, ReplayEntry } from "../store/records.js";
import { beginExecution } from "./begin-execution.js";
import type { Definition } from "../process/workflows/definition.js";
import type { Registry } from "../process/workflows/registry.js";

/** The loaded code, and what it would run with. */
export interface Code {
  settings: Settings;
  registry: Registry;
  clock: Clock;
}

/** Gives a page of the journal, from this entry on. */
export type Journal = (seq: number) => Promise<ReplayEntry[]>;

export interface ReplayOptions extends Partial<Pick<Host, "asked" | "warn" | "replayAside" | "mayRetry">> {
  definition?: Definition;
}

/** Replays a journal to its end, or as far as it fits. No step is executed, and nothing is written. */
export function replayOnly(
  code: Code,
  run: ClaimedRun,
  journal: Journal,
  { definition, ...hooks }: ReplayOptions,
): Promise<{ execution: Execution; departure: Departure | undefined }> {
  const { settings, clock } = code;
  const unreachable = (): never => {
    throw new Error("A replay went on past the end of its journal.");
  };
  return new Promise((resolve, reject) => {
    const host: Host = {
      replayOnly: true,
      // It has no store, so nothing that the workflow calls can write.
      runtime: { settings, clock, mocks: new Map() },
      clock,
      logger: settings.logger,
      lease: Infinity,
      suspendAfter: Infinity,
      stallMark: "",
      build: buildOf(code),
      commit: (outbox) =>
        clock.soon(() => {
          outbox.take();
          outbox.acknowledge(true);
        }),
      readJournal(_runId, seq) {
        const page = journal(seq);
        // The engine would take an outage for a gap in the journal.
        page.catch(reject);
        return page;
      },
      watch: unreachable,
      cancelChildren: unreachable,
      warn() {},
      mayRetry: () => false,
      retryStalled() {},
      departed: (_run, departure) => resolve({ execution, departure }),
      ...hooks,
    };
    const execution = beginExecution(run, host, code, clock.now(), definition);
  });
}

export function buildOf({ settings, registry }: Pick<Code, "settings" | "registry">): string {
  return `${registry.loaded.version} ${settings.appVersion?.slice(0, 200) ?? ""}`;
}

/** For `Host.replayAside`. */
export async function replayAside(
  code: Code,
  run: ClaimedRun,
  journal: Journal,
  keep: ReadonlySet<string>,
): Promise<Replayed | undefined> {
  const operations = new Map<string, Operation>();
  const asked = (operation: Operation): void =>
    void (keep.has(operation.id) && operations.set(operation.id, operation));
  try {
    const { execution, departure } = await replayQuietly(code, run, journal, { asked });
    for (const [id, operation] of execution.state.pending) operations.set(id, operation);
    if (departure?.kind !== "hand-back") return undefined;
    return { operations, repeats: execution.lateCalls.repeats, cleanupFunctions: execution.cleanup.functions };
  } catch {
    return undefined;
  }
}

/** Replays a run for the state that it comes to. Whatever there is to catch or to print is for the run's own execution. */
export async function replayQuietly(
  code: Code,
  run: ClaimedRun,
  journal: Journal,
  options: ReplayOptions,
): ReturnType<typeof replayOnly> {
  const own = code.registry.loaded.workflows.get(run.workflow);
  const definition =
    own && (Object.assign(Object.create(own), { settings: { ...own.settings, strict: false } }) as Definition);
  if (definition) definition.enter = own!.enter.bind(own);
  const unmute = muteConsole();
  try {
    return await replayOnly(code, { ...run, interrupted: false }, journal, { ...options, definition });
  } finally {
    unmute();
  }
}

const METHODS = ["log", "info", "debug", "warn", "error", "table", "dir", "trace"] as const;
let muted: { users: number; undo: () => void } | undefined;

/** Nobody has asked for this replay, so what its code prints is not shown. Other code prints as usual. */
function muteConsole(): () => void {
  if (!muted) {
    const real = METHODS.map((name) => console[name] as (...args: unknown[]) => void);
    const quiet = real.map((print) => (...args: unknown[]): void => {
      if (!currentExecution()?.host.replayOnly) print.apply(console, args);
    });
    METHODS.forEach((name, index) => Reflect.set(console, name, quiet[index]));
    const undo = (): void =>
      METHODS.forEach((name, index) => console[name] === quiet[index] && Reflect.set(console, name, real[index]));
    muted = { users: 0, undo };
  }
  muted.users++;
  return () => {
    if (--muted!.users > 0) return;
    muted!.undo();
    muted = undefined;
  };
}
