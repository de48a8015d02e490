import { AsyncResource } from "node:async_hooks";
import type { Execution } from "../execution.js";
import * as findingMessages from "../detection/finding-messages.js";
import type { Replayed } from "../host-interface.js";
import type { Task } from "../operations/operation.js";
import { ARGUMENTS, describePart, type Input, Inputs, isSimple, type Source } from "./call-inputs.js";
import { storesOf } from "./async-local-stores.js";
import { HiddenStateBudget } from "./hidden-state-budget.js";
import { markChanging } from "./object-ownership.js";
import { Content, type Snapshot } from "./value-snapshots.js";

/**
 * The function of a step or a transaction, as it was called. Without a directive it would have begun there and then.
 * It begins later, once the journal is committed, and by then the workflow has gone on:
 *
 *     sent.push(step("pay", () => pay(batch)));
 *     batch = [];
 *
 * So for the part of each attempt that comes before its first `await`, what the workflow has changed since is put back.
 * After that it sees what is current, as it would have, and a step that polls a flag sees the flag change.
 * Hidden state can't be put back, so a change to it is caught before the step begins.
 */
export class CapturedCall {
  /** The async context of the call. */
  private readonly scope = new AsyncResource("perdure.call");
  private readonly inputs: Inputs;
  /** The same as the first attempt began, and the length of the journal then. */
  private before: Inputs | undefined;
  private lengthBefore = 0;

  constructor(
    private readonly execution: Execution,
    private readonly task: Task,
    { body, self, args }: Source,
  ) {
    const budget = new HiddenStateBudget(execution, body);
    this.inputs = task.inputs = new Inputs(
      { body, self, args, stores: storesOf(this.scope), budget },
      execution.viewer,
    );
    if (this.inputs.looks > 0) budget.spend(this.inputs.looks);
  }

  /** Calls back, at once if it can, when the function may begin. Never, if it is caught and the run stalls. */
  prepare(ready: () => void): void {
    if (this.inputs.inputs.length === 0) ready();
    else this.attributeChanges(ready);
  }

  /** Finds out which changes since the call were the workflow's. */
  private attributeChanges(begin: () => void): void {
    const { execution, task } = this;
    const ready = this.inputs.inputs.some(({ hidden }) => hidden) ? () => this.checkHidden(begin) : begin;
    const unknown = this.inputs.inputs.filter((input) => isUnknown(input) && input.snapshot.changed());
    if (unknown.length === 0) return ready();
    const decide = (shared: ReadonlySet<object | undefined> | undefined): void => {
      for (const input of unknown) {
        if (shared?.has(input.snapshot.owner)) markChanging(input.snapshot.owner!);
        else input.own = shared !== undefined;
      }
      if (unknown.every(({ own }) => own)) execution.secondReplay.answered(`own ${task.name}`, true);
      ready();
    };
    if (execution.secondReplay.isSettled(`own ${task.name}`)) return decide(new Set());
    execution.secondReplay.consult({}, (second) => decide(this.objectsIn(second)));
  }

  private checkHidden(ready: () => void): void {
    const { execution, task, inputs } = this;
    const question = `hidden ${task.name}`;
    const isStale = ({ hidden, written, snapshot }: Input): boolean => hidden && !written && snapshot.changed();
    const changed = execution.secondReplay.isSettled(question) ? [] : inputs.inputs.filter(isStale);
    // A private field or a variable that the step's own text names is put back after all.
    const rest = (): Input[] => inputs.inputs.filter(({ hidden, snapshot }) => !hidden && snapshot.changed());
    const stale = changed.length === 0 ? changed : rolledBack(rest(), () => changed.filter(isStale));
    if (stale.length === 0) return ready();
    execution.secondReplay.consult({}, (second) => {
      const twins = second?.operations.get(task.id)?.inputs?.inputs ?? [];
      const shared = this.objectsIn(second);
      const own = stale.filter(({ snapshot }) => !shared?.has(snapshot.owner));
      // It was the workflow's doing if the replay has made its own, from the same start, and has changed that too.
      const caught = own.find(({ part, snapshot }) =>
        twins.some((twin) => twin.part === part && isAlike(twin.snapshot, snapshot) && isStale(twin)),
      );
      execution.secondReplay.answered(question, false);
      if (!caught || execution.findings.raise(changedAfterCall(task, inputs.subjectOf(caught.part)))) ready();
      else execution.drop(task);
    });
  }

  /** Runs `work` in the async context of the call. What one attempt enters there, the next does not find. */
  inScope<T>(work: () => T): T {
    if (this.task.attempts === 1 && !this.task.interruptible) return this.scope.runInAsyncScope(work);
    return this.scope.runInAsyncScope(() => new AsyncResource("perdure.attempt")).runInAsyncScope(work);
  }

  /** Runs the synchronous `work` with the workflow's variables as they were at the call. */
  asAtCall<T>(work: () => T): T {
    const { inputs, execution } = this;
    if (inputs.inputs.length === 0) return work();
    const changed = inputs.inputs.filter(({ snapshot }) => snapshot.changed());
    if (!this.before) {
      this.before = changed.length === 0 ? inputs : inputs.reread();
      this.lengthBefore = execution.state.length;
    }
    return rolledBack(changed, work);
  }

  /** An attempt has failed. What it changed, such as a count of tries, is the step's own, and the next is to see it. */
  failed(): void {
    if (this.execution.state.length !== this.lengthBefore) return;
    const written = new Set(this.changedSinceStart().map(({ part }) => part));
    for (const input of this.inputs.inputs) input.written ||= written.has(input.part);
  }

  /** Catches a step that has changed what the workflow gave it, and then calls back. `args` are those that it ran with. */
  review(args: readonly unknown[], done: () => void): void {
    if (this.inputs.inputs.length === 0 && !args.some(isObject)) done();
    else this.findChanges(args, done);
  }

  private findChanges(args: readonly unknown[], done: () => void): void {
    const { execution, task, inputs } = this;
    if (args.some(isObject) && inputs.reread(args).identity[ARGUMENTS] !== inputs.identity[ARGUMENTS]) {
      execution.findings.raise(findingMessages.mutation(task, ARGUMENTS));
    }
    const lost = inputs.inputs.find(({ snapshot }) => snapshot instanceof Content && snapshot.overwritten);
    if (lost) execution.findings.raise(findingMessages.mutation(task, inputs.subjectOf(lost.part)));
    const changed = this.changedSinceStart();
    if (changed.length === 0 || execution.secondReplay.isSettled(`unchanged ${task.name}`)) return done();
    // The workflow may have changed them itself meanwhile, or they may be the process's. A replay does the same.
    execution.secondReplay.consult({}, (second) => {
      const replayed = second?.operations.get(task.id)?.inputs;
      const shared = this.objectsIn(second);
      for (const { snapshot } of changed)
        if (snapshot.owner && shared?.has(snapshot.owner)) markChanging(snapshot.owner);
      const now = inputs.reread();
      const part = replayed && now.differenceFrom(replayed.reread(), changed);
      if (part !== undefined) execution.findings.raise(findingMessages.mutation(task, part));
      execution.secondReplay.answered(`unchanged ${task.name}`, part !== undefined || !replayed);
      // A part that holds the process's state would differ in every replay.
      const kept = Object.entries(inputs.identity).filter(([name]) => Object.hasOwn(now.identity, name));
      if (kept.length < Object.keys(inputs.identity).length) execution.calls.correct(task, Object.fromEntries(kept));
      done();
    });
  }

  private changedSinceStart(): Input[] {
    return this.before?.inputs.filter(({ snapshot }) => snapshot.changed()) ?? [];
  }

  private objectsIn(second: Replayed | undefined): Set<object | undefined> | undefined {
    return second?.operations.get(this.task.id)?.inputs?.objects();
  }
}

/** Runs `work` with those of the changes undone that are the workflow's. */
function rolledBack<T>(changed: Input[], work: () => T): T {
  const restores = changed.filter(({ own, written }) => own && !written).map(({ snapshot }) => snapshot.rollBack());
  try {
    return work();
  } finally {
    for (const restore of restores.reverse()) restore();
  }
}

/** Whether two objects held the same, as far as can be said without looking into what they held. */
function isAlike({ values: ours = [] }: Snapshot, { values: theirs = [] }: Snapshot): boolean {
  return ours.length === theirs.length && ours.every((value, at) => !isSimple(value) || Object.is(value, theirs[at]));
}

function changedAfterCall({ id, name, location }: Task, part: string): findingMessages.Finding {
  const what = part === ARGUMENTS ? "one of its arguments" : describePart(part);
  return {
    kind: "mutation",
    subject: `${name} after its call`,
    reason:
      `${id}${location ? ` (at ${location})` : ""} would not see ${what} as it was at the call: the workflow has changed ` +
      "it since, and what is in private fields, a closure or a generator can't be put back. Await the step before the " +
      "change, or give it plain data or an object of its own.",
  };
}

function isUnknown({ own, written, hidden, snapshot }: Input): boolean {
  return !own && !written && !hidden && snapshot.owner !== undefined;
}

function isObject(value: unknown): boolean {
  return typeof value === "object" && value !== null;
}
