import { AsyncResource } from "node:async_hooks";
import type { Pass } from "./hook-loops.js";
import type { HookList } from "./hooks.js";
import type { Requests } from "./requests.js";

interface Parts {
  requests: Requests | undefined;
  hooks: HookList | undefined;
  heldEnding: HeldEnding | undefined;
}

/**
 * The end of a function, which waits for the handlers of requests that are at work, and for `continueAsNew` also for the
 * loops over hooks. Meanwhile neither takes anything new.
 */
export class HeldEnding {
  continues = false;
  /** The loop that is itself ending the function. */
  private caller: Pass | undefined;
  private readonly afterwards: (() => void)[] = [];

  private constructor(private readonly parts: Parts) {}

  static hold(parts: Parts, continues: boolean, end: () => void): void {
    const held = (parts.heldEnding ??= new HeldEnding(parts));
    held.continues ||= continues;
    held.caller ??= parts.hooks?.loops.current;
    held.after(end);
    parts.requests?.stopListening();
  }

  after(action: () => void): void {
    this.afterwards.push(AsyncResource.bind(action));
  }

  /** Called when a turn's code has run. Says whether it has let the function end. */
  release(): boolean {
    const { requests, hooks } = this.parts;
    if (requests?.mayProceed() || (this.continues && hooks?.loops.isBusy(this.caller))) return false;
    this.parts.heldEnding = undefined;
    requests?.giveUp();
    hooks?.loops.resume(this.caller);
    for (const action of this.afterwards) action();
    // `continueAsNew` may have thrown.
    requests?.listen();
    return true;
  }
}
