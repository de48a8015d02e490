import { checkBoolean, checkName, checkOptions, checkReference, quote } from "../../base/argument-checks.js";
import { PerdureError } from "../../base/errors.js";
import { registerClass } from "../../codec/index.js";
import { cancelled } from "../../engine/stopping/stopping.js";
import { singleton } from "../../base/process-singletons.js";
import type { Outcome, RunStatus, WaitResult, WaitTarget } from "../../store/records.js";
import { unknownRun } from "../../process/message-sender.js";
import { callStore, failure, promising, waitFor } from "../store-calls.js";

/** A handle on a run. It holds only the id, so it can be kept, returned from a step or sent in a message. */
export interface Run<Result = unknown> {
  readonly id: string;
  /** Waits for the run to end, wherever it is executed, and gives what it returned or throws what it threw. */
  result(): Promise<Result>;
  /** Where the run stands now. Rejects with the code `NOT_FOUND` if there is no such run. */
  status(): Promise<RunStatus>;
  /** Stops the run and its children at their next operation. Their `catch` and `finally` blocks still run. */
  cancel(options?: CancelOptions): Promise<void>;
}

/** How a run is cancelled. */
export interface CancelOptions {
  /** Ends the run at once, without running any more of its code. Default: false. */
  force?: boolean;
}

const Handle = singleton("Run", () => {
  class Handle<Result> implements Run<Result> {
    constructor(readonly id: string) {}

    result(): Promise<Result> {
      return promising(() =>
        waitFor({
          name: "result",
          target: endOf(this.id),
          interpret: (waitResult) =>
            waitResult?.kind === "end" ? resultOf(this.id, waitResult) : failure(missing(this)),
        }),
      );
    }

    status(): Promise<RunStatus> {
      return promising(() =>
        callStore("status", async ({ runtime, retry }) => {
          const status = await retry(() => runtime.store.runList.status(this.id));
          if (!status) throw missing(this);
          return status;
        }),
      );
    }

    cancel(options?: CancelOptions): Promise<void> {
      return cancel(this.id, options);
    }
  }
  registerClass(Handle, { name: "perdure.Run", encode: (run) => run.id, decode: (id: string) => new Handle(id) });
  return Handle;
});

/** A handle on the run with this id. Nothing is read until you use it. */
export function getRun<Result = unknown>(id: string): Run<Result> {
  return new Handle<Result>(checkReference(id, "The id given to getRun()"));
}

const startedInTransaction = new WeakSet<Run>();

/** A handle on a run that exists only once its caller's transaction commits. */
export function uncommittedRun(id: string): Run {
  const run = getRun(id);
  startedInTransaction.add(run);
  return run;
}

function missing(run: Run): PerdureError {
  if (!startedInTransaction.has(run)) return unknownRun(run.id);
  return new PerdureError(
    "NOT_FOUND",
    `There is no run ${quote(run.id)}. It was started in a transaction, which may still be open, or have been rolled ` +
      "back. Use the run only after the commit: it does not begin until then.",
  );
}

export function isRun(value: unknown): value is Run {
  return value instanceof Handle;
}

export function endOf(runId: string): WaitTarget {
  return { kind: "end", runId, key: "" };
}

export function resultOf(runId: string, waitResult: WaitResult | undefined): Outcome {
  return waitResult?.kind === "end"
    ? { ok: waitResult.status === "completed", payload: waitResult.payload }
    : failure(unknownRun(runId));
}

/** One id or many, as a list. */
export function checkIds(ids: unknown, call: string): string[] {
  return (Array.isArray(ids) ? ids : [ids]).map((id) => checkName(id, `The id given to ${call}()`));
}

/** Stops runs and their children at their next operation. A run that has ended is left as it is. */
export function cancel(ids: string | readonly string[], options?: CancelOptions): Promise<void> {
  return promising(() => {
    const list = checkIds(ids, "cancel");
    checkOptions(options, ["force"], "the options of cancel()");
    const force = checkBoolean(options?.force ?? false, "force in the options of cancel()");
    return callStore("cancel", async ({ runtime, retry, askedBy }) => {
      const unknown = await retry(() =>
        runtime.store.cancellations.cancel(list, { force, askedBy, payload: failure(cancelled()).payload }),
      );
      if (unknown !== undefined) throw unknownRun(unknown);
      runtime.hintBus.cancelled();
      // A run in this process has heard by the time the call returns.
      await runtime.worker?.ownership.poll();
    });
  });
}
