// getRandomValues and randomBytes are never replaced: libraries fill a pool from them in one call, and later hand its
// bytes to other code, which must not get bytes that a replay gives out again.
import crypto from "node:crypto";
import { stateInTurn } from "./calling-workflow.js";

let last: { real: () => number; standIn: () => number } | undefined;

/** Makes `Math.random` draw from the run's seed in a turn. Returns what undoes it. */
export function lendChance(): () => void {
  const real = Math.random;
  if (last?.real !== real) last = { real, standIn: () => stateInTurn()?.standInRandom() ?? real() };
  Reflect.set(Math, "random", last.standIn);
  return () => void Reflect.set(Math, "random", real);
}

/** For good, and as early as can be, because modules keep the `randomUUID` that they find when they load. */
export function wrapRandomUuid(owner: { randomUUID: (...args: never[]) => string } = crypto): void {
  const real = owner.randomUUID;
  Reflect.set(owner, "randomUUID", function randomUUID(this: unknown, ...args: never[]): string {
    return stateInTurn()?.standInUuid() ?? real.apply(this, args);
  });
}
