// The snapshot format. Snapshots are kept for good: a field is never removed, renamed or given a new meaning.
import { type Chunk, type Entry, type HookKind, NOTE_KINDS, type OperationKind } from "../records.js";
import { STATUSES } from "../runs/statuses.js";

/**
 * What a field holds: one of some words, or one of these kinds, or with `?` also null.
 * `name` is short and not empty; `key` may be empty; `payload` is the codec's text; `limit` is a count above zero.
 */
type Kind = "name" | "key" | "text" | "payload" | "count" | "integer" | "limit" | "time" | "digest";
export type Fields = Record<string, Kind | `${Kind}?` | "flag" | readonly string[]>;

export type Row = Record<string, unknown>;
export type Part = keyof typeof PARTS;
export type RunRow = Row & { id: string } & Record<Part, Row[]>;

export interface Tree {
  runs: RunRow[];
  queues: Row[];
}

export const RUN: Fields = {
  id: "name",
  workflow: "name",
  instance: "name?",
  status: STATUSES,
  seed: "name",
  epoch: "count",
  begun: "flag",
  interrupted: "flag",
  recoveries: "count",
  recoveredLength: "count",
  parent: "name?",
  forkedFrom: "name?",
  cancelCause: "name?",
  shielded: "flag",
  queue: "name?",
  partition: "key",
  priority: "integer",
  dedupe: "name?",
  debounce: "name?",
  createdAt: "time",
  startedAt: "time?",
  endedAt: "time?",
  dueAt: "time?",
  timeout: "time?",
  deadlineAt: "time?",
  appVersion: "text?",
  pinnedVersion: "text?",
  fingerprint: "text?",
  trace: "text?",
  unchecked: "flag",
  input: "payload",
  output: "payload?",
  rules: "limit",
  calls: "text?",
  detached: "flag",
};

/** An object, so that a kind that is missing does not compile. */
const OPERATION_KINDS: Record<OperationKind, true> = {
  step: true,
  transaction: true,
  child: true,
  call: true,
  sleep: true,
  wait: true,
  patch: true,
  cancel: true,
  timeout: true,
};

/** An entry as the history keeps it after a resume has dropped it. */
export const DROPPED_ENTRY: Record<Exclude<keyof Entry, "calls">, Fields[string]> = {
  seq: "count",
  operation: "text",
  kind: Object.keys(OPERATION_KINDS),
  ok: "flag",
  attempts: "count",
  startedAt: "time",
  endedAt: "time",
  location: "text?",
  digest: "digest?",
  payload: "payload",
};

/** The tables that hold a run's rows, each with the order of those. */
export const PARTS = {
  entries: { order: "seq", fields: { ...DROPPED_ENTRY, calls: "text?" } },
  notes: {
    order: "kind, key",
    fields: {
      kind: NOTE_KINDS,
      key: "text",
      writtenAt: "time",
      value: "text",
    },
  },
  chunks: {
    order: "key, position",
    fields: {
      key: "name",
      position: "count",
      operation: "text",
      attempt: "count",
      epoch: "count",
      writtenAt: "time",
      payload: "payload?",
    } satisfies Record<keyof Chunk | "writtenAt", Fields[string]>,
  },
  messages: {
    order: "num",
    fields: {
      topic: "key",
      key: "name",
      sentAt: "time",
      takenBy: "integer?",
      payload: "text",
      answer: "text?",
      answeredBy: "integer?",
    },
  },
  history: {
    order: "num",
    fields: { at: "time", kind: "name", detail: "text?", dropped: "text?", warningKey: "text?" },
  },
  hooks: {
    order: "token",
    fields: { token: "name", kind: ["plain", "checked", "webhook"] satisfies HookKind[], seed: "name", seq: "integer" },
  },
  joins: { order: "call_key", fields: { callKey: "text", at: "time" } },
} satisfies Record<string, { order: string; fields: Fields }>;

export const QUEUE: Fields = {
  name: "name",
  paused: "flag",
  concurrency: "limit?",
  workerConcurrency: "limit?",
  partitionConcurrency: "limit?",
  rateLimit: "limit?",
  ratePeriod: "time?",
  partitionRateLimit: "limit?",
  partitionRatePeriod: "time?",
  exclusive: "flag",
};

export const SNAPSHOT_VERSION = 2;

/** The version that brought each field and part which version 1 does not have. */
const SINCE: Record<string, number> = {
  rules: 2,
  calls: 2,
  warningKey: 2,
  partitionRateLimit: 2,
  partitionRatePeriod: 2,
  exclusive: 2,
  answer: 2,
  answeredBy: 2,
  hooks: 2,
  detached: 2,
  joins: 2,
};

export function partsAt(version: number): Part[] {
  return (Object.keys(PARTS) as Part[]).filter((name) => (SINCE[name] ?? 1) <= version);
}

/** Those of these fields that a snapshot of this version has. */
export function fieldsAt(version: number, fields: Fields): Fields {
  return Object.fromEntries(Object.entries(fields).filter(([name]) => (SINCE[name] ?? 1) <= version));
}
