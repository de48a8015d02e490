import { escapeControls, quote } from "../../base/argument-checks.js";
import { PerdureError } from "../../base/errors.js";
import type { ClaimedRun, Departure, ReplayEntry } from "../../store/records.js";
import { encodeError, type Ending } from "./run-endings.js";
import type { Move } from "../replay/moved-calls.js";
import type { Started } from "../globals/timer-and-io-tracking.js";
import { place } from "../detection/finding-messages.js";

// Why a run stalled, without naming the run, so that runs with one cause have one text.

interface Asked {
  id: string;
  location: string | null;
}

const NAMED = 5;
const OLD_CODE =
  "Nothing was executed or lost. It goes on by itself once a worker has code that fits: " +
  "deploy the old code again, or guard the change with patched().";

function expecting(entry: ReplayEntry): string {
  const what = entry.kind === "patch" ? "the mark" : `the ${entry.kind}`;
  return `its journal has ${what} ${entry.operation}${place(entry.location, "recorded at")} next`;
}

export function mismatch(entry: ReplayEntry, asked: readonly Asked[], waitingAt: string | null): string {
  const named = asked.slice(0, NAMED).map(({ id, location }) => id + place(location));
  if (asked.length > NAMED) named.push(`${asked.length - NAMED} more`);
  const instead = named.length > 0 ? named.join(", ") : `nothing${place(waitingAt, "it waits at")}`;
  return `${expecting(entry)}, but the code asks for ${instead}. ${OLD_CODE}`;
}

export function moved({ recorded, operation }: Move): string {
  return (
    `its journal has ${recorded.id}${place(recorded.location, "recorded at")} for the arguments that the code now gives to ` +
    `${operation.id}${place(operation.location)}, so one call would get another's outcome. ${OLD_CODE}`
  );
}

export function endedEarly(entry: ReplayEntry, ending: Ending): string {
  if (!("error" in ending)) return `${expecting(entry)}, but the code has returned. ${OLD_CODE}`;
  const thrown = ending.error instanceof Error ? quote(`${ending.error.name}: ${ending.error.message}`) : "a value";
  return `${expecting(entry)}, but the code has thrown ${thrown}. ${OLD_CODE}`;
}

export function unreadable(entry: ReplayEntry, cause: unknown): string {
  return `the outcome of ${entry.operation}${place(entry.location)} can't be read. ${(cause as Error).message}`;
}

export function refused({ id, location }: Asked, error: Error): string {
  return (
    `an earlier execution may have begun ${id}${place(location)}, which this process refuses. ${error.message} ` +
    "The run goes on by itself once a worker accepts the call."
  );
}

/** What to use in place of libraries that work by timers. */
const INSTEAD: [library: RegExp, advice: string][] = [
  [/retry|backoff|cockatiel/, "Give the step the option `retries`, or write a loop with sleep()."],
  [/timeout/, "Give the step the option `timeout`, or race it against sleep()."],
  [/dataloader/, "Collect the keys, and load them in one step."],
  [
    /queue|throttle|bottleneck|limit/,
    "Use map() with `concurrency`, or put the step on a queue of perdure's: configure(step, { queue }).",
  ],
];

/** `unplaced`: it may have had an effect, from a file that is not known, so an edit of that file would go unnoticed. */
export function notDurable(location: string | null, culprit: Started | undefined, unplaced: boolean): string {
  const move = 'Move that into a function with "use step"';
  const end = unplaced
    ? "The run goes on once a worker has a corrected workflow. If only a helper changes, resume it."
    : "The run goes on once a worker has the corrected code.";
  const subject = `it awaits something that is not durable${place(location)}`;
  if (!culprit)
    return `${subject}, such as a timer, I/O or a promise made outside the run. ${move}, or use sleep(). ${end}`;
  const { kind, call, stack } = culprit;
  const { library } = stack;
  const what = call ?? (kind === "timer" ? "a timer" : "process.nextTick");
  const usual = kind === "timer" ? "Use sleep() from perdure, or the `timeout` of a step or of receive()." : `${move}.`;
  const advice = INSTEAD.find(([pattern]) => pattern.test(library ?? ""))?.[1] ?? usual;
  return `${subject}: ${what}${library ? ` in the package ${library}` : ""}${place(stack.location, "called at")}. ${advice} ${end}`;
}

export function neverYields(location: string | null, limit: number): string {
  return (
    `its code ran for ${limit / 1000} seconds${place(location)} without waiting for an operation, and held up every other run. ` +
    "Look for a loop that can't end, such as one that catches the same error each time. Long computing belongs in a step."
  );
}

export function internal(cause: unknown): string {
  return `perdure itself failed, which is a bug worth reporting. A restart tries the run again. ${(cause as Error).stack}`;
}

export function error(run: ClaimedRun, reason: string): PerdureError {
  return new PerdureError("STALLED", `Run ${quote(run.id)} of ${run.workflow} is stalled: ${reason}`);
}

export function departure(run: ClaimedRun, reason: string, stallMark: string): Departure {
  return { kind: "stall", payload: encodeError(run, error(run, reason)), reason: escapeControls(reason), stallMark };
}
