// For the CLI and the dashboard, which have none of the user's classes. Not part of the public API.
import type { Counts } from "../../store/runs/run-list.js";
import type { WorkerRecord } from "../../store/dispatch/workers.js";
import type { WorkflowRecord } from "../../store/dispatch/workflow-settings.js";
import { callStore, promising } from "../store-calls.js";
import { checkSelection } from "./filter-checks.js";
import type {
  HistoryEvent,
  JournalRange,
  OperationInfo,
  RunChange,
  RunFilter,
  RunInfo,
  WatchOptions,
} from "./info-types.js";
import { type Inbox, readInbox } from "./read-inbox.js";
import { listRuns, readHistory, readRun, readSteps, type View } from "./read-runs.js";
import { watchRun } from "./watch-run.js";
import { listSchedules, type ScheduleInfo } from "../schedules.js";

const KIB = 1024;

/** With `maxBytes`, a larger payload is not read, and shows as "[123456 bytes]". */
function previews(maxBytes?: number): View {
  return {
    rendering: "previews",
    listBytes: maxBytes ?? 16 * KIB,
    runBytes: maxBytes ?? Number.MAX_SAFE_INTEGER,
    entryBytes: maxBytes ?? 64 * KIB,
  };
}

/** The reads of `runs`, with every payload as JSON for people. Times are still dates. */
export const inspect = {
  list(filter?: RunFilter, maxBytes?: number): Promise<RunInfo[]> {
    return listRuns(previews(maxBytes), filter);
  },

  get(id: string, maxBytes?: number): Promise<RunInfo | undefined> {
    return readRun(previews(maxBytes), id);
  },

  /** Page with `from` and `limit`; the run's `entries` says how many there are. */
  steps(id: string, options?: JournalRange, maxBytes?: number): Promise<OperationInfo[]> {
    return readSteps(previews(maxBytes), id, options);
  },

  history(id: string): Promise<HistoryEvent[]> {
    return readHistory(previews(), id);
  },

  inbox(id: string): Promise<Inbox> {
    return readInbox(previews(), id);
  },

  watch(id: string, options?: WatchOptions, maxBytes?: number): AsyncGenerator<RunChange, void> {
    return watchRun(previews(maxBytes), id, options);
  },

  /** By status, whatever the filter says of status and paging. A count that is not `exact` means "at least". */
  counts(filter?: RunFilter): Promise<Counts> {
    return promising(() => {
      const selection = checkSelection(filter);
      return callStore("counts", ({ runtime: { store, clock }, retry }) =>
        retry(() => store.runList.count(selection(clock.now()))),
      );
    });
  },

  holdersAhead(id: string): Promise<string[]> {
    return callStore("holders", ({ runtime, retry }) => retry(() => runtime.store.queues.holdersAhead(id)));
  },

  schedules(): Promise<ScheduleInfo[]> {
    return listSchedules("previews");
  },

  workers(): Promise<WorkerRecord[]> {
    return callStore("workers", async ({ runtime, retry }) =>
      (await retry(() => runtime.store.workers.list())).map((one) => ({ ...one, holdsLock: Boolean(one.holdsLock) })),
    );
  },

  workflows(): Promise<WorkflowRecord[]> {
    return callStore("workflows", async ({ runtime, retry }) =>
      (await retry(() => runtime.store.workflows.list())).map((one) => ({ ...one })),
    );
  },
};
