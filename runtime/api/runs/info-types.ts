// What `runs.list`, `get`, `steps`, `history` and `watch` take and give.
import type { Duration } from "../../base/duration.js";
import type { OperationKind, RunStatus } from "../../store/records.js";
import type { EventKind } from "../../store/runs/read-journal-and-history.js";

/** Which runs to list. A run must meet every condition that is given. */
export interface RunFilter {
  /** One status, or any of several. */
  status?: RunStatus | readonly RunStatus[];
  /** A workflow, or its name. */
  workflow?: string | ((...args: never[]) => Promise<unknown>);
  /** Runs on this queue. */
  queue?: string;
  /** Runs that this version of the application began. */
  appVersion?: string;
  /** The children of this run. With null, the runs that are nobody's child. */
  parent?: string | null;
  /** The forks of this run. */
  forkedFrom?: string;
  /** Ids that begin with exactly this text. */
  idPrefix?: string;
  /** Created at or after this time. A duration counts back from now. */
  since?: Date | Duration;
  /** Created before this time. A duration counts back from now. */
  until?: Date | Duration;
  /** Which come first, by time of creation. Default: "newest". */
  order?: "newest" | "oldest";
  /** The most to give, up to 1,000. Default: 100. */
  limit?: number;
  /** The `cursor` of the last run of the page before. */
  cursor?: string;
}

/** A run as it stands in the store. */
export interface RunInfo<Result = unknown> {
  id: string;
  workflow: string;
  /** For a method, the name of its object. */
  instance: string | undefined;
  status: RunStatus;
  /** The workflow's arguments. */
  input: unknown[];
  /** What a completed run returned. */
  result: Result | undefined;
  /** What a failed or cancelled run threw, or why a stalled one is stalled. */
  error: unknown;
  /** The fields that hold a description for people in place of the value: it is too large to list, or can't be decoded here. */
  previewed: ("input" | "result" | "error")[];
  createdAt: Date;
  /** When it was first executed. */
  startedAt: Date | undefined;
  endedAt: Date | undefined;
  /** When a delayed run starts, or a suspended one wakes at the latest. */
  dueAt: Date | undefined;
  /** When an unfinished run times out. */
  deadlineAt: Date | undefined;
  /** It has been asked to stop, and may still be cleaning up. */
  cancelRequested: boolean;
  /** Interruptions in a row with no progress. */
  recoveries: number;
  /** How many of those it is allowed. */
  maxRecoveries: number;
  /** How many entries its journal has. */
  entries: number;
  /** The `file:line` on which it waits, and the ids of up to 100 pending operations. Known once it has waited 200 ms. */
  waiting: { location: string | undefined; operations: string[] } | undefined;
  /** The `workerId` of the worker that is executing it. */
  worker: string | undefined;
  /** The id of the run that started it. */
  parent: string | undefined;
  /** The id of the run that it is a fork of. */
  forkedFrom: string | undefined;
  queue: string | undefined;
  partition: string | undefined;
  priority: number;
  /** The version of the application that began it. */
  appVersion: string | undefined;
  /** Only workers of this version execute it. */
  pinnedVersion: string | undefined;
  /** Of the workflow's code when it began. */
  fingerprint: string | undefined;
  /** Give this to `runs.list` for the runs that come after this one. */
  cursor: string;
}

/** A step, or any other operation of a run. */
export interface OperationInfo {
  /** Such as `charge#2`, the second call of `charge`. */
  id: string;
  name: string;
  kind: OperationKind;
  status: "pending" | "completed" | "failed";
  /** Its place in the journal, from 0. A pending operation has none. */
  seq: number | undefined;
  result: unknown;
  /** What it threw; for a step that is pending or has completed, what its last failed attempt threw. */
  error: unknown;
  /** The fields that hold a description for people in place of the value, because it can't be decoded here. */
  previewed: ("result" | "error")[];
  /** How many attempts it took; while it is pending, the number of the one that is under way or next. */
  attempts: number;
  startedAt: Date;
  endedAt: Date | undefined;
  /** For a pending operation: when the sleep ends, the wait times out or the step is tried again. */
  dueAt: Date | undefined;
  /** For a pending step: the queue of which it waits for a slot. */
  waitsOnQueue: string | undefined;
  /** The `file:line` on which it was awaited. */
  location: string | undefined;
}

/** Which part of a journal to read. Pending operations follow the page that reaches its end, beyond `limit`. */
export interface JournalRange {
  /** The `seq` of the first entry wanted. Default: 0. */
  from?: number;
  /** The most entries to give. Default: all. */
  limit?: number;
}

/** Something that happened to a run outside its journal. */
export interface HistoryEvent {
  kind: EventKind;
  at: Date;
  /** For people, such as "worker web-1 died". */
  detail: string | undefined;
  /** The operations that a resume took out of the journal. */
  dropped: OperationInfo[];
}

/**
 * What `runs.watch` gives. After the history event "continued" the journal starts again from 0, and after "resumed"
 * from the first entry that was dropped.
 */
export type RunChange =
  | { type: "status"; status: RunStatus; run: RunInfo }
  | { type: "step"; step: OperationInfo }
  | { type: "history"; event: HistoryEvent };

/** Where `runs.watch` begins, and what ends it early. */
export interface WatchOptions {
  /** The `seq` of the first entry wanted. Default: 0. */
  from?: number;
  /** Ends the watch by throwing the signal's reason. */
  signal?: AbortSignal;
}
