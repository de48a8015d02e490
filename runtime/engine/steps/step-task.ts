import { copyPlain, encodeThrown } from "../../codec/index.js";
import { readBodyFor } from "../../codec/http-messages.js";
import { FatalError, type PerdureError, RetryableError, TimeoutError } from "../../base/errors.js";
import type { StepSettings } from "../../config/step-and-workflow-options.js";
import type { AttemptNote, Outcome } from "../../store/records.js";
import { Attempt, type AttemptOwner } from "./attempt.js";
import { AttemptGuard, type GuardedStep } from "./attempt-guard.js";
import { CapturedCall } from "../inputs/captured-call.js";
import { contexts, type RuntimeBasics } from "../async-context.js";
import { isChoice, isModuleConstant, watchCopies } from "../detection/copied-results.js";
import { returnedItem, thrownConstant } from "../detection/copy-finding-messages.js";
import { currentAttempt } from "../current-context.js";
import { digestOf } from "../replay/argument-digest.js";
import type { Execution } from "../execution.js";
import * as findingMessages from "../detection/finding-messages.js";
import { guardProcessEvents } from "../detection/uncaught-errors.js";
import { encodeResult } from "./encode-result.js";
import { StepKeys } from "./idempotency-keys.js";
import { cutOff, inDoubt } from "./at-most-once.js";
import { deriveNumber } from "../replay/derived-values.js";
import { retryDelayOf } from "./retry-delay.js";
import { partitionOf } from "./slots/partition.js";
import type { Lender, Slot } from "./slots/slot-interface.js";
import { Task } from "../operations/operation.js";

export interface StepCall {
  settings: StepSettings;
  body: (...args: never[]) => unknown;
  /** The step's own function, where `body` is a mock. */
  written: object;
  self: unknown;
  args: ArrayLike<unknown>;
}

/** A step, through all its attempts. */
export class StepTask extends Task implements AttemptOwner, GuardedStep {
  static {
    watchCopies(() => {
      const owner = currentAttempt()?.owner;
      return owner instanceof StepTask ? owner.execution : undefined;
    });
  }

  readonly mustFinish = false;
  override readonly preemptible: boolean;
  /** Copies, taken when the workflow made the call. */
  private readonly args: unknown[];
  readonly captured: CapturedCall;
  private readonly guard: AttemptGuard | undefined;
  private madeKeys: StepKeys | undefined;
  private note: AttemptNote | undefined;
  /** The progress that this attempt has saved itself. */
  private saved: string | undefined;
  private attempt: Attempt | undefined;
  private cancelTimeout: (() => void) | undefined;

  constructor(
    private readonly execution: Execution,
    name: string,
    private readonly call: StepCall,
  ) {
    super("step", name);
    this.args = copyPlain(call.args, this.copiesConstants);
    this.preemptible = call.settings.preemptible ?? false;
    this.digest = digestOf(this.args);
    this.captured = new CapturedCall(execution, this, { body: call.written, self: call.self, args: this.args });
    const { settings } = call;
    if (settings.atMostOnce || (settings.queue ?? settings.partition) !== undefined)
      this.guard = new AttemptGuard(execution, this, settings, partitionOf(name, settings, call.self, call.args));
  }

  override get interruptible(): boolean {
    const { retries = 0, queue } = this.call.settings;
    return this.preemptible || retries > 0 || queue !== undefined || this.execution.run.deadlineAt !== null;
  }

  override get atMostOnce(): boolean {
    return this.call.settings.atMostOnce ?? false;
  }

  get runId(): string {
    return this.execution.run.id;
  }

  get calledIn(): AttemptOwner["calledIn"] {
    return { run: this.execution.run, turn: this.askedAfter };
  }

  get runtime(): RuntimeBasics {
    return this.execution.runtime;
  }

  get key(): string {
    return this.keys.own();
  }

  get progress(): string | undefined {
    if (this.note?.progress !== undefined && this.note.progress !== this.saved) this.keys.resume();
    return this.note?.progress;
  }

  /** Most steps never ask for a key. */
  private get keys(): StepKeys {
    return (this.madeKeys ??= new StepKeys(this.execution, this, this.attempt));
  }

  /** A program of the first release may change its copy of frozen data. */
  private get copiesConstants(): boolean {
    return !this.execution.strict || this.execution.run.rules === 1;
  }

  nestedKey(name: string, args: ArrayLike<unknown>): () => string {
    return this.keys.nested(name, args);
  }

  lenderFor(queue: string): Lender | undefined {
    return this.execution.madeSlotWaits().lenderFor(queue);
  }

  usedLate(use: string, attempt: Attempt): void {
    this.keys.usedLate(use, attempt);
  }

  override doubtKey(finding: findingMessages.Finding): boolean {
    return this.keys.doubt(finding, this.call.written);
  }

  override keep(outcome: Outcome): void {
    this.note!.outcome = outcome;
    this.saveNote();
  }

  start(): void {
    const { execution } = this;
    const now = execution.host.clock.now();
    // The wait for a slot is part of the step's time, also if the run is suspended meanwhile.
    const since = this.call.settings.queue === undefined ? now : this.askedAt;
    this.note ??= execution.savedNotes.attemptsOf(this) ?? execution.savedNotes.firstAttempt(this, since);
    const { startedAt, failures, retryAt = now, outcome, error } = this.note;
    // A deploy may have taken the option away.
    const refusal = this.guard ? this.guard.refusal(this.note) : this.note.begun === "once" && cutOff(execution, this);
    this.startedAt = startedAt;
    this.attempts = failures + 1;
    if (outcome) execution.settle(this, outcome);
    else if (refusal) this.refuse(refusal);
    else if (error !== undefined && now >= execution.cleanupWait.overtimeEnds) this.runOutOfTime(error);
    else if (retryAt > now) this.delay(retryAt);
    else if (this.guard) this.guard.start(this.note);
    else this.captured.prepare(() => this.abandoned || this.execute());
  }

  /** Fails the step with no attempt. */
  refuse(error: PerdureError): void {
    this.execution.settle(this, this.failure(error));
  }

  override takeBack(): void {
    this.guard?.takeBack();
  }

  override abandon(reason: () => unknown): void {
    this.takeBack();
    this.cancelTimeout?.();
    this.execution.slotWaits?.remove(this);
    this.attempt?.abort(reason);
  }

  async saveProgress(payload: string): Promise<void> {
    this.note!.progress = this.saved = payload;
    this.execution.outbox.divide();
    this.keys.progressSaved();
    this.saveNote();
    await this.committed();
  }

  async writeStream(key: string, payload: string | null, attempt: number): Promise<boolean> {
    const { outbox } = this.execution;
    outbox.divide();
    const written = outbox.chunk({ key, payload, operation: this.id, attempt });
    await this.committed();
    return written;
  }

  /** The attempt has said that it had no effect, so a resume may make another. */
  private clearBeginning(): void {
    this.guard!.allowAnother(this.note!);
    if (!this.execution.closed) this.saveNote();
  }

  execute(slot?: Slot): void {
    const { args } = this;
    const { settings, body, self } = this.call;
    const attempt = (this.attempt = new Attempt(this, this.attempts));
    const { timeout, retries = 0 } = settings;
    attempt.slot = slot;
    slot?.begin();
    if (timeout !== undefined) {
      const expire = (): void => {
        const error = new TimeoutError(
          `Step ${this.id} took longer than its timeout of ${timeout} ms, on attempt ${attempt.number}.`,
        );
        this.failed(attempt, error);
        attempt.abort(() => error);
      };
      this.cancelTimeout = this.execution.host.clock.after(timeout, expire, "deadline");
    }
    guardProcessEvents();
    // V8 puts a function literal that is assigned to a property in the old generation, and the whole run would follow it.
    attempt.onUncaught = this.uncaught.bind(this, attempt);
    // An attempt may change its arguments, and the next must not see that.
    const own = attempt.number <= retries ? copyPlain(args, this.copiesConstants) : args;
    const { host, run } = this.execution;
    const work = (): Promise<unknown> => this.captured.asAtCall(() => invoke(body, self, own));
    this.saved = undefined;
    this.madeKeys?.beginAttempt(attempt);
    const working = this.captured.inScope(() => contexts.run(attempt, () => host.trace?.(run, this, work) ?? work()));
    if (settings.atMostOnce || run.exclusive) this.execution.madeLastAttempts().add(working);
    working.then(
      (value) => this.succeeded(attempt, value, own),
      (error: unknown) => this.failed(attempt, error, own),
    );
  }

  /**
   * The function may wait for ever for what has thrown, so the attempt ends as it does on a timeout. What a function
   * that has returned left running, such as a shared client, is the application's, and so is its error.
   */
  private uncaught(attempt: Attempt, error: unknown): boolean {
    this.execution.findings.warn(findingMessages.uncaught(this, error, attempt.over));
    if (attempt.over) return attempt.aborted;
    this.failed(attempt, error);
    attempt.abort(() => error);
    return true;
  }

  /** False if the attempt's outcome is no longer wanted. */
  private conclude(attempt: Attempt): boolean {
    if (attempt.over) return false;
    attempt.over = true;
    this.cancelTimeout?.();
    return true;
  }

  private succeeded(attempt: Attempt, value: unknown, args: unknown[]): void {
    attempt.slot?.release();
    attempt.finish();
    if (attempt.over) return;
    let outcome: Outcome;
    try {
      outcome = { ok: true, payload: encodeResult(this.execution, this, value) };
      this.conclude(attempt);
    } catch (error) {
      // To read a response's body is still part of the attempt, which may fail or time out over it.
      const reading = readBodyFor(error)?.then(
        () => this.succeeded(attempt, value, args),
        (cause: unknown) => this.failed(attempt, cause, args),
      );
      if (reading) return;
      this.conclude(attempt);
      if (!this.execution.findings.raise(findingMessages.unstorable(this, error as Error)))
        return this.execution.drop(this);
      outcome = this.failure(error);
    }
    if (outcome.ok && isChoice(value, this.given(args))) this.execution.findings.warn(returnedItem(this));
    this.settle(outcome, args);
  }

  /** The arguments, and the arrays that the function reaches through the workflow's variables. */
  private given(args: unknown[]): unknown[] {
    const { inputs } = this.inputs!;
    return inputs.length === 0
      ? args
      : [...args, ...inputs.map(({ snapshot }) => snapshot.owner).filter(Array.isArray)];
  }

  /** Without `args`, the function has not ended: its time is up, or it has thrown elsewhere. */
  private failed(attempt: Attempt, error: unknown, args?: unknown[]): void {
    if (args) attempt.slot?.release();
    if (!this.conclude(attempt)) return;
    if (this.execution.draining && wasSignalled(error)) return this.execution.cutOff(this);
    const { retries = 0, shouldRetry, atMostOnce } = this.call.settings;
    if (atMostOnce && !args) {
      const doubt = inDoubt(this.id, error instanceof TimeoutError ? "timedOut" : "uncaught", { cause: error });
      return this.settle(this.failure(doubt), []);
    }
    const decide = (again: unknown, cause = error): void => {
      if (args) attempt.finish();
      if (again) return this.retry(error);
      if (atMostOnce && error instanceof RetryableError && attempt.unrepeatableCalls === 0) this.clearBeginning();
      if (isModuleConstant(cause)) this.execution.findings.warn(thrownConstant(this));
      this.settle(this.failure(cause), args ?? []);
    };
    if (attempt.number > retries || error instanceof FatalError || attempt.unrepeatableCalls > 0) return decide(false);
    if (error instanceof RetryableError) return decide(true);
    if (!shouldRetry) return decide(!atMostOnce);
    this.captured
      .inScope(() => contexts.run(attempt, invoke, shouldRetry, undefined, [error, attempt.number]))
      .then(decide, (cause: unknown) => decide(false, cause));
  }

  private settle(outcome: Outcome, args: unknown[]): void {
    this.madeKeys?.ended();
    this.captured.review(args, () => this.execution.settle(this, outcome));
  }

  private runOutOfTime(lastError: string): void {
    const why =
      "the run timed out, and after that its steps are retried only for the length of its timeout (set `cleanupTimeout` to change that)";
    this.execution.findings.warn(findingMessages.cleanupCutShort([this], why));
    this.attempts--;
    this.execution.settle(this, { ok: false, payload: lastError });
  }

  private retry(error: unknown): void {
    if (this.execution.closed || this.settled) return;
    const note = this.note!;
    const now = this.execution.host.clock.now();
    const { failures } = note;
    const draw = (): number => deriveNumber(this.execution.savedNotes.keyOf(this), "jitter", failures);
    note.retryAt = now + retryDelayOf(this.call.settings, error, { failures, now, draw });
    this.guard?.allowAnother(note);
    this.captured.failed();
    note.failures++;
    note.error = this.failure(error).payload;
    this.saveNote();
    this.delay(note.retryAt);
  }

  private delay(retryAt: number): void {
    const deadline = Math.min(retryAt, this.execution.cleanupWait.overtimeEnds);
    this.execution.park(this, { deadline, fire: () => undefined });
  }

  private failure(error: unknown): Outcome {
    return { ok: false, payload: encodeThrown(error, `the error of step ${this.id}`) };
  }

  saveNote(): void {
    if (this.execution.durable) this.execution.outbox.note("attempt", this.id, JSON.stringify(this.note));
  }

  private committed(): Promise<unknown> {
    return new Promise((resolve) => this.execution.outbox.after(resolve));
  }
}

/** systemd and Ctrl-C signal a worker's child processes too. A step whose child dies of that has not failed by itself. */
function wasSignalled(error: unknown): boolean {
  const { signal } = Object(error) as { signal?: unknown };
  return signal === "SIGTERM" || signal === "SIGINT";
}

/** Calls a function that need not be async, and never throws. */
export function invoke(body: (...args: never[]) => unknown, self: unknown, args: ArrayLike<unknown>): Promise<unknown> {
  try {
    return Promise.resolve(Reflect.apply(body, self, args));
  } catch (error) {
    return Promise.reject(error);
  }
}
