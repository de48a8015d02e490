import { randomUUID } from "node:crypto";
import { clearInterval, setInterval } from "node:timers";
import { invalid } from "../../base/argument-checks.js";
import { type Clock, systemClock } from "../../base/clock.js";
import { type Duration, toMilliseconds } from "../../base/duration.js";
import { bufferOf } from "../../engine/inputs/value-snapshots.js";
import { contexts } from "../../engine/async-context.js";
import { currentExecution, refuseInQuery } from "../../engine/current-context.js";
import type { Execution } from "../../engine/execution.js";
import { checkPlainCall } from "../../process/workflows/uncompiled/warning.js";
import { promising } from "../store-calls.js";

/**
 * A duration that may have been worked out as `due - Date.now()`, and so is zero once that has passed. Under the first
 * rules that was an error with no entry, which a replay must throw again.
 */
export function checkTimeLeft(value: unknown, what: string): number {
  const passed = typeof value === "number" && value < 0 && value > -Infinity && currentExecution()?.run.rules !== 1;
  return passed ? 0 : toMilliseconds(value, what);
}

/** A length of time as milliseconds, or a copy of a valid date. */
export function checkMoment(value: unknown, what: string, checkLength = checkTimeLeft): number | Date {
  if (!(value instanceof Date)) return checkLength(value, what);
  if (Number.isNaN(value.getTime())) throw invalid(what, "a duration or a valid date", "Invalid Date");
  return new Date(value);
}

/** Waits for a duration or until a date. In a workflow the wait survives restarts, and a long one takes no memory. */
export function sleep(until: Duration | Date): Promise<void> {
  return promising(() => {
    const moment = checkMoment(until, "The argument of sleep()");
    const execution = currentExecution();
    if (execution) return timer(execution, "sleep", moment);
    refuseInQuery("sleep()");
    if (!contexts.getStore()) checkPlainCall("sleep");
    return new Promise((resolve) => plainTimer(moment, resolve));
  });
}

export function timer(execution: Execution, name: string, moment: number | Date): Promise<void> {
  const deadline = moment instanceof Date ? moment.getTime() : execution.state.time + moment;
  return execution.sleep(name, deadline);
}

/** Like `setTimeout`, it keeps the process alive. The function returned cancels it. */
export function plainTimer(moment: number | Date, callback: () => void): () => void {
  const clock = plainClock();
  const keepAlive = setInterval(() => {}, 2 ** 30);
  const ring = (): void => {
    clearInterval(keepAlive);
    callback();
  };
  const cancel = clock.after(moment instanceof Date ? moment.getTime() - clock.now() : moment, ring, "deadline");
  return () => {
    clearInterval(keepAlive);
    cancel();
  };
}

function plainClock(): Clock {
  return contexts.getStore()?.runtime?.clock ?? systemClock;
}

/** The time. In a workflow it is when the last operation settled, and so the same in every replay. */
export function now(): Date {
  const execution = currentExecution();
  execution?.watchdog.check();
  if (!execution?.inTurn()) return new Date(plainClock().now());
  return new Date(execution.run.rules >= 2 ? execution.state.now() : execution.state.time);
}

/** A number from 0 up to 1. In a workflow it is the same in every replay. */
export function random(): number {
  const execution = currentExecution();
  return execution?.inTurn() ? execution.state.random() : Math.random();
}

/** A random UUID. In a workflow it is the same in every replay. */
export function uuid(): string {
  const execution = currentExecution();
  return execution?.inTurn() ? execution.state.uuid() : randomUUID();
}

/** A value that a replay could not make again, such as random bytes. The first is recorded, and replays get that. */
export function kept<T>(value: T, api: string): T {
  const execution = currentExecution();
  if (!execution?.inTurn()) return value;
  const recorded = execution.calls.keep(`${api}@${execution.state.draw(api).join(".")}`, value, execution.replaying);
  if (!ArrayBuffer.isView(value) || !ArrayBuffer.isView(recorded)) return recorded as T;
  // The caller may hold the array that it had filled.
  if (recorded.byteLength === value.byteLength) bufferOf(recorded).copy(bufferOf(value));
  return value;
}
