import { PerdureError } from "../../base/errors.js";
import type { Findings } from "../detection/findings.js";
import { type Operation, WaitOperation } from "../operations/operation.js";
import { observe } from "../operations/wait-promise.js";
import type { WorkflowState } from "../workflow-state.js";
import { conditionOnClock } from "./finding-messages.js";

const CENTURY = 100 * 365 * 24 * 3600 * 1000;

interface Parts {
  state: WorkflowState;
  findings: Findings;
  ask<T>(operation: WaitOperation): Promise<T>;
  dismiss(operation: WaitOperation): void;
}

class ConditionWait extends WaitOperation {
  triedLater = false;

  constructor(
    readonly condition: () => unknown,
    deadline: number | undefined,
  ) {
    super("wait", "until", { deadline, fire: () => ({ ok: true, payload: "false" }) });
  }
}

/**
 * What a run waits for with `until`. A workflow's variables change only in its turns, so the conditions are looked at
 * when a turn's code has run, in a replay as they were live. One that holds lets the turn go on, and needs no entry.
 * Only the oldest is answered each time: its code may make the others false again, as in taking a lock.
 */
export class Conditions {
  private readonly waiting = new Set<ConditionWait>();

  constructor(private readonly parts: Parts) {}

  add(condition: () => unknown, deadline: number | undefined): Promise<boolean> {
    const operation = new ConditionWait(condition, deadline);
    this.waiting.add(operation);
    return this.parts.ask(operation);
  }

  /** A wait that had lost a race is awaited again. */
  wantedAgain(operation: Operation): void {
    if (operation instanceof ConditionWait) this.waiting.add(operation);
  }

  /** Says whether there was one to answer. */
  answerOne(): boolean {
    for (const operation of this.waiting) {
      if (!this.parts.state.pending.has(operation.id)) this.waiting.delete(operation);
      else if (this.answer(operation)) return true;
    }
    return false;
  }

  private answer(operation: ConditionWait): boolean {
    try {
      if (!this.holds(operation)) return false;
      operation.resolve(true);
    } catch (error) {
      observe(operation.promise, ignore, ignore);
      operation.reject(error);
    }
    this.parts.dismiss(operation);
    return true;
  }

  private holds(operation: ConditionWait): boolean {
    const { state, findings } = this.parts;
    const { condition, location } = operation;
    const { asked, readings } = state;
    const value = condition();
    if (typeof (value as PromiseLike<unknown> | undefined)?.then === "function" || state.asked !== asked) {
      throw new PerdureError(
        "INVALID_ARGUMENT",
        "The condition of until() may only read the workflow's variables: it can't be async, or call a step. To poll " +
          "something, call a step and sleep() in a loop.",
      );
    }
    if (value || state.readings === readings || operation.triedLater) return Boolean(value);
    operation.triedLater = true;
    state.time += CENTURY;
    let later: unknown;
    try {
      later = condition();
    } catch {
      // It is not going to be asked that far ahead.
    }
    state.time -= CENTURY;
    if (later) findings.raise(conditionOnClock(location));
    return false;
  }
}

function ignore(): void {}
