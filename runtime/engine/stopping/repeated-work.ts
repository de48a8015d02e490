import type { CallStack } from "../detection/call-stack.js";
import type { Operation } from "../operations/operation.js";
import { callOf, type Cleanup } from "./cleanup.js";

/** A loop that only an error could end is given up after this many refusals of one call, or of so many calls. */
const MOST_ALIKE = 1000;
const MOST_REFUSALS = 100_000;
/** How many stacks are kept of the calls of one function: the first, and as many of the latest. */
const KEPT_STACKS = 32;

interface Traced {
  stack: CallStack;
  /** Of a step made on the spot, whose name may be different each time. */
  body: object | undefined;
}

class Stacks {
  private readonly list: Traced[] = [];
  private count = 0;

  add({ stack, inlineBody }: Operation): void {
    const place = this.count < KEPT_STACKS ? this.count : KEPT_STACKS + (this.count % KEPT_STACKS);
    this.count++;
    this.list[place] = { stack: stack!, body: inlineBody };
  }

  has({ stack, inlineBody }: Operation): boolean {
    return this.list.some((one) => one.stack.matches(stack!) && String(one.body) === String(inlineBody));
  }
}

/** The calls of one function. */
interface Callee {
  /** The workflow's lines that have called it as work. Null stands for a helper's, which only a stack shows. */
  lines: (string | null)[];
  /** Those calls, and the calls from after the stop. */
  work?: Stacks;
  late?: Stacks;
  /** Some of the work has no stack. */
  untraced: boolean;
}

/**
 * Keeps a loop from swallowing a stop. In `for (p of payees) try { await pay(p) } catch { … }` the error ends one round,
 * and the next would pay on. But calls after a stop are also how a run cleans up, even after its `catch` has ended.
 * What tells the two apart is that the loop makes a call which the run has made before as work, from the same place.
 */
export class RepeatedWork {
  /** This turn began with a refusal. */
  refusing = false;
  private readonly callees = new Map<string, Callee>();
  private refused: Map<string, number> | undefined;
  /** The calls that the stop has rejected. */
  private rejected: Set<string> | undefined;
  private learned = false;

  constructor(private readonly cleanup: Cleanup) {}

  /** Notes a call from before the stop. */
  note(operation: Operation): void {
    const callee = this.calleeOf(operation);
    this.cleanup.asked(operation, mayRepeat(operation, callee));
    if (this.cleanup.isProbable(operation)) return;
    const line = lineOf(operation);
    if (!callee.lines.includes(line)) callee.lines.push(line);
    if (operation.stack) (callee.work ??= new Stacks()).add(operation);
    else callee.untraced = true;
  }

  /** Whether a call after the stop is more of the work. Undefined if only the stacks of the earlier calls can tell. */
  judge(operation: Operation): boolean | undefined {
    if (operation.shielded) return false;
    const callee = this.calleeOf(operation);
    // Once a round has been refused, what its `catch` does again is part of the loop too, such as paying another way.
    if (this.refusing && callee.late?.has(operation)) return true;
    if (!this.cleanup.isWritten(operation)) {
      if (callee.work?.has(operation)) return true;
      if (callee.untraced && mayRepeat(operation, callee)) return this.learned || undefined;
    }
    // A helper that tries again by calling itself does so from its `catch`.
    if (operation.stack?.isRecursive && this.rejected?.has(callOf(operation))) return true;
    this.rejected?.delete(callOf(operation));
    (callee.late ??= new Stacks()).add(operation);
    return false;
  }

  reject(operation: Operation): void {
    if (operation.isTask) (this.rejected ??= new Set()).add(callOf(operation));
  }

  /** Takes the stacks from a second replay, which kept them. Without one, the same line has to do. */
  learn(other: RepeatedWork | undefined): void {
    this.learned = true;
    for (const [name, { work }] of other?.callees ?? []) {
      const callee = this.callees.get(name);
      if (callee) Object.assign(callee, { work, untraced: false });
    }
  }

  /** Counts a refusal. False if the loop is not going to end. */
  refuse(operation: Operation): boolean {
    const call = callOf(operation);
    const alike = ((this.refused ??= new Map()).get(call) ?? 0) + 1;
    this.refused.set(call, alike);
    return alike <= MOST_ALIKE && this.refused.size <= MOST_REFUSALS;
  }

  private calleeOf({ name, kind, inlineBody }: Operation): Callee {
    // A topic may be different each time too.
    const key = inlineBody ? "step()" : kind === "wait" ? name.split(":", 1)[0]! : name;
    let callee = this.callees.get(key);
    if (!callee) this.callees.set(key, (callee = { lines: [], untraced: false }));
    return callee;
  }
}

function lineOf({ location, hasOwnLine }: Operation): string | null {
  return hasOwnLine ? location : null;
}

function mayRepeat(operation: Operation, { lines }: Callee): boolean {
  const line = lineOf(operation);
  return line === null ? lines.length > 0 : lines.includes(line) || lines.includes(null);
}
