// What perdure catches in a workflow that can still go on. No text names the run, so runs with one cause have one text.
import { quote } from "../../base/argument-checks.js";
import type { Started } from "../globals/timer-and-io-tracking.js";
import type { PromiseMaker } from "../globals/calling-workflow.js";
import { describePart } from "../inputs/call-inputs.js";
import type { Move, Placed } from "../replay/moved-calls.js";

export interface Finding {
  kind:
    | "changed"
    | "dropped"
    | "key"
    | "mutation"
    | "unstorable"
    | "effect"
    | "shared"
    | "global"
    | "context"
    | "cleanup"
    | "arguments"
    | "uncaught"
    | "rollback"
    | "message"
    | "condition"
    | "connection";
  /** Tells it from others of its kind in one run: a step's name, or a line. */
  subject: string;
  /** What happened, where, and what to do, to follow the run's name. */
  reason: string;
  /** No replay would meet it again, so a run that stalls on it stays so until a person lets it go on. */
  lasting?: boolean;
  /** It makes a replay differ from the first execution. */
  varies?: boolean;
}

type Call = Placed & { name: string };

export function place(location: string | null | undefined, word = "at"): string {
  return location ? ` (${word} ${location})` : "";
}

function callAt({ id, location }: Placed): string {
  return id + place(location);
}

function withOther(part: string): string {
  const name = describePart(part);
  return name === "arguments" ? "with other arguments" : `with another ${name}`;
}

export const NOT_DETERMINISTIC =
  "If the code is unchanged, the workflow depends on something that differs between executions, such as process.env, " +
  "the time zone, a module's variable or a library's random ids: read that in a step.";

export function changedCall(call: Call & { settled: boolean }, part: string): Finding {
  const then = call.settled ? "all that it can get is the recorded call's outcome" : "the recorded call may have begun";
  return {
    kind: "changed",
    varies: true,
    subject: call.name,
    reason:
      `it now calls ${callAt(call)} ${withOther(part)} than it was recorded with, and ${then}. ` +
      `If a deploy changed the call, guard the change with patched(). ${NOT_DETERMINISTIC}`,
  };
}

export function tradedPlaces({ recorded, operation }: Move): Finding {
  return {
    kind: "changed",
    subject: `order of ${operation.id.slice(0, operation.id.lastIndexOf("#"))}`,
    reason:
      `its journal has ${recorded.id}${place(recorded.location, "recorded at")} for the function that the code now gives to ` +
      `${callAt(operation)}, so one step would get another's outcome. Guard the change with patched(), and give each step a name of its own.`,
  };
}

export function droppedCall(id: string): Finding {
  return {
    kind: "dropped",
    varies: true,
    subject: id.slice(0, id.lastIndexOf("#")),
    reason:
      `it had ${id} under way, and the code no longer asks for that there. If a deploy removed, renamed or moved the call, ` +
      `guard the change with patched(). ${NOT_DETERMINISTIC}`,
  };
}

export function inheritedKey(call: Call, part: string): Finding {
  return {
    kind: "key",
    subject: call.id,
    reason:
      `a crash cut off ${callAt(call)}, and the code now makes that call ${withOther(part)}, so one call would get ` +
      "another's idempotency key. It goes on by itself once a worker makes the call as it was: deploy the old code and settings again.",
  };
}

export function inheritedNestedKey(outer: Call, name: string): Finding {
  return {
    kind: "key",
    varies: true,
    subject: `${outer.id} ${name}`,
    reason:
      `${callAt(outer)} calls the step ${name} with other arguments than an earlier attempt did in that place, and it gets ` +
      "that call's idempotency key. If it is another call, make it from the workflow, or build its key from your own data.",
  };
}

export function sharedNestedKey(outer: Call, name: string): Finding {
  return {
    kind: "key",
    subject: outer.name,
    reason:
      `${callAt(outer)} calls the step ${name}, which gets an idempotency key that another call in it has too: the run ` +
      "began under the first release, and keeps its keys. Check that no effect was dropped as a repeat.",
  };
}

export function mutation(call: Call, part: string): Finding {
  const name = describePart(part);
  return {
    kind: "mutation",
    varies: name !== "arguments",
    subject: call.name,
    reason:
      `${callAt(call)} changed ${name === "arguments" ? "one of its arguments" : name}, and the workflow can't rely on that: a step ` +
      "gets a copy of plain data, and is not run in a replay. Return the new value, or let the step change a copy of its own.",
    lasting: true,
  };
}

export function unstorable(call: Call, error: Error): Finding {
  return {
    kind: "unstorable",
    subject: call.name,
    reason:
      `${callAt(call)} succeeded and has had its effect, but its result is lost, and to a \`catch\` it would look like a ` +
      `failure. ${error.message} If it is run again, it has the same idempotency key.`,
    lasting: true,
  };
}

export function effect({ call, stack }: Started): Finding {
  const { library, location } = stack;
  const what = /^a /.test(call!) ? `makes ${call}` : `calls ${call}`;
  const remedy = /^(ai$|@ai-sdk\/)/.test(library ?? "")
    ? "Wrap a language model in durableModel() from perdure/ai, and call any other kind in a step."
    : 'Move it into a function with "use step"; for a log line, use `log` from perdure.';
  return {
    kind: "effect",
    varies: true,
    subject: location ?? library ?? call!,
    reason:
      `it ${what}${library ? ` through the package ${library}` : ""}${place(location)} outside any step, so every replay ` +
      `does that again. ${remedy}`,
  };
}

export function sharedPromise({ operation }: PromiseMaker, location: string | null): Finding {
  return {
    kind: "shared",
    varies: true,
    subject: operation?.slice(0, operation.lastIndexOf("#")) ?? location ?? "",
    reason:
      `it awaits${place(location)} a promise that another run made${operation ? ` for ${operation}` : ""}, so the value is not in its own ` +
      "journal, and is gone after a restart. Keep the cache inside the step, and call the step in every run.",
  };
}

export function replacedFetch(location: string | null): Finding {
  return {
    kind: "global",
    subject: "fetch",
    reason:
      `it assigns to globalThis.fetch${place(location, "before")}, which changes that for the whole process: workflows have no ` +
      'sandbox. Remove the assignment, and call fetch in a function with "use step".',
  };
}

export function maxRetries(name: string, location: string): Finding {
  return {
    kind: "global",
    subject: name,
    reason: `the step ${name}${place(location)} has the property maxRetries, which perdure ignores. Write configure(${name}, { retries }).`,
  };
}

export function endedContext(call: Call, use: string): Finding {
  return {
    kind: "context",
    subject: call.name,
    reason:
      `${use} was used for ${callAt(call)} after that step had ended. Await all that a step starts. If a queue or a limiter that ` +
      "steps share runs the code, it may be another step's: read currentStep() before you hand work to that.",
  };
}

export function uncaught(call: Call, error: unknown, late: boolean): Finding {
  const what = error instanceof Error ? quote(`${error.name}: ${error.message}`) : "a value";
  return {
    kind: "uncaught",
    subject: `${call.name}${late ? " late" : ""}`,
    reason:
      (late
        ? `something that ${callAt(call)} left running threw ${what}, and nothing caught it. `
        : `${what} was thrown in ${callAt(call)} where nothing could catch it, so that attempt has failed. `) +
      'Listen for "error" on each stream, socket and child process, and await or catch each promise.',
  };
}

export function cleanupCutShort(pending: readonly Placed[], why: string): Finding {
  return {
    kind: "cleanup",
    subject: why,
    reason: `its clean-up was cut short, with ${pending.map(callAt).join(", ") || "nothing"} pending: ${why}. Check what is left to undo.`,
  };
}

export function refusedAfterStop(call: Call): Finding {
  return {
    kind: "cleanup",
    subject: `refused ${call.location ?? call.name}`,
    reason:
      `it caught the error that stops it and went on to ${callAt(call)}, which was refused as more of its work, like all ` +
      "later calls from that place. If one of those is clean-up, it has not run: put it in shield(). If not, throw the error on.",
  };
}

export function branchesCutOff(pending: readonly Placed[]): Finding {
  return {
    kind: "cleanup",
    subject: "branches",
    reason:
      `it failed while other branches had ${pending.map(callAt).join(", ")} pending, and nothing more of those runs, their ` +
      "`finally` blocks included. To let every branch finish first, use Promise.allSettled or map() in place of Promise.all.",
  };
}

export function neverGotSlot(calls: readonly Placed[]): Finding {
  return {
    kind: "dropped",
    subject: "steps that waited for slots",
    reason:
      `it ended while ${calls.slice(0, 5).map(callAt).join(", ")} still waited for a slot of a queue, so that has not run, ` +
      "and never will. If it must, await it, or start() a workflow that calls it.",
  };
}

export function stopNotHeard(location: string | null): Finding {
  return {
    kind: "cleanup",
    subject: location ?? "",
    reason:
      `it was stopped while it awaited a promise${place(location)} that does not pass errors on, so no \`catch\` or \`finally\` ` +
      "round that has run. Await the operation itself, or pass its rejection on to the promise.",
  };
}

export function writeOutsideTransaction(call: Call, statement: string, location: string | null): Finding {
  return {
    kind: "connection",
    subject: `${call.name} ${statement}`,
    reason:
      `the transaction ${callAt(call)} sent \`${statement}\`${place(location)} on another connection, so a rollback does not ` +
      "undo that, and a retry repeats it. Use what its function is given, with { db } for a database library. If the " +
      "write is meant to stand alone, as a log's is, put it in a step().",
    lasting: true,
  };
}

export function restartedTransaction(call: Call, problem: string): Finding {
  return { kind: "rollback", subject: call.name, reason: `the transaction ${callAt(call)} ${problem}` };
}
