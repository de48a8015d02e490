// lodash keeps the `Math.random` and the `Date.now` that it finds when it loads, so stand-ins that are only there during
// turns would never reach `_.shuffle`. These are there from perdure's loading until its first turn.
// The clock takes the real `Date.now` as it loads.
import "../../base/clock.js";
import { singleton } from "../../base/process-singletons.js";
import { stateInTurn } from "./calling-workflow.js";

const state = singleton("globals.loading", () => ({ inTurns: false, undo: [] as (() => void)[] }));

function replace(owner: object, key: string, durable: () => number | undefined): void {
  const real = Reflect.get(owner, key) as () => number;
  const standIn = (): number => (state.inTurns ? durable() : undefined) ?? real.call(owner);
  Object.defineProperty(standIn, "name", { value: key });
  if (!Reflect.set(owner, key, standIn)) return;
  state.undo.push(() => Reflect.get(owner, key) === standIn && Reflect.set(owner, key, real));
}

export function replaceWhileLoading(): void {
  replace(Math, "random", () => stateInTurn()?.standInRandom());
  replace(Date, "now", () => stateInTurn()?.now());
}

/** Makes the copies that modules have kept work as the stand-ins do. Returns what undoes it. */
export function lendKeptCopies(): () => void {
  for (const undo of state.undo.splice(0)) undo();
  state.inTurns = true;
  return () => void (state.inTurns = false);
}
