// The store's records as the API shows them.
import { decode, preview, reviveErrorClass } from "../../codec/index.js";
import type { RunRecord } from "../../store/runs/run-list.js";
import type { AttemptNote, Entry, Waiting } from "../../store/records.js";
import type { EntryRecord, HistoryRecord } from "../../store/runs/read-journal-and-history.js";
import type { HistoryEvent, OperationInfo, RunInfo } from "./info-types.js";

/** `values` decodes payloads where it can; `previews` makes JSON for people of them all. */
export type Rendering = "values" | "previews";

/** Renders the payloads of one record, and notes which of them are not the values themselves. */
export class Payloads<Field extends string> {
  readonly previewed: Field[] = [];

  constructor(private readonly rendering: Rendering) {}

  show(field: Field, text: string | null, bytes?: number | null): unknown {
    if (text !== null && this.rendering === "values") {
      try {
        return field === "error" ? reviveErrorClass(decode(text)) : decode(text);
      } catch {
        // Its class is not registered in this process, or the text is damaged: the preview shows which.
      }
    }
    this.previewed.push(field);
    return text === null ? `[${bytes} bytes]` : preview(text);
  }
}

export function date(time: number | null | undefined): Date | undefined {
  return time === null || time === undefined ? undefined : new Date(time);
}

/** Where the run waits, unless it has moved on since that was written. */
export function waitingOf(run: RunRecord): Waiting | undefined {
  const waiting = run.waiting === null || run.endedAt !== null ? undefined : (JSON.parse(run.waiting) as Waiting);
  return waiting?.length === run.length ? waiting : undefined;
}

export function describeRun(run: RunRecord, rendering: Rendering): RunInfo {
  const { id, workflow, status, priority, maxRecoveries } = run;
  const payloads = new Payloads<"input" | "result" | "error">(rendering);
  const input = payloads.show("input", run.input, run.inputBytes);
  const hasError = status === "failed" || status === "cancelled" || status === "stalled";
  const waiting = waitingOf(run);
  return {
    id,
    workflow,
    instance: run.instance ?? undefined,
    status,
    input: Array.isArray(input) ? input : [input],
    result: status === "completed" ? payloads.show("result", run.output, run.outputBytes) : undefined,
    error: hasError ? payloads.show("error", run.output, run.outputBytes) : undefined,
    previewed: payloads.previewed,
    createdAt: new Date(run.createdAt),
    startedAt: date(run.startedAt),
    endedAt: date(run.endedAt),
    dueAt: status === "delayed" || status === "suspended" ? date(run.dueAt) : undefined,
    deadlineAt: run.endedAt === null ? date(run.deadlineAt) : undefined,
    cancelRequested: run.cancelCause !== null,
    // The store resets the count only at the next interruption.
    recoveries: run.length > run.recoveredLength ? 0 : run.recoveries,
    maxRecoveries,
    entries: run.length,
    waiting: waiting && {
      location: waiting.location ?? undefined,
      operations: waiting.operations.map((one) => one.id),
    },
    worker: run.worker ?? undefined,
    parent: run.parent ?? undefined,
    forkedFrom: run.forkedFrom ?? undefined,
    queue: run.queue ?? undefined,
    partition: run.partition || undefined,
    priority,
    appVersion: run.appVersion ?? undefined,
    pinnedVersion: run.pinnedVersion ?? undefined,
    fingerprint: run.fingerprint ?? undefined,
    cursor: `${run.createdAt}_${run.num}`,
  };
}

export function describeEntry(entry: EntryRecord, note: AttemptNote | undefined, rendering: Rendering): OperationInfo {
  const payloads = new Payloads<"result" | "error">(rendering);
  const outcome = payloads.show(entry.ok ? "result" : "error", entry.payload, entry.payloadBytes);
  return {
    id: entry.operation,
    name: nameOf(entry.operation),
    kind: entry.kind,
    status: entry.ok ? "completed" : "failed",
    seq: entry.seq,
    result: entry.ok ? outcome : undefined,
    error: entry.ok ? note?.error && payloads.show("error", note.error) : outcome,
    previewed: payloads.previewed,
    attempts: entry.attempts,
    startedAt: new Date(entry.startedAt),
    endedAt: new Date(entry.endedAt),
    dueAt: undefined,
    waitsOnQueue: undefined,
    location: entry.location ?? undefined,
  };
}

export function describePending(
  { id, kind, location, startedAt, until, queue }: Waiting["operations"][number],
  note: AttemptNote | undefined,
  rendering: Rendering,
): OperationInfo {
  const payloads = new Payloads<"result" | "error">(rendering);
  return {
    id,
    name: nameOf(id),
    kind,
    status: "pending",
    seq: undefined,
    result: undefined,
    error: note?.error && payloads.show("error", note.error),
    previewed: payloads.previewed,
    attempts: (note?.failures ?? 0) + 1,
    startedAt: new Date(note?.startedAt ?? startedAt),
    endedAt: undefined,
    dueAt: date(note?.retryAt ?? until),
    waitsOnQueue: note?.begun ? undefined : queue,
    location: location ?? undefined,
  };
}

export function describeEvent({ kind, at, detail, dropped }: HistoryRecord, rendering: Rendering): HistoryEvent {
  const entries = dropped === null ? [] : (JSON.parse(dropped) as Entry[]);
  return {
    kind,
    at: new Date(at),
    detail: detail ?? undefined,
    dropped: entries.map((entry) => describeEntry({ ...entry, payloadBytes: 0 }, undefined, rendering)),
  };
}

function nameOf(operation: string): string {
  return operation.slice(0, operation.lastIndexOf("#"));
}
