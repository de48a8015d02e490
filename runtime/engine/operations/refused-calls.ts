import { encodeThrown } from "../../codec/index.js";
import { type ErrorCode, PerdureError } from "../../base/errors.js";
import type { OperationKind } from "../../store/records.js";
import { UNKNOWN_DIGEST } from "../replay/argument-digest.js";
import type { Execution } from "../execution.js";
import { Task } from "./operation.js";

/** Limits, registered classes and loaded workflows may all differ between processes. */
const CODES: readonly ErrorCode[] = ["LIMIT_EXCEEDED", "UNSTORABLE_VALUE", "DUPLICATE_NAME"];
const marked = new WeakSet<PerdureError>();

/** Marks an error that another process might not raise, though its code does not say so. */
export function processBound(error: PerdureError): PerdureError {
  marked.add(error);
  return error;
}

export function isProcessBound(error: unknown): error is PerdureError {
  return error instanceof PerdureError && (CODES.includes(error.code) || marked.has(error));
}

/**
 * A call that this process refuses and another might not. It takes the place of the call's own operation, so the
 * journal decides how the call went, whichever process replays it.
 */
export class RefusedTask extends Task {
  readonly mustFinish = true;

  constructor(
    private readonly execution: Execution,
    kind: OperationKind,
    name: string,
    private readonly error: PerdureError,
  ) {
    super(kind, name);
    this.digest = UNKNOWN_DIGEST;
  }

  /** Committed with the turn, so that a replay which finds no entry knows that the call was not made. */
  note(): void {
    const { outbox, savedNotes, state } = this.execution;
    outbox.note("attempt", this.id, JSON.stringify({ ...savedNotes.firstAttempt(this, state.time), failures: 1 }));
  }

  override objection(): Error | undefined {
    return this.execution.savedNotes.attemptsOf(this)?.failures ? undefined : this.error;
  }

  start(): void {
    this.execution.settle(this, { ok: false, payload: encodeThrown(this.error, `the error of ${this.id}`) });
  }
}
