import type { Execution } from "../execution.js";

/** So many objects of each call are read for nothing. */
const FREE_PER_CALL = 4;
/** How far the calls of one step may run ahead of that. */
const MOST_DEBT = 200;
const REMEMBERED_STEPS = 1000;

/** For each worker, by the text of a step's function: its name may be different each time. */
const debts = new WeakMap<object, Map<string, number>>();

/**
 * Reading one object's hidden state takes as long as a whole step does. A step that is given an order with a hundred
 * amounts, each with a `#private` field, would pay that a hundred times in every call. So such a step is looked into
 * in its first calls, where a test finds the fault, and then in a share of them that keeps the cost of a call level.
 */
export class HiddenStateBudget {
  private allowed: boolean | undefined;

  constructor(
    private readonly execution: Execution,
    private readonly body: object | undefined,
  ) {}

  /** Whether this call is looked into. The answer does not change. */
  allows(): boolean {
    return (this.allowed ??= this.decide());
  }

  spend(objects: number): void {
    this.addDebt(objects);
  }

  private decide(): boolean {
    const { state, host } = this.execution;
    if (!state.isNearEnd) return false;
    // A second replay has to see all that the execution which asked for it has seen.
    return host.replayOnly === true || this.addDebt(-FREE_PER_CALL) < MOST_DEBT;
  }

  private addDebt(change: number): number {
    const { host } = this.execution;
    const own = debts.get(host) ?? new Map<string, number>();
    const key = String(this.body);
    if (own.size >= REMEMBERED_STEPS) own.clear();
    const debt = Math.max(0, (own.get(key) ?? 0) + change);
    debts.set(host, own.set(key, debt));
    return debt;
  }
}
