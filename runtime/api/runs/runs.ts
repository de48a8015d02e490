import { cancel } from "./run-handle.js";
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
import { deleteRuns, exportRun, fork, importRun, recover, resume, setDelay } from "./repair-runs.js";
import { watchRun } from "./watch-run.js";

const VALUES: View = {
  rendering: "values",
  listBytes: 64 * 1024,
  runBytes: Number.MAX_SAFE_INTEGER,
  entryBytes: Number.MAX_SAFE_INTEGER,
};

/** Finding, inspecting and repairing runs. */
export const runs = {
  /** One page of runs, newest first. A value of more than 64 KiB is left out: see `previewed`. */
  list(filter?: RunFilter): Promise<RunInfo[]> {
    return listRuns(VALUES, filter);
  },

  /** Undefined if there is no such run. */
  get<Result = unknown>(id: string): Promise<RunInfo<Result> | undefined> {
    return readRun(VALUES, id) as Promise<RunInfo<Result> | undefined>;
  },

  /** A run's operations in the order in which they settled, and then those that are pending. */
  steps(id: string, options?: JournalRange): Promise<OperationInfo[]> {
    return readSteps(VALUES, id, options);
  },

  /** A run's interruptions, recoveries, stalls, cancellations and resumes, oldest first. */
  history(id: string): Promise<HistoryEvent[]> {
    return readHistory(VALUES, id);
  },

  /** A run's live hooks, and the messages, hook values and requests that it has not received. */
  inbox(id: string): Promise<Inbox> {
    return readInbox(VALUES, id);
  },

  /** What a run has done so far, and then each change, from any process, until the run ends. Not for workflows. */
  watch(id: string, options?: WatchOptions): AsyncGenerator<RunChange, void> {
    return watchRun(VALUES, id, options);
  },

  cancel,
  resume,
  fork,
  delete: deleteRuns,
  setDelay,
  recover,
  export: exportRun,
  import: importRun,
};
