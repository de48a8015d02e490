import { PerdureError } from "../../base/errors.js";
import type { Attempt } from "./attempt.js";
import { NestedKeys } from "./nested-keys.js";
import type { Execution } from "../execution.js";
import * as findingMessages from "../detection/finding-messages.js";
import type { Task } from "../operations/operation.js";

/** Gives out one step's idempotency keys, and none that may be another call's. */
export class StepKeys {
  private nestedKeys: NestedKeys | undefined;
  /** Another call was cut off under this step's id. */
  private doubted: findingMessages.Finding | undefined;
  /** Under the first rules: the call that read the one key in this attempt. */
  private reader: unknown;

  constructor(
    private readonly execution: Execution,
    private readonly task: Task,
    private attempt: Attempt | undefined,
  ) {}

  beginAttempt(attempt: Attempt): void {
    this.attempt = attempt;
    this.reader = undefined;
    this.nestedKeys?.beginAttempt();
  }

  /**
   * A step that takes no key loses nothing by having another's: it runs at least once anyway. So unless its text shows
   * that it will, it is let start, and is stopped if it asks.
   */
  doubt(finding: findingMessages.Finding, body: object): boolean {
    this.doubted = finding;
    return !String(body).includes("idempotencyKey") || this.resolveDoubt();
  }

  /** The step has come to its outcome, so the journal is to know it as the call that it is now. */
  ended(): void {
    if (this.doubted) this.execution.calls.correct(this.task);
  }

  own(): string {
    if (this.doubted && !this.resolveDoubt()) this.refuse(this.doubted);
    return this.execution.savedNotes.keyOf(this.task);
  }

  nested(name: string, args: ArrayLike<unknown>): () => string {
    if (this.execution.run.rules >= 2) return this.keys().add(name, args);
    return () => {
      if ((this.reader ??= args) !== args)
        this.execution.findings.warn(findingMessages.sharedNestedKey(this.task, name));
      return this.own();
    };
  }

  /** Saved progress is as much one call's as its key. */
  resume(): void {
    this.own();
    if (this.execution.run.rules >= 2) this.keys().resume();
  }

  progressSaved(): void {
    this.nestedKeys?.progressSaved();
  }

  usedLate(use: string, attempt: Attempt): void {
    const { findings, strict, host } = this.execution;
    // A step that was told to stop may take a while to notice.
    if (!attempt.finished) return host.logger.debug(`${use} came after ${this.task.id} was aborted, and is dropped.`);
    const finding = findingMessages.endedContext(this.task, use);
    findings.warn(finding);
    // The run may be over, and need not be the one at fault, so it is the caller that is stopped.
    if (strict) throw new PerdureError("WRONG_CONTEXT", finding.reason);
  }

  private resolveDoubt(): boolean {
    return this.execution.findings.insist(this.doubted!);
  }

  private refuse({ reason }: findingMessages.Finding): never {
    const error = new PerdureError("STALLED", `The run is stalled: ${reason}`);
    this.attempt?.abort(() => error);
    this.task.abandon(() => error);
    this.execution.drop(this.task);
    throw error;
  }

  private keys(): NestedKeys {
    const { execution, task } = this;
    const own = (): string => this.own();
    const prefix = (): string => `${execution.savedNotes.keyOf(task)} `;
    return (this.nestedKeys ??= new NestedKeys({
      get key() {
        return own();
      },
      read: () => execution.savedNotes.keyNotes(prefix()),
      write: (name, value) =>
        void (execution.durable && !execution.closed && execution.outbox.note("key", prefix() + name, value)),
      inDoubt: (name) => {
        const finding = findingMessages.inheritedNestedKey(task, name);
        if (!execution.findings.raise(finding)) this.refuse(finding);
      },
    }));
  }
}
