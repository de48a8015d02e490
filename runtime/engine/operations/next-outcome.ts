import type { Departure, Outcome } from "../../store/records.js";
import type { Operation, Task } from "./operation.js";
import type { Outbox } from "../outbox.js";
import type { Suspension } from "../lifecycle/suspension.js";
import type { LateCalls } from "../stopping/late-calls.js";
import type { CleanupWait } from "../stopping/cleanup-wait.js";
import type { Stopping } from "../stopping/stopping.js";
import type { Tasks } from "./task-list.js";
import type { Fired, Waits } from "./wait-list.js";
import type { WorkflowState } from "../workflow-state.js";

/** Tasks start when no wait is due, and once in this many entries regardless: a loop of `sleep(0)` is always due. */
const START_TASKS_EVERY = 64;

interface Answer {
  operation: Operation;
  outcome: Outcome;
}

/** An outcome to journal, the stop to throw, a way to leave, or nothing until the run is woken. */
export type Next = Answer | "stop" | "drained" | Departure | undefined;

interface Parts {
  state: WorkflowState;
  outbox: Outbox;
  tasks: Tasks;
  waits: Waits;
  stopping: Stopping;
  cleanupWait: CleanupWait;
  lateCalls: LateCalls;
  suspension: Suspension;
  readonly isLive: boolean;
  readonly draining: boolean;
  armWaits(): void;
  wake(): void;
}

/**
 * What a run that is past the end of its journal is given next: the outcome of a task, else a refusal or the stop, else
 * a wait that is over. Only when there is none of these do the tasks that it has asked for start.
 */
export function nextOutcome(parts: Parts, now: number): Next {
  const { tasks, stopping, lateCalls } = parts;
  const ready = tasks.dequeue();
  if (ready) {
    const { operation, settlement } = ready;
    return { operation, outcome: typeof settlement === "function" ? settlement() : settlement };
  }
  if (parts.draining) return tasks.idle ? "drained" : undefined;
  const refused = lateCalls.next(now);
  if (refused) return { operation: refused, outcome: { ok: false, payload: stopping.delivered!.payload } };
  if (!parts.isLive || (stopping.isDue(now) && lateCalls.looksBack())) return undefined;
  return stopping.isImminent(now) ? beforeStop(parts, now) : fromWaits(parts, now);
}

function fromWaits(parts: Parts, now: number): Next {
  const { state, waits, stopping, suspension } = parts;
  stopping.standBy();
  parts.armWaits();
  if (state.length % START_TASKS_EVERY === 0) startTasks(parts, now);
  for (let fired; (fired = waits.next(now));) {
    if (isOwnStop(parts, fired, now)) {
      fired.operation.abandoned = true;
      // It may have been the last thing that the stop waited for.
      parts.wake();
      continue;
    }
    const answer = fire(parts, fired);
    if (answer) return answer;
  }
  startTasks(parts, now);
  return suspension.onIdle(now);
}

function beforeStop(parts: Parts, now: number): Next {
  const { stopping, suspension } = parts;
  let first = stopping.prepare(now);
  for (; typeof first === "object"; first = stopping.prepare(now)) {
    const answer = fire(parts, first);
    if (answer) return answer;
  }
  if (first) return "stop";
  if (stopping.awaitedChildren) return suspension.onIdle(now);
  suspension.alarm(stopping.nextTime(now), now);
  return undefined;
}

/**
 * While the stop waits for one branch's clean-up, it has reached the child that another branch awaits. Given that as a
 * failure, the workflow would end, and cut the clean-up off. So the call stays pending, and gets the stop with the rest.
 */
function isOwnStop({ stopping }: Parts, { operation, waitResult }: Fired, now: number): boolean {
  if (waitResult?.kind !== "end" || waitResult.status !== "cancelled") return false;
  return stopping.isDue(now) && !operation.shielded;
}

/** Undefined if the wait was a step's for its next attempt. */
function fire({ outbox, tasks }: Parts, { operation, wait, waitResult }: Fired): Answer | undefined {
  const outcome = wait.fire(waitResult);
  if (outcome) return { operation, outcome };
  // An empty write checks that no other worker has made this attempt meanwhile.
  outbox.ensureWrite();
  tasks.hold(operation as Task);
  return undefined;
}

/** A stop that waits for one branch's clean-up lets no other branch start more work. */
function startTasks(parts: Parts, now: number): void {
  if (parts.stopping.isDue(now)) startCleanup(parts, now);
  else parts.tasks.startHeld();
}

function startCleanup({ tasks, cleanupWait }: Parts, now: number): void {
  tasks.startHeld((task) => cleanupWait.spares(task, now));
}
