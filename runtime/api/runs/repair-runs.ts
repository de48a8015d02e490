import { checkBoolean, checkInteger, checkName, checkOptions, quote } from "../../base/argument-checks.js";
import { type Duration, toMilliseconds } from "../../base/duration.js";
import type { ForkRequest } from "../../store/repair/forks.js";
import { HINTS } from "../../store/records.js";
import { unknownRun } from "../../process/message-sender.js";
import { callStore, promising } from "../store-calls.js";
import { accept } from "./blocked-change-errors.js";
import { checkIds, endOf, getRun, type Run } from "./run-handle.js";
import { readSnapshot, type Snapshot, toSnapshot } from "../snapshots/snapshot-format.js";
import { checkMoment } from "../workflows/time.js";

/** How long a resume waits for runs that are still cleaning up after their cancellation. */
const STOPPING_PATIENCE = 10_000;
const LATEST_DATE = 8.64e15;

/** How `runs.resume` lets runs go on. */
export interface ResumeOptions {
  /** The queue to go on in. Default: the run's own. */
  queue?: string;
  /**
   * Lets a run that has stalled on something that perdure caught go on in spite of it, with a warning. It covers what
   * the run has stalled on so far, and does not help one whose code no longer fits its journal. A run that has ended may
   * make its `atMostOnce` steps again: those that failed or are in doubt, and those of its clean-up. Default: false.
   */
  accept?: boolean;
}

/** Where `runs.fork` branches off, and how the new run is started. */
export interface ForkOptions {
  /** The first operation to do again: its id, its name for the first of that name, or its `seq`. Default: 0, all of them. */
  from?: string | number;
  /** The fork's id. Forking the same run with the same id again gives the existing fork. Default: a new UUID. */
  id?: string;
  /** Only workers with this `appVersion` execute the fork. Default: any worker. */
  appVersion?: string;
  /** Default: the original's. */
  queue?: string;
  /** Default: the original's. */
  partition?: string;
}

/** What else `runs.delete` may remove. */
export interface DeleteOptions {
  /** Also deletes their children, and theirs. Default: false. */
  children?: boolean;
  /** Also deletes runs that are unfinished, or whose parent is. They get no chance to clean up. Default: false. */
  force?: boolean;
}

/**
 * Lets runs go on that are cancelled, failed, stalled or delayed, and gives their ids; others are left as they are.
 * The cancellation, the timeout or the failure that a run ended with is taken out of its journal. All or none.
 */
export function resume(ids: string | readonly string[], options?: ResumeOptions): Promise<string[]> {
  return promising(() => {
    const list = checkIds(ids, "runs.resume");
    checkOptions(options, ["queue", "accept"], "the options of runs.resume()");
    const queue =
      options?.queue === undefined ? undefined : checkName(options.queue, "queue in the options of runs.resume()");
    const request = { queue, accept: checkBoolean(options?.accept ?? false, "accept in the options of runs.resume()") };
    return callStore(
      "runs.resume",
      async ({ runtime: { store, clock, waitPoller, hintBus, settings }, key, retry }) => {
        const keptFailures = new Map<string, string>();
        const giveUpAt = clock.now() + STOPPING_PATIENCE;
        for (;;) {
          const verdict = await retry(() => store.resumptions.resume(list, key, { ...request, keptFailures }));
          if (verdict.blocker?.kind !== "stopping" || clock.now() >= giveUpAt) {
            hintBus.everywhere("work");
            const resumed = accept(verdict);
            if (keptFailures.size > 0) settings.logger.warn(notTriedAgain(keptFailures));
            return resumed;
          }
          await waitPoller.wait(endOf(verdict.blocker.id), giveUpAt - clock.now());
        }
      },
    );
  });
}

function notTriedAgain(keptFailures: ReadonlyMap<string, string>): string {
  const [id, operation] = [...keptFailures][0]!;
  const others = keptFailures.size > 1 ? ` The same holds for ${keptFailures.size - 1} more of these runs.` : "";
  return (
    `Run ${quote(id)} is resumed, but ${quote(operation)} is not tried again, because steps that followed its failure may have ` +
    `undone earlier ones. Unless the code has changed, the run fails again. Fork it from the first step that has to be done again.${others}`
  );
}

/** Starts a new run with the same input, and with the journal before `from`. The original is left as it is. */
export function fork<Result = unknown>(id: string, options?: ForkOptions): Promise<Run<Result>> {
  return promising(() => {
    const what = "the options of runs.fork()";
    checkOptions(options, ["from", "id", "appVersion", "queue", "partition"], what);
    const { from = 0 } = options ?? {};
    const request: Omit<ForkRequest, "id" | "key"> & { id?: string } = {
      origin: checkName(id, "The id given to runs.fork()"),
      from: typeof from === "number" ? checkInteger(from, `from in ${what}`, 0) : checkName(from, `from in ${what}`),
    };
    for (const name of ["id", "appVersion", "queue", "partition"] as const) {
      if (options?.[name] !== undefined) request[name] = checkName(options[name], `${name} in ${what}`);
    }
    return callStore("runs.fork", async ({ runtime, key, retry }) => {
      const whole = { ...request, id: request.id ?? key, key };
      accept(await retry(() => runtime.store.forks.fork(whole)));
      runtime.hintBus.everywhere("work");
      return getRun<Result>(whole.id);
    });
  });
}

/** Removes runs with all that they stored, all or none, and gives the ids removed. One that does not exist is no error. */
export function deleteRuns(ids: string | readonly string[], options?: DeleteOptions): Promise<string[]> {
  return promising(() => {
    const what = "the options of runs.delete()";
    const list = checkIds(ids, "runs.delete");
    checkOptions(options, ["children", "force"], what);
    const children = checkBoolean(options?.children ?? false, `children in ${what}`);
    const force = checkBoolean(options?.force ?? false, `force in ${what}`);
    return callStore("runs.delete", async ({ runtime, retry }) => {
      const deleted = accept(await retry(() => runtime.store.deletions.delete(list, { children, force })));
      for (const hint of HINTS) runtime.hintBus.everywhere(hint);
      if (force) await runtime.worker?.ownership.poll();
      return deleted;
    });
  });
}

/** Changes when a run that has not begun is ready: after this long from now, or at this time. */
export function setDelay(id: string, delay: Duration | Date): Promise<void> {
  return promising(() => {
    checkName(id, "The id given to runs.setDelay()");
    const moment = checkMoment(delay, "The delay given to runs.setDelay()", toMilliseconds);
    return callStore("runs.setDelay", async ({ runtime: { store, clock, hintBus }, key, retry }) => {
      const dueAt = moment instanceof Date ? moment.getTime() : Math.min(LATEST_DATE, clock.now() + moment);
      accept(await retry(() => store.resumptions.setDelay(id, key, dueAt)));
      hintBus.everywhere("work");
    });
  });
}

/**
 * Takes the runs of these workers from them now, without waiting for their leases to end, and gives the runs' ids.
 * A worker is named by its `workerId`. The calling process is never one of them.
 */
export function recover(workerIds: string | readonly string[]): Promise<string[]> {
  return promising(() => {
    const names = new Set(checkIds(workerIds, "runs.recover"));
    return callStore("runs.recover", async ({ runtime: { store, worker, hintBus }, retry }) => {
      const recovered: string[][] = [];
      for (const { id, name } of await retry(() => store.workers.list())) {
        if (id === worker?.lease.id || !(names.has(id) || names.has(name))) continue;
        const how = { reason: "was given up by runs.recover()", charged: false };
        recovered.push(await retry(() => store.workers.remove(id, how)));
      }
      for (const hint of ["work", "control"] as const) hintBus.everywhere(hint);
      return recovered.flat();
    });
  });
}

/** A run and its descendants as of one moment, as plain JSON. They go on here: cancel them if they are to move. */
export function exportRun(id: string): Promise<Snapshot> {
  return promising(() => {
    checkName(id, "The id given to runs.export()");
    return callStore("runs.export", async ({ runtime, retry }) => {
      const tree = await retry(() => runtime.store.snapshots.export(id));
      if (!tree) throw unknownRun(id);
      return toSnapshot(tree);
    });
  });
}

/** Stores the runs of a snapshot, or of its JSON text, all or none. Unfinished ones go on from where they were. */
export function importRun<Result = unknown>(snapshot: Snapshot | string): Promise<Run<Result>> {
  return promising(() => {
    const tree = readSnapshot(snapshot);
    return callStore("runs.import", async ({ runtime, key, retry }) => {
      accept(await retry(() => runtime.store.snapshots.import(tree, key)));
      runtime.hintBus.everywhere("work");
      return getRun<Result>(tree.runs[0]!.id);
    });
  });
}
