import { AsyncResource } from "node:async_hooks";
import type { Execution } from "../execution.js";
import * as hazards from "../hazards.js";
import type { Replayed } from "../host.js";
import type { Task } from "../operation.js";
import { ARGUMENTS, type Input, Inputs, type Source } from "./inputs.js";
import { markChanging } from "./ownership.js";

/**
 * The function of a step or a transaction, as it was called. Without a directive it would have begun there and then.
 * It begins later, once the journal is committed, and by then the workflow has gone on:
 *
 *     sent.push(step("pay", () => pay(batch)));
 *     batch = [];
 *
 * So for the part of each attempt that comes before its first `await`, what the workflow has changed since is put back.
 * After that it sees what is current, as it would have, and a step that polls a flag sees the flag change.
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
    source: Source,
  ) {
    this.inputs = task.inputs = new Inputs(source, execution.viewer);
  }

  /** Calls back, at once if it can, when it is known which changes since the call were the workflow's. */
  prepare(ready: () => void): void {
    const { execution, task } = this;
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
    const restores = changed.filter(({ own, written }) => own && !written).map(({ snapshot }) => snapshot.rollBack());
    try {
      return work();
    } finally {
      for (const restore of restores.reverse()) restore();
    }
  }

  /** An attempt has failed. What it changed, such as a count of tries, is the step's own, and the next is to see it. */
  failed(): void {
    if (this.execution.state.length !== this.lengthBefore) return;
    const written = new Set(this.changedSinceStart().map(({ part }) => part));
    for (const input of this.inputs.inputs) input.written ||= written.has(input.part);
  }

  /** Catches a step that has changed what the workflow gave it, and then calls back. `args` are those that it ran with. */
  review(args: readonly unknown[], done: () => void): void {
    const { execution, task, inputs } = this;
    if (args.some(isObject) && inputs.reread(args).identity[ARGUMENTS] !== inputs.identity[ARGUMENTS]) {
      execution.findings.raise(hazards.mutation(task, ARGUMENTS));
    }
    const changed = this.changedSinceStart();
    if (changed.length === 0 || execution.secondReplay.isSettled(`unchanged ${task.name}`)) return done();
    // The workflow may have changed them itself meanwhile, or they may be the process's. A replay does the same.
    execution.secondReplay.consult({}, (second) => {
      const replayed = second?.operations.get(task.id)?.inputs;
      const shared = this.objectsIn(second);
      for (const { snapshot } of changed)
        if (snapshot.owner && shared?.has(snapshot.owner)) markChanging(snapshot.owner);
      const now = inputs.reread();
      const part = replayed && now.differenceFrom(replayed.reread());
      if (part !== undefined) execution.findings.raise(hazards.mutation(task, part));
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

function isUnknown({ own, written, snapshot }: Input): boolean {
  return !own && !written && snapshot.owner !== undefined;
}

function isObject(value: unknown): boolean {
  return typeof value === "object" && value !== null;
}
