import { createHash } from "node:crypto";
import { BEGINNING, type Timeline } from "./timeline.js";

/** In one seed of this many, the store forgets. */
export const FORGETS_EVERY = 8;
/** In one of this many, starts contend for an id or a key. */
export const CONTESTED_EVERY = 15;

/** Most seeds run generated programs. Others run a bank while the store forgets, starts that contend, steps and keys under limits, or hooks, requests and queries. */
export const SUBJECTS = ["programs", "forgetting", "contests", "limits", "conversations"] as const;
export type Subject = (typeof SUBJECTS)[number];

export function subjectOf(seed: number): Subject {
  if (seed % FORGETS_EVERY === 0) return "forgetting";
  if (seed % CONTESTED_EVERY === 0) return "contests";
  if (seed % 16 === 4) return "limits";
  return seed % 29 === 0 ? "conversations" : "programs";
}

/** What each check holds perdure to. */
export const CHECKS = {
  ownership: "only the worker that owns a run writes for it",
  "live-worker": "a worker that was never frozen, cut off or slowed keeps its runs",
  "journal-order": "entries commit in order, without gaps, and never change",
  "one-outcome": "an operation has one recorded outcome, and a run one result",
  "recorded-step": "a recorded step never starts again",
  "step-outcome": "a step's outcome is that of one of its own attempts, within its retries",
  "step-key": "an idempotency key belongs to one step, and stays the same",
  replay: "every execution sees what was seen before, as far as that was committed",
  "effect-before-commit":
    "no step, message, child, transaction or result leaves before what it depends on is committed",
  transaction: "a transaction takes effect once if the workflow is told so, and otherwise not at all",
  message: "a message is stored once, and received once, in order, by code that sees it",
  hook: "a token is live before it is sent, and each of its values is received once, in order",
  request: "a request is handled once, in order, and every caller gets that one answer",
  query: "a query gives a state that the run has had, with every request that was answered",
  child: "a start makes one run",
  conflict: "a start that fails or replaces does so once, and no run begins before the one it replaces has cleaned up",
  result: "callers and parents get the stored result",
  event: "an event is stored with its entry, and only a stored one is read",
  stream: "a chunk is stored once, and readers get all of them in order",
  timer: "no timer fires early, nor ahead of a message that came in time",
  "queue-limit": "no limit of a queue is ever passed, and a paused one starts nothing",
  "step-limit": "the attempts that are at work, and those that begin in any period, are within their queue's limits",
  exclusive: "the runs of an exclusive key never overlap, and keep their order",
  cancellation: "a step that has begun is recorded before a cancellation is",
  resume: "a resume takes back only a stop with what followed it, or failures",
  retention: "retention deletes a run only after its time, and not while another needs it",
  deletion: "a deletion takes the runs that were asked for and no others, and leaves nothing of them",
  fork: "a fork has its origin's journal, chunks and event up to the fork point, and changes no other run",
  snapshot: "an import brings back every run that was exported, with its journal",
  recover: "runs.recover() takes a worker's runs at once, and uses up no recovery",
  "at-most-once":
    "without recovery, an interrupted run is not executed again, and no attempt is made twice; nor is one with atMostOnce",
  "not-durable": "a run that is not durable has no journal",
  schedule: "each tick starts one run, not early, and as the overlap policy says",
  stall: "a run stalls only on code that does not fit its journal",
  "stray-error": "no error reaches a workflow, a caller or the process unless the program asks for it",
  forgetting: "after the store has lost its last commits, nothing that it keeps is built on them",
  liveness: "once the faults stop, every run ends and every caller is answered",
};

export type Check = keyof typeof CHECKS;

export interface Violation {
  check: Check;
  detail: string;
}

/** What happened in one simulation: its trace, counts by kind, and the first violation. */
export class Record {
  readonly trace: string[] = [];
  readonly counts = new Map<string, number>();
  violation: Violation | undefined;
  /** Something has happened that perdure allows, and that the checks can't follow. */
  cutShort = false;

  constructor(private readonly timeline: Timeline) {}

  log(who: string, what: string) {
    this.trace.push(`${this.timeline.now - BEGINNING}\t${who}\t${what}`);
  }

  /** `kind` is a group and a name, such as `injected: crash`. */
  count(kind: string) {
    this.counts.set(kind, (this.counts.get(kind) ?? 0) + 1);
  }

  inject(who: string, fault: string, detail = "") {
    this.count(`injected: ${fault}`);
    this.log(who, `FAULT ${fault} ${detail}`);
  }

  violate(check: Check, detail: string) {
    if (this.cutShort) return;
    this.log("", `VIOLATION ${check}: ${detail}`);
    this.violation ??= { check, detail };
  }

  endEarly(reason: string) {
    if (!this.cutShort) this.count(`ended early: ${reason}`);
    this.log("", `ENDS EARLY: ${reason}`);
    this.cutShort = true;
  }

  get digest() {
    return createHash("sha256")
      .update(`${this.timeline.count}\n${this.trace.join("\n")}`)
      .digest("hex")
      .slice(0, 16);
  }
}
