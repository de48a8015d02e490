// What the engine and the worker hand to the store and get back. Payloads are the codec's text; times are milliseconds.

/** The rules under which new runs begin. A run keeps its own, and only a worker that knows them executes it. */
export const RULES = 2;

/** Where a run stands. The last three are final, unless a person resumes the run. */
export type RunStatus =
  "delayed" | "queued" | "running" | "suspended" | "interrupted" | "stalled" | "completed" | "failed" | "cancelled";

export type FinalStatus = Extract<RunStatus, "completed" | "failed" | "cancelled">;

/** What kind of thing a journal entry records. `call` is any other use of the store, such as `start` or `send`. */
export type OperationKind =
  "step" | "transaction" | "child" | "call" | "sleep" | "wait" | "patch" | "cancel" | "timeout";

export interface Outcome {
  ok: boolean;
  payload: string;
}

export interface Entry extends Outcome {
  /** Its place in the order in which the run's operations settled, from 0. */
  seq: number;
  operation: string;
  kind: OperationKind;
  attempts: number;
  startedAt: number;
  endedAt: number;
  location: string | null;
  /** Of the first part of the plain data in the call's arguments. */
  digest: number | null;
  /** What the workflow asked for in the turn that this entry began, as the engine's text. Null if nothing, or unknown. */
  calls?: string | null;
}

/** What a replay needs of an entry. Each column that it does not read saves a few percent. */
export type ReplayEntry = Omit<Entry, "attempts" | "startedAt">;

/**
 * State of a run that is overwritten, not appended. Within an epoch the highest `version` wins, so a write that is
 * repeated late does no harm.
 * - `event`: a value of `setEvent`, by its key.
 * - `attempt`: an `AttemptNote` as JSON, by operation.
 * - `outcome`: what a committed transaction returned, by operation, written inside that transaction.
 * - `round`: by `seq`, how often a resume has cut the journal there.
 * - `continued`: the epoch at which the run last continued as new. Events and chunks up to it belong to no entry.
 * - `earlier`: under the key `input`, the arguments from before `continueAsNew`, until the new ones are checked.
 * - `forked`: under the key `length`, how many entries a fork took from its origin.
 * - `key`: which call inside a step was given one of that step's idempotency keys.
 * - `objection`: by a finding's key, that the run has stalled on it.
 * - `accepted`: by a finding's key, that a person has let the run go on in spite of it.
 */
export interface Note {
  kind: (typeof NOTE_KINDS)[number];
  key: string;
  value: string;
  version: number;
}

export const NOTE_KINDS = [
  "event",
  "attempt",
  "outcome",
  "round",
  "continued",
  "forked",
  "key",
  "objection",
  "accepted",
  "earlier",
] as const;

export interface AttemptNote {
  /** How many attempts have failed. */
  failures: number;
  startedAt: number;
  retryAt?: number;
  error?: string;
  progress?: string;
  /** The attempt after those has begun. Only noted of a step that has `atMostOnce`, or else a queue. */
  begun?: "once" | "queued";
  /** With `begun`: the `seq` of the entry in whose turn the step was called. */
  askedAfter?: number;
  /** What the step came to after its run had stalled, which stands in for its entry. */
  outcome?: Outcome;
  /** Absent unless the operation was asked for past a point where a resume cut the journal. */
  round?: number;
}

export interface Chunk {
  key: string;
  position: number;
  /** Null closes the stream. */
  payload: string | null;
  operation: string;
  /** 0 when the workflow itself wrote it. */
  attempt: number;
  epoch: number;
}

export interface StreamState {
  key: string;
  length: number;
  closed: boolean;
}

/** The topics of a hook's values and of requests begin with these, and go on with the token or the request's name. */
export const HOOK_TOPIC = "perdure.hook:";
export const REQUEST_TOPIC = "perdure.request:";

/** `checked` is a hook with a schema. */
export type HookKind = "plain" | "checked" | "webhook";

/** A hook that was created in the turn of the entry `seq`, or with no `kind` was closed. */
export interface HookChange {
  token: string;
  kind: HookKind | null;
  seq: number;
}

/** To the message with this key, given in the turn of the entry `seq`. With -1 the message is refused, and gets no entry. */
export interface Answer {
  key: string;
  seq: number;
  outcome: Outcome;
}

export interface Message {
  num: number;
  topic: string;
  key: string;
  payload: string;
  sentAt: number;
}

/** Something in the store to wait for. `key` is a topic, or the key of an event, a stream or a request; `from` is a stream's offset. */
export interface WaitTarget {
  kind: "end" | "event" | "message" | "stream" | "answer";
  runId: string;
  key: string;
  from?: number;
  /** For messages: these topics in place of `key`, all in one order. */
  topics?: readonly string[];
}

/** A target for each of its topics. */
export function byTopic<Target extends WaitTarget>(target: Target): Target[] {
  return target.topics?.map((key) => ({ ...target, key })) ?? [target];
}

/** What a look for a `WaitTarget` found. A run's end, or its absence, answers every kind of target but `message`. */
export type WaitResult =
  | { kind: "end"; at: number; status: FinalStatus; payload: string }
  | { kind: "missing"; at: number }
  | { kind: "event"; at: number; payload: string }
  /** `chunks` are the next ones, if this process has just written them. */
  | { kind: "stream"; at: number; chunks?: Chunk[] | undefined }
  | ({ kind: "answer"; at: number } & Outcome)
  /** The topic is that of a hook whose token the run did not get. */
  | { kind: "taken"; at: number; by: string | null }
  | { kind: "messages"; messages: Message[] };

export interface NewRun {
  id: string;
  workflow: string;
  instance: string | null;
  input: string;
  /** Secret, and different for every attempt to create a run, so it also tells a repeat from a rival. */
  seed: string;
  /** `running` creates it owned by the committing worker, at epoch 1. */
  status: "delayed" | "queued" | "running";
  createdAt: number;
  parent?: string;
  queue?: string;
  partition?: string;
  priority?: number;
  dedupe?: string;
  debounce?: string;
  /** The same for every repeat of the call: the `absorbedKey` of an id that the user gave, or else only with `dedupe` or `debounce`. */
  callKey?: string;
  /** The longest that debouncing may put the run off, counted from the first start. */
  maxWait?: number;
  dueAt?: number;
  timeout?: number;
  appVersion?: string;
  fingerprint?: string;
  trace?: string;
  /** The input has yet to be checked against the workflow's schema. */
  unchecked?: boolean;
  /** Cancelling its parent leaves it alone. */
  shielded?: boolean;
  /** Even a cancel by force does, and it is no clean-up of the parent's. */
  detached?: boolean;
  /** What a run that is created as running has asked for in its first turn. */
  calls?: string;
  /** The worker of the run that asks for this one. If that worker is gone, what the run saw may be gone too. */
  askedBy?: string;
}

/** The key in `joins` that leads from the id of a start to the run which it joined by a dedupe or debounce key. */
export function absorbedKey(id: string): string {
  return `id:${id}`;
}

/** The arguments with which a run was started. */
export interface StoredInput {
  input: string;
  unchecked: boolean;
}

export type Creation =
  | { kind: "created" }
  | { kind: "existing"; id: string; workflow: string; stored?: StoredInput }
  | { kind: "unknown-queue" }
  /** Its parent has ended or is gone, so whoever asks no longer owns that. */
  | { kind: "orphan" }
  | { kind: "worker-gone" };

/** How a run leaves its worker. Each raises the epoch, so nothing can be written after it. */
export type Departure =
  | { kind: "finish"; status: FinalStatus; payload: string }
  | { kind: "suspend"; dueAt: number | null; targets: WaitTarget[]; cancelSeen: boolean }
  | { kind: "hand-back"; interrupted: boolean }
  | { kind: "stall"; payload: string; reason: string; stallMark: string }
  | { kind: "continue"; input: string; seed: string; earlier?: string };

/** Where a run waits, for people. Only good while the journal still has `length` entries. */
export interface Waiting {
  length: number;
  location: string | null;
  operations: {
    id: string;
    kind: OperationKind;
    location: string | null;
    startedAt: number;
    until?: number;
    /** That of which a step waits for a slot. */
    queue?: string;
    /** Of the hook that it waits on. */
    token?: string;
  }[];
}

/** All that one run has to write. It happens whole, or not at all if the epoch has moved on. Safe to repeat. */
export interface RunWrite {
  id: string;
  epoch: number;
  /** Tells the run from one that was deleted and had the same id. */
  seed: string;
  /** Higher in each write of an epoch. */
  version?: number;
  /** How many entries were committed before it. It counts only if they are still there. */
  length?: number;
  entries: Entry[];
  notes?: Note[];
  chunks?: Chunk[];
  taken?: { num: number; seq: number }[];
  answers?: Answer[];
  /** The messages of hooks whose schemas have refused them. */
  dropped?: number[];
  /** With `whole`, the run has no other hooks, but for those that it had before `continueAsNew`. */
  hooks?: { changes: HookChange[]; whole: boolean };
  waiting?: Waiting;
  /** The input as the workflow's schema gave it back. */
  input?: string;
  /** Replaces the run's record of the calls that no entry carries, such as those of its first turn. */
  calls?: string;
  /** For the run's history, which has each key once. */
  warnings?: { key: string; detail: string }[];
  /** One of its notes is all that keeps a step from running twice. */
  atMostOnce?: true;
  departure?: Departure;
}

export function lengthBefore({ length, entries }: RunWrite): number {
  return length ?? entries[0]?.seq ?? 0;
}

export interface Batch {
  worker: string | null;
  now: number;
  /** An earlier try failed, and may have gone through. */
  repeated?: boolean;
  creates: NewRun[];
  writes: RunWrite[];
}

export interface BatchResult {
  /** One for each of `creates`, in order. */
  creations: Creation[];
  /** The writes that were refused. */
  lost: Set<RunWrite>;
  /** Whether a run became ready to claim, or one has ended that another is to replace. */
  woke: boolean;
  /** An event or a chunk in it is of a run that is being replaced, whose id already stands for the new run. */
  replaced?: boolean | undefined;
}

/** A run as its new owner gets it. */
export interface ClaimedRun {
  id: string;
  workflow: string;
  instance: string | null;
  input: string;
  seed: string;
  epoch: number;
  parent: string | null;
  queue: string | null;
  /** Absent for a run on no queue. */
  partition?: string;
  /** Its queue is. */
  exclusive?: boolean;
  trace: string | null;
  unchecked: boolean;
  /** When it became ready to claim. */
  readyAt: number;
  startedAt: number;
  deadlineAt: number | null;
  /** No worker has executed any of it. */
  fresh: boolean;
  /** Its last worker was cut off, perhaps in mid-step. */
  interrupted: boolean;
  /** Interruptions in a row with no progress. */
  recoveries: number;
  lastChance: boolean;
  cancelled: boolean;
  /** When it was asked to stop, if it was. */
  cancelledAt: number | null;
  /** The number of the rules under which it began. */
  rules: number;
  /** Its record of the calls that no entry carries. */
  calls: string | null;
  /** How many entries its journal has. */
  length: number;
  notes: Note[];
  streams: StreamState[];
}

/**
 * What to look at again. Hints may be lost: polling backs them. Processes of other releases hear these words too.
 * - `work`: a run can be claimed.
 * - `end`: a run has finished.
 * - `signal`: there is a new message, event or chunk.
 * - `control`: a run was cancelled, or taken from its worker.
 */
export type Hint = "work" | "end" | "signal" | "control";
export const HINTS: readonly Hint[] = ["work", "end", "signal", "control"];
