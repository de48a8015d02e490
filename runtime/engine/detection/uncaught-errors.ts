// Node ends the process, with every run in it, for an error that nothing catches. Those that belong to one run are kept
// from it here. A listener can't do that without changing what happens to all the others, so `process.emit` is wrapped.
import { singleton } from "../../base/process-singletons.js";
import { contexts } from "../async-context.js";
import { currentAttempt } from "../current-context.js";

type Emit = (event: string | symbol, ...args: unknown[]) => boolean;

const state = singleton("process events", () => ({
  /** Promises that were rejected in a workflow before its code got round to catching them. */
  contained: new WeakSet<object>(),
  /** Under `--unhandled-rejections=strict` such a rejection is first raised as an exception, which ends its context. */
  raised: false,
  guards: new WeakMap<Emit, Emit>(),
  getter: undefined as (() => Emit) | undefined,
}));

/**
 * Other code wraps `process.emit` too. signal-exit, which execa uses, reads it when it is loaded and assigns that again
 * after each child process, which would remove a wrapper that came later. So it becomes an accessor, which puts the
 * guard round whatever was last assigned. Calling this again repairs what `Object.defineProperty` has replaced.
 */
export function guardProcessEvents(): void {
  if (process.versions.bun ?? process.versions.deno) singleton("process listeners", listenInstead);
  const own = Object.getOwnPropertyDescriptor(process, "emit");
  if ((own?.get && own.get === state.getter) || own?.configurable === false) return;
  let current = guarded(process.emit as Emit);
  Object.defineProperty(process, "emit", {
    configurable: true,
    enumerable: true,
    get: (state.getter = () => current),
    set: (emit: Emit) => void (current = guarded(emit)),
  });
}

/** Bun and Deno end the process without a call of `process.emit`, unless there is a listener. */
function listenInstead(): true {
  process.on("unhandledRejection", (reason, promise) => {
    if (contain("unhandledRejection", reason, promise) || process.listenerCount("unhandledRejection") > 1) return;
    if (!contain("uncaughtException", reason, "unhandledRejection")) throw reason;
  });
  return true;
}

/** A proxy, so that what a spy or a tracer keeps on its function can still be read. */
function guarded(emit: Emit): Emit {
  let guard = state.guards.get(emit);
  if (!guard) {
    guard = new Proxy(emit, {
      apply: (target, self, args: Parameters<Emit>) => contain(...args) || Reflect.apply(target, self, args),
    });
    state.guards.set(emit, guard).set(guard, guard);
  }
  return guard;
}

/** True if the event is dealt with. */
function contain(event: string | symbol, first?: unknown, second?: unknown): boolean {
  if (event === "rejectionHandled") return state.contained.has(first as object);
  if (event === "unhandledRejection") {
    if (!state.raised && !inWorkflow()) return false;
    state.raised = false;
    state.contained.add(second as object);
    return true;
  }
  if (event !== "uncaughtException" && event !== "uncaughtExceptionMonitor") return false;
  const isRejection = second === "unhandledRejection";
  if (isRejection && inWorkflow()) return (state.raised = true);
  // A monitor only reports, so it hears of a step's errors too.
  if (event === "uncaughtExceptionMonitor") return false;
  // A promise that nobody awaits holds up no step, so where the application survives it the step may well succeed.
  if (isRejection && process.listenerCount("uncaughtException") > 0) return false;
  const attempt = currentAttempt();
  return contexts.run(undefined, () => attempt?.onUncaught?.(first)) ?? false;
}

function inWorkflow(): boolean {
  return contexts.getStore()?.role === "workflow";
}
