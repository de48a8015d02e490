import { quote } from "../../base/argument-checks.js";
import { PerdureError } from "../../base/errors.js";
import type { Blocker, Verdict } from "../../store/repair/blocked-changes.js";
import { unknownRun } from "../../process/message-sender.js";
import { unknownQueue } from "../../worker/run-starter.js";

/** What the store did, or else why it did nothing, as an error. */
export function accept<T>(verdict: Verdict<T>): T {
  if (verdict.blocker) throw explain(verdict.blocker);
  return verdict.done;
}

function explain(blocker: Blocker): PerdureError {
  if (blocker.kind === "no-queue") return unknownQueue(blocker.queue);
  const run = `Run ${quote(blocker.id)}`;
  const conflict = (message: string): PerdureError => new PerdureError("CONFLICT", `${message} Nothing was changed.`);
  switch (blocker.kind) {
    case "no-run":
      return unknownRun(blocker.id);
    case "no-operation": {
      const { operation, length } = blocker;
      const problem =
        typeof operation === "string"
          ? `no operation ${quote(operation)}`
          : `${length} entries, fewer than ${operation}`;
      return new PerdureError("NOT_FOUND", `${run} has ${problem}. runs.steps() lists its operations.`);
    }
    case "needs-queue":
      return new PerdureError(
        "INVALID_ARGUMENT",
        `${run} is on no queue, and a partition needs one. Add the option \`queue\`.`,
      );
    case "stopping":
      return conflict(
        `${run} was cancelled, and has not stopped yet. Wait for it to end, or cancel it with the option \`force\`.`,
      );
    case "replaced":
      return conflict(`${run} was replaced, and would run beside its replacement. To do its work after all, fork it.`);
    case "replacing":
      return conflict(
        blocker.old === blocker.id
          ? `${run} is being replaced by another.`
          : `${run} replaces the run ${quote(blocker.old)}, and begins only when that has cleaned up.`,
      );
    case "rival":
      return conflict(
        `${run} has the dedupe or debounce key of the unfinished run ${quote(blocker.rival)}. Let that finish, or cancel it.`,
      );
    case "repeats": {
      const step = blocker.step + (blocker.of === blocker.id ? "" : ` of run ${quote(blocker.of)}`);
      return conflict(
        `${run} would go on from before the step ${step}, which has atMostOnce and has run, and so could make it again. ` +
          "If it may, resume with the option `accept`.",
      );
    }
    case "exists":
      return conflict(`${run} exists already. Delete it first, or use another id or store.`);
    case "unfinished":
      return conflict(
        `${run} is ${blocker.status}, not finished. Cancel it first, or delete it with the option \`force\`.`,
      );
    case "needed":
      return conflict(
        `${run} is a child of the unfinished run ${quote(blocker.parent)}, which might start it again. Let that finish, or delete it with the option \`force\`.`,
      );
    case "begun":
      return conflict(`${run} is ${blocker.status}, and only a run that waits to begin can be delayed.`);
  }
}
