import { copyPlain, encode, encodeThrown } from "../codec/index.js";
import { FatalError, RetryableError, TimeoutError } from "../errors.js";
import type { StepSettings } from "../options.js";
import type { AttemptNote, Outcome } from "../store/records.js";
import { Attempt, type AttemptOwner } from "./attempt.js";
import { contexts } from "./context.js";
import { digestOf } from "./digest.js";
import type { Execution } from "./execution.js";
import { Task } from "./operation.js";

const DEFAULTS = { retryDelay: 1000, backoff: 2, maxRetryDelay: 3_600_000 };

export interface StepCall {
  settings: StepSettings;
  body: (...args: never[]) => unknown;
  self: unknown;
  /** Copies, taken when the workflow made the call. */
  args: unknown[];
}

/** A step, through all its attempts. */
export class StepTask extends Task implements AttemptOwner {
  readonly firm = false;
  override readonly preemptible: boolean;
  private note: AttemptNote | undefined;
  private attempt: Attempt | undefined;
  private cancelTimeout: (() => void) | undefined;

  constructor(
    private readonly execution: Execution,
    name: string,
    private readonly call: StepCall,
  ) {
    super("step", name);
    this.preemptible = call.settings.preemptible ?? false;
    this.digest = digestOf(call.args);
  }

  get runId(): string {
    return this.execution.run.id;
  }

  get runtime(): object {
    return this.execution.runtime;
  }

  get key(): string {
    return this.execution.carryOver.keyOf(this);
  }

  get progress(): string | undefined {
    return this.note?.progress;
  }

  start(): void {
    const { execution } = this;
    const now = execution.host.clock.now();
    this.note ??= execution.carryOver.attemptsOf(this) ?? execution.carryOver.firstAttempt(this, now);
    const { startedAt, failures, retryAt = now } = this.note;
    this.startedAt = startedAt;
    this.attempts = failures + 1;
    if (retryAt > now) this.delay(retryAt);
    else this.execute();
  }

  override abandon(reason: () => unknown): void {
    this.cancelTimeout?.();
    this.attempt?.abort(reason);
  }

  async saveProgress(payload: string): Promise<void> {
    this.note!.progress = payload;
    this.execution.outbox.divide();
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

  private execute(): void {
    const { settings, body, self, args } = this.call;
    const attempt = (this.attempt = new Attempt(this, this.attempts));
    const { timeout, retries = 0 } = settings;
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
    // An attempt may change its arguments, and the next must not see that.
    const own = attempt.number <= retries ? copyPlain(args) : args;
    const { host, run } = this.execution;
    const work = (): Promise<unknown> => contexts.run(attempt, invoke, body, self, own);
    (host.trace?.(run, this, work) ?? work()).then(
      (value) => this.succeeded(attempt, value),
      (error: unknown) => this.failed(attempt, error),
    );
  }

  /** False if the attempt's outcome is no longer wanted. */
  private conclude(attempt: Attempt): boolean {
    if (attempt.over) return false;
    attempt.over = true;
    this.cancelTimeout?.();
    return true;
  }

  private succeeded(attempt: Attempt, value: unknown): void {
    if (!this.conclude(attempt)) return;
    let outcome: Outcome;
    try {
      outcome = { ok: true, payload: encode(value, `the result of step ${this.id}`) };
    } catch (error) {
      outcome = this.failure(error);
    }
    this.execution.settle(this, outcome);
  }

  private failed(attempt: Attempt, error: unknown): void {
    if (!this.conclude(attempt)) return;
    const { retries = 0, shouldRetry } = this.call.settings;
    const giveUp = (cause: unknown): void => this.execution.settle(this, this.failure(cause));
    if (attempt.number > retries || error instanceof FatalError) return giveUp(error);
    if (!shouldRetry || error instanceof RetryableError) return this.retry(error);
    contexts
      .run(attempt, invoke, shouldRetry, undefined, [error, attempt.number])
      .then((again) => (again ? this.retry(error) : giveUp(error)), giveUp);
  }

  private retry(error: unknown): void {
    if (this.execution.closed || this.settled) return;
    const { retryDelay, backoff, maxRetryDelay } = { ...DEFAULTS, ...this.call.settings };
    const note = this.note!;
    const now = this.execution.host.clock.now();
    const asked = error instanceof RetryableError ? error.retryAfter : undefined;
    const wait = asked instanceof Date ? asked.getTime() - now : asked;
    const usual = retryDelay && Math.min(maxRetryDelay, retryDelay * backoff ** note.failures);
    note.retryAt = now + Math.ceil(wait !== undefined && Number.isFinite(wait) ? wait : usual);
    note.failures++;
    note.error = this.failure(error).payload;
    this.saveNote();
    this.delay(note.retryAt);
  }

  private delay(deadline: number): void {
    this.execution.park(this, { deadline, fire: () => undefined });
  }

  private failure(error: unknown): Outcome {
    return { ok: false, payload: encodeThrown(error, `the error of step ${this.id}`) };
  }

  private saveNote(): void {
    if (this.execution.durable) this.execution.outbox.note("attempt", this.id, JSON.stringify(this.note));
  }

  private committed(): Promise<unknown> {
    return new Promise((resolve) => this.execution.outbox.after(resolve));
  }
}

/** Calls a function that need not be async, and never throws. */
export function invoke(body: (...args: never[]) => unknown, self: unknown, args: ArrayLike<unknown>): Promise<unknown> {
  try {
    return Promise.resolve(Reflect.apply(body, self, args));
  } catch (error) {
    return Promise.reject(error);
  }
}
