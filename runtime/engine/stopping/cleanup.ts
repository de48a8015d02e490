import { AsyncLocalStorage } from "node:async_hooks";
import { singleton } from "../../base/process-singletons.js";
import type { Operation } from "../operations/operation.js";
import type { WorkflowState } from "../workflow-state.js";
import { cleanupDepth } from "./catch-block-scanner.js";
import { CleanupFunctions } from "./cleanup-functions.js";

/** Holds the state of the run whose `shield` the code is in. */
const shields = singleton("shields", () => new AsyncLocalStorage<object>());

export function inShield<T>(state: WorkflowState, fn: () => T): T {
  return shields.run(state, fn);
}

export function isShielded(state: WorkflowState): boolean {
  return shields.getStore() === state;
}

/** The same for two calls of one function with the same values. */
export function callOf({ name, digest, inputs }: Operation): string {
  return JSON.stringify([name, digest, inputs?.identity]);
}

/** Calls that follow a failure. */
interface Reaction {
  /** How many more calls it may take in. There can't be more to undo than was done. */
  left: number;
  /** How many of those may be on any line; the rest must be on the line of the first, as in a loop over undo steps. */
  anywhere: number;
  location?: string | null;
}

/**
 * Tells clean-up from work, for `CleanupWait` and `RepeatedWork`. That a call is clean-up is:
 * - certain: in `shield`, or called from a `catch`, a `finally` or their callbacks;
 * - probable: a call of a new kind straight after a failure, as in `.then(ship, refund)` or an undo after `allSettled`.
 */
export class Cleanup {
  readonly functions = new CleanupFunctions();
  /** Whether the workflow has been given a failure. */
  sawFailure = false;
  /** The failure, or the call that followed one, that this turn is about. */
  private reaction: Reaction | undefined;
  private reactions: Map<Operation, Reaction> | undefined;
  private successes = 0;
  /** The operation whose failure began this turn. */
  private failure: Operation | undefined;

  constructor(private readonly state: WorkflowState) {}

  /** The workflow is given the outcome of one operation. */
  delivered(operation: Operation, ok: boolean): void {
    this.functions.resumed = operation.inCleanupOf;
    this.sawFailure ||= !ok;
    this.reaction = this.reactions?.get(operation);
    this.reactions?.delete(operation);
    this.failure = ok ? undefined : operation;
    if (!ok) this.failed(1);
    else if (operation.isTask) this.successes++;
  }

  /** The workflow learns of a failure in this turn, beside so many successes that it may want to undo. */
  failed(beside: number): void {
    this.reaction = { left: Math.max(this.successes, beside), anywhere: beside };
  }

  /** Notes whether a call that is made in this turn is the one that has just failed. */
  noteRetry(operation: Operation): void {
    if (this.failure?.name === operation.name) operation.isRetry = callOf(this.failure) === callOf(operation);
  }

  /** Called at the end of a turn for each of its calls. `repeated`: the run has made that call from that line as work. */
  asked(operation: Operation, repeated: boolean): void {
    const { reaction } = this;
    if (!reaction || !operation.isTask || repeated || reaction.left <= 0) return;
    if (reaction.anywhere <= 0 && reaction.location !== operation.location) return;
    reaction.left--;
    reaction.anywhere--;
    reaction.location = operation.location;
    (this.reactions ??= new Map()).set(operation, reaction);
  }

  /** What loses a race, as against a `sleep` that limits it, is not waited for. */
  raceDecided(): void {
    for (const operation of this.state.pending.values()) operation.outraced = true;
  }

  isProbable(operation: Operation): boolean {
    return this.reactions?.has(operation) === true;
  }

  /** From the call's own place, and not from what other branches are doing. */
  isWritten(operation: Operation): boolean {
    const { shielded, awaited, stack, isRetry } = operation;
    if (shielded || awaited?.cleanup) return true;
    return (operation.inCleanupBlock ??= stack && cleanupDepth(stack, isRetry) !== undefined) === true;
  }

  /** From the call's own place, or from those of the calls that led to it. */
  isReached(operation: Operation): boolean {
    return operation.inCleanupOf !== undefined || this.isWritten(operation);
  }

  isCertain(operation: Operation): boolean {
    return this.state.awaits.inIndirectCleanup || this.isReached(operation);
  }
}
