import { randomUUID } from "node:crypto";
import { clearTimeout, setTimeout } from "node:timers";
import { setImmediateInEmptyContext } from "./empty-async-context.js";
import { singleton } from "./process-singletons.js";

/** Time and chance, as the engine and the worker see them. Tests and simulation supply their own. */
export interface Clock {
  /** Milliseconds since 1970. */
  now(): number;
  /**
   * Calls back once after `delay`, and never keeps the process alive. The function returned cancels it. A `deadline` is
   * a time that the user's code asked for, unlike a poll or a heartbeat: the test kit skips from one to the next.
   */
  after(delay: number, callback: () => void, kind?: "deadline"): () => void;
  /** Calls back once the I/O that is ready has been handled. */
  soon(callback: () => void): void;
  /**
   * Different each time, with at least 74 random bits. Given a time, it begins with that, as a UUID of version 7 does:
   * the rows of runs with such ids share a few pages of each index, however large it is.
   */
  uuid(time?: number): string;
}

/** Node fires a longer timer at once. */
const LONGEST_TIMER = 2 ** 31 - 1;

/** Taken before the stand-in that gives a workflow its run's time is put in its place. */
const realNow: () => number = singleton("realNow", () => Date.now);

export const systemClock: Clock = {
  now: realNow,
  after(delay, callback) {
    let timer: NodeJS.Timeout;
    const arm = (left: number): void => {
      const next = left > LONGEST_TIMER ? () => arm(left - LONGEST_TIMER) : callback;
      timer = setTimeout(next, Math.max(0, Math.min(left, LONGEST_TIMER))).unref();
    };
    arm(delay);
    return () => clearTimeout(timer);
  },
  soon: setImmediateInEmptyContext,
  uuid: (time) => (time === undefined ? randomUUID() : timedUuid(time)),
};

function timedUuid(time: number): string {
  const digits = Math.max(0, Math.floor(time)).toString(16).padStart(12, "0");
  return `${digits.slice(0, 8)}-${digits.slice(8)}-7${randomUUID().slice(15)}`;
}

export function pause(clock: Clock, delay: number): Promise<void> {
  return new Promise((resolve) => clock.after(delay, resolve));
}
