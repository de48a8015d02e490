import { checkInteger, checkName, checkOptions } from "../../base/argument-checks.js";
import type { RunRecord } from "../../store/runs/run-list.js";
import type { Store } from "../../store/store.js";
import { unknownRun } from "../../process/message-sender.js";
import { callStore, promising } from "../store-calls.js";
import { checkPage, checkSelection } from "./filter-checks.js";
import type { HistoryEvent, OperationInfo, RunFilter, RunInfo, JournalRange } from "./info-types.js";
import {
  describeEntry,
  describeEvent,
  describePending,
  describeRun,
  type Rendering,
  waitingOf,
} from "./records-to-info.js";

export const ENTRIES_PER_READ = 1000;

/** How payloads are shown. One that is larger than its bound, in bytes, is not read: its size stands in for it. */
export interface View {
  rendering: Rendering;
  listBytes: number;
  runBytes: number;
  entryBytes: number;
}

export function listRuns(view: View, filter: RunFilter | undefined): Promise<RunInfo[]> {
  return promising(() => {
    const selection = checkSelection(filter);
    const page = checkPage(filter);
    return callStore("runs.list", async ({ runtime: { store, clock }, retry }) => {
      const records = await retry(() => store.runList.list(selection(clock.now()), page, view.listBytes));
      return records.map((run) => describeRun(run, view.rendering));
    });
  });
}

export function readRun(view: View, id: string): Promise<RunInfo | undefined> {
  return promising(() => {
    checkName(id, "The id given to runs.get()");
    return callStore("runs.get", async ({ runtime, retry }) => {
      const run = await retry(() => runtime.store.runList.get(id, view.runBytes));
      return run && describeRun(run, view.rendering);
    });
  });
}

export function readSteps(view: View, id: string, options: JournalRange | undefined): Promise<OperationInfo[]> {
  return promising(() => {
    const what = "the options of runs.steps()";
    checkName(id, "The id given to runs.steps()");
    checkOptions(options, ["from", "limit"], what);
    const from = checkInteger(options?.from ?? 0, `from in ${what}`, 0);
    const end = options?.limit === undefined ? Infinity : from + checkInteger(options.limit, `limit in ${what}`, 1);
    return callStore("runs.steps", async ({ runtime: { store }, retry }) => {
      const run = await retry(() => store.runList.get(id, 0));
      if (!run) throw unknownRun(id);
      const steps: OperationInfo[] = [];
      for (let seq = from; seq < Math.min(end, run.length); seq += ENTRIES_PER_READ) {
        const to = Math.min(end, run.length, seq + ENTRIES_PER_READ);
        steps.push(...(await retry(() => recorded(store, view, id, seq, to))));
      }
      if (end >= run.length) steps.push(...(await retry(() => pending(store, view, run))));
      return steps;
    });
  });
}

export function readHistory(view: View, id: string): Promise<HistoryEvent[]> {
  return promising(() => {
    checkName(id, "The id given to runs.history()");
    return callStore("runs.history", async ({ runtime: { store }, retry }) => {
      const events = await retry(() => store.runDetails.history(id));
      if (events.length === 0 && !(await retry(() => store.journals.status(id)))) throw unknownRun(id);
      return events.map((event) => describeEvent(event, view.rendering));
    });
  });
}

export async function recorded(
  { runDetails }: Store,
  view: View,
  id: string,
  from: number,
  to: number,
): Promise<OperationInfo[]> {
  const entries = await runDetails.entries(id, from, to, view.entryBytes);
  const retried = entries.filter((entry) => entry.ok && entry.attempts > 1).map((entry) => entry.operation);
  const notes = await runDetails.attempts(id, retried);
  return entries.map((entry) => describeEntry(entry, notes.get(entry.operation), view.rendering));
}

export async function pending({ runDetails }: Store, view: View, run: RunRecord): Promise<OperationInfo[]> {
  const operations = waitingOf(run)?.operations ?? [];
  const steps = operations.filter(({ kind }) => kind === "step" || kind === "transaction").map(({ id }) => id);
  const notes = await runDetails.attempts(run.id, steps);
  return operations.map((operation) => describePending(operation, notes.get(operation.id), view.rendering));
}
