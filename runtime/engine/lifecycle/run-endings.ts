import { quote } from "../../base/argument-checks.js";
import { encode, encodeThrown } from "../../codec/index.js";
import { CancelledError, PerdureError } from "../../base/errors.js";
import { limits } from "../../base/limits.js";
import type { ClaimedRun, Departure } from "../../store/records.js";
import type { SavedNotes } from "../replay/saved-notes.js";
import type { Task } from "../operations/operation.js";
import type { Outbox } from "../outbox.js";
import type { Stopping } from "../stopping/stopping.js";
import type { Tasks } from "../operations/task-list.js";
import type { LastAttempts } from "./last-attempts.js";
import type { WorkflowState } from "../workflow-state.js";

/** How the workflow function came to an end. With `input` it goes on as new, under a new seed. */
export type Ending = { value: unknown } | { error: unknown } | { input: string; seed: string; earlier?: string };

export function encodeError(run: ClaimedRun, error: unknown): string {
  return encodeThrown(error, `the error of workflow ${run.workflow}`);
}

/** A run that was stopped ends as cancelled or failed, even if its code caught that. */
export function departureFor(run: ClaimedRun, ending: Ending, stop?: Stopping["delivered"]): Departure {
  const status = stop?.kind === "cancel" ? "cancelled" : "failed";
  if ("error" in ending) return { kind: "finish", status, payload: encodeError(run, ending.error) };
  if (stop) return { kind: "finish", status, payload: stop.payload };
  if ("input" in ending) return { kind: "continue", ...ending };
  try {
    return {
      kind: "finish",
      status: "completed",
      payload: encode(ending.value, `the result of workflow ${run.workflow}`),
    };
  } catch (error) {
    return departureFor(run, { error });
  }
}

export function runEnded(): CancelledError {
  return new CancelledError("The run has ended or moved to another worker, so this step's outcome is not wanted.");
}

interface Ended {
  durable: boolean;
  state: WorkflowState;
  outbox: Outbox;
  savedNotes: SavedNotes;
  readonly lastAttempts: LastAttempts | undefined;
}

/** Sees through the tasks that must finish, though the workflow did not await them. False while one is still at work. */
export function windDown(
  { durable, state, outbox, savedNotes, lastAttempts }: Ended,
  tasks: Tasks,
  fails: boolean,
): boolean {
  const awaited =
    fails && durable && lastAttempts ? (task: Task) => task.mustFinish || lastAttempts.awaitsOutcome(task) : mustFinish;
  tasks.holdPreparing();
  tasks.abandon(runEnded, (task) => !awaited(task));
  tasks.startHeld((task) => task.mustFinish && !task.refused);
  if (tasks.someBusy(awaited)) return false;
  // An event or a chunk is written as it is journaled. It gets no entry now, so a note tells a resume that it is written.
  for (let ready; (ready = tasks.dequeue());) {
    const { operation, settlement } = ready;
    const task = operation as Task;
    if (fails && task.atMostOnce && typeof settlement !== "function" && settlement.ok) task.keep(settlement);
    if (typeof settlement !== "function" || !settlement().ok || !durable) continue;
    outbox.note("attempt", operation.id, JSON.stringify(savedNotes.firstAttempt(operation, state.time)));
  }
  return !lastAttempts?.keepsSlot;
}

function mustFinish(task: Task): boolean {
  return task.mustFinish;
}

/** As in plain code, a step that was called does run, though nothing waits for it. */
export function startUnwanted(tasks: readonly Task[]): void {
  for (const task of tasks) {
    task.start();
    task.abandon(runEnded);
  }
}

export function tooLong(run: ClaimedRun): PerdureError {
  return new PerdureError(
    "LIMIT_EXCEEDED",
    `Run ${quote(run.id)} of ${run.workflow} would have more than limits.entries, ${limits.entries}, in its journal. ` +
      "Split the work into child workflows, call continueAsNew(), or raise the limit and resume the run.",
  );
}
