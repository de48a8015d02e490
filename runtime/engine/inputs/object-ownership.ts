// Whether an object is a run's own, like an invoice that the workflow made, or the process's, like a mail client.
// JavaScript does not say where an object was made. But a replay makes a run's own objects anew, so one that two
// executions both hand to a step is the process's.
import { singleton } from "../../base/process-singletons.js";

const SHARED = -1;
/** Shared, and seen to change: a cache, or a count of calls. */
const CHANGING = -2;

const state = singleton("ownership", () => ({ viewers: 0, seenBy: new WeakMap<object, number>() }));

/** A number for one execution to present objects under. */
export function newViewer(): number {
  return state.viewers++;
}

/** Notes that an execution uses the object, and says whether it is known to be the process's. */
export function isShared(object: object, viewer: number): boolean {
  return isSeenByAnother(object, viewer) || typeof object === "function";
}

/** The same for the variables of a closure, which may well be a run's own, where a class's static fields are not. */
export function isSeenByAnother(object: object, viewer: number): boolean {
  const earlier = state.seenBy.get(object);
  if (earlier === undefined) state.seenBy.set(object, viewer);
  else if (earlier !== viewer && earlier !== CHANGING) state.seenBy.set(object, SHARED);
  return (earlier ?? viewer) !== viewer;
}

export function markShared(object: object): void {
  if (!isChanging(object)) state.seenBy.set(object, SHARED);
}

export function markChanging(object: object): void {
  state.seenBy.set(object, CHANGING);
}

export function isChanging(object: object): boolean {
  return state.seenBy.get(object) === CHANGING;
}
