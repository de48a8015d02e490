import type { CallStack } from "../call-stack.js";
import type { Operation } from "../operation.js";
import type { Cleanup } from "./cleanup.js";

/** A loop that only an error could end is given up after this many refusals of one call, or of so many calls. */
const MOST_ALIKE = 1000;
const MOST_REFUSALS = 100_000;
/** How many stacks are kept of the calls from one line. */
const STACKS_PER_SITE = 64;

interface Traced {
  stack: CallStack;
  /** Of a step made on the spot, whose name may be different each time. */
  body: object | undefined;
}

/** The calls of one function from one line of the workflow. In a helper, that line is the same for all of them. */
class Site {
  /** As work, and not as what followed a failure. */
  worked = false;
  /** Calls from before the stop, and from after it. */
  readonly before: Traced[] = [];
  readonly after: Traced[] = [];
  /** A call from before the stop has no stack. */
  untraced = false;
  private count = 0;

  keep(traced: Traced, stopped: boolean): void {
    const list = stopped ? this.after : this.before;
    // The first half stays, and the second holds the latest.
    const half = STACKS_PER_SITE / 2;
    list[list.length < STACKS_PER_SITE ? list.length : half + (this.count++ % half)] = traced;
  }
}

/**
 * Keeps a loop from swallowing a stop. In `for (p of payees) try { await pay(p) } catch { … }` the error ends one round,
 * and the next would pay on. But calls after a stop are also how a run cleans up, even after its `catch` has ended.
 * What tells the two apart is that the loop makes a call which the run has made before, by the same lines.
 */
export class Repeats {
  /** This turn began with a refusal. */
  refusing = false;
  private readonly sites = new Map<string | null, Map<string, Site>>();
  private refused: Map<string, number> | undefined;
  private learned = false;

  constructor(private readonly cleanup: Cleanup) {}

  /** Notes a call from before the stop. */
  note(operation: Operation): void {
    const site = this.siteOf(operation);
    this.cleanup.asked(operation, site.worked);
    site.worked ||= !this.cleanup.isProbable(operation);
    if (operation.stack) site.keep({ stack: operation.stack, body: operation.inlineBody }, false);
    else site.untraced = true;
  }

  /** Whether a call after the stop is more of the work. Undefined if only the stacks of the earlier calls can tell. */
  judge(operation: Operation): boolean | undefined {
    if (operation.shielded) return false;
    const site = this.siteOf(operation);
    const same = ({ stack, body }: Traced): boolean =>
      stack.matches(operation.stack!) && String(body) === String(operation.inlineBody);
    // Once a round has been refused, what its `catch` does again is part of the loop too, such as paying another way.
    if (this.refusing && site.after.some(same)) return true;
    if (!this.cleanup.isWritten(operation)) {
      if (site.before.some(same)) return true;
      if (site.untraced) return this.learned || undefined;
    }
    site.keep({ stack: operation.stack!, body: operation.inlineBody }, true);
    return false;
  }

  /** Takes the stacks from a second replay, which kept them. Without one, the same line has to do. */
  learn(other: Repeats | undefined): void {
    this.learned = true;
    for (const [location, sites] of other?.sites ?? []) {
      for (const [callee, { before }] of sites) {
        const site = this.sites.get(location)?.get(callee);
        site?.before.splice(0, Infinity, ...before);
        if (site) site.untraced = false;
      }
    }
  }

  /** Counts a refusal. False if the loop is not going to end. */
  refuse({ name, inputs }: Operation): boolean {
    const call = JSON.stringify([name, inputs?.identity]);
    const alike = ((this.refused ??= new Map()).get(call) ?? 0) + 1;
    this.refused.set(call, alike);
    return alike <= MOST_ALIKE && this.refused.size <= MOST_REFUSALS;
  }

  private siteOf({ location, name, kind, inlineBody }: Operation): Site {
    // A topic may be different each time too.
    const callee = inlineBody ? "step()" : kind === "wait" ? name.split(":", 1)[0]! : name;
    let sites = this.sites.get(location);
    if (!sites) this.sites.set(location, (sites = new Map()));
    let site = sites.get(callee);
    if (!site) sites.set(callee, (site = new Site()));
    return site;
  }
}
