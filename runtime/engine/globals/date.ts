import { performance } from "node:perf_hooks";
import { stateInTurn } from "./calling-workflow.js";

/** Stand-ins for one `Date`, which may be that of a test's fake timers. */
interface StandIns {
  real: DateConstructor;
  realNow: () => number;
  Date: DateConstructor;
  now: () => number;
}

let last: StandIns | undefined;

function standInsFor(real: DateConstructor): StandIns {
  const realNow = real.now;
  const now = (): number => stateInTurn()?.now() ?? realNow.call(real);
  const standIn: DateConstructor = new Proxy(real, {
    construct(_, args: unknown[], target): object {
      const time = args.length === 0 ? stateInTurn()?.now() : undefined;
      return Reflect.construct(real, time === undefined ? args : [time], target === standIn ? real : target) as object;
    },
    apply: () => new standIn().toString(),
  });
  return { real, realNow, Date: standIn, now };
}

/** Makes `Date` give the run's time to all code in a turn. Returns what undoes it. */
export function lendClock(): () => void {
  if (last?.real !== Date || last.realNow !== Date.now) last = standInsFor(Date);
  const { real, realNow, Date: standIn, now } = last;
  const { prototype } = real;
  const constructor = prototype.constructor;
  Reflect.set(real, "now", now);
  Reflect.set(globalThis, "Date", standIn);
  // So that `value.constructor === Date` still holds.
  Reflect.set(prototype, "constructor", standIn);
  return () => {
    Reflect.set(prototype, "constructor", constructor);
    Reflect.set(globalThis, "Date", real);
    Reflect.set(real, "now", realNow);
  };
}

/** Under Bun `now` is the object's own. */
const stopwatch = (Object.hasOwn(performance, "now") ? performance : Object.getPrototypeOf(performance)) as {
  now: (this: unknown) => number;
};
/** A whole number, so that the time between two readings is exactly the same in every process. */
const ORIGIN = Math.round(performance.timeOrigin);

let lastStopwatch: { real: () => number; standIn: () => number } | undefined;

/** Makes `performance.now` move with the run's time, for libraries that measure how long a call took. Returns what undoes it. */
export function lendStopwatch(): () => void {
  const real = stopwatch.now;
  if (lastStopwatch?.real !== real) {
    const standIn = function now(this: unknown): number {
      const time = stateInTurn()?.now();
      return time === undefined ? real.call(this) : time - ORIGIN;
    };
    lastStopwatch = { real, standIn };
  }
  Reflect.set(stopwatch, "now", lastStopwatch.standIn);
  return () => void Reflect.set(stopwatch, "now", real);
}
