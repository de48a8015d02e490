import { quote } from "../../base/argument-checks.js";
import { decode, encode } from "../../codec/index.js";
import { PerdureError } from "../../base/errors.js";
import type { ClaimedRun } from "../../store/records.js";
import { type Context, contexts, type RuntimeBasics } from "../async-context.js";
import type { Lender, Slot } from "./slots/slot-interface.js";

/** The step that is running. */
export interface StepInfo {
  /** Its id in the run's journal, such as `charge#1`. */
  readonly id: string;
  /** Empty if the step was called outside any workflow. */
  readonly runId: string;
  /** 1 at first, and one more after each failure. A crash uses none up. */
  readonly attempt: number;
  /** A UUID that is the same on every attempt and after a crash. Give it to whatever must not happen twice. */
  readonly idempotencyKey: string;
  /** Aborted once this attempt's outcome is no longer wanted. */
  readonly signal: AbortSignal;
  /** What `saveProgress` last saved, in this attempt or an earlier one. */
  readonly progress: unknown;
  /** Stores how far the step has come, for after a failure or a crash. */
  saveProgress(value: unknown): Promise<void>;
}

/** What an attempt belongs to. */
export interface AttemptOwner {
  readonly id: string;
  readonly runId: string;
  /** Its run, and the `seq` of the entry in whose turn it was called. Absent outside a run. */
  readonly calledIn?: { run: ClaimedRun; turn: number };
  readonly runtime: RuntimeBasics | undefined;
  readonly key: string;
  readonly progress: string | undefined;
  /** Whether a crash is sure not to repeat it. */
  readonly atMostOnce?: boolean;
  saveProgress(payload: string): Promise<void>;
  /** Numbers a step that this one calls, and gives what makes its key. */
  nestedKey(name: string, args: ArrayLike<unknown>): () => string;
  /** The step's run, if that has a slot of this queue. */
  lenderFor?(queue: string): Lender | undefined;
  /** Code has used the context of an attempt that is over. Absent outside a run. */
  usedLate?(use: string, attempt: Attempt): void;
  /** Absent outside a run. Resolves to false if the stream is closed. */
  writeStream?(key: string, payload: string | null, attempt: number): Promise<boolean>;
}

/** The context of a step's code: an attempt, or a step that is called inside one. */
export interface StepContext extends Context {
  readonly attempt: Attempt;
  readonly info: StepInfo;
  /** Its slot of a queue, or else that of the nearest step inside which it was called. */
  slot: Slot | undefined;
}

/** One execution of a step's function, and the context in which it runs. */
export class Attempt implements StepContext {
  readonly role = "step";
  readonly runtime: RuntimeBasics | undefined;
  readonly attempt = this;
  /** The open transaction, while the function of a `transaction` runs. */
  transaction: object | undefined;
  /** Once it is over, nothing that its code still does is stored. */
  over = false;
  /** Its function has returned or thrown, so code that still runs in its context was not awaited, or is another step's. */
  finished = false;
  /** Hears what its code throws outside any promise, as an `error` event with no listener does. False leaves that to Node. */
  onUncaught: ((error: unknown) => boolean) | undefined;
  slot: Slot | undefined;
  /** How many calls it has made that have `atMostOnce`, or may lead to one. With any it is not retried. */
  unrepeatableCalls = 0;
  private controller: AbortController | undefined;
  private reason: (() => unknown) | undefined;
  private view: StepInfo | undefined;

  constructor(
    readonly owner: AttemptOwner,
    readonly number: number,
  ) {
    this.runtime = owner.runtime;
  }

  get aborted(): boolean {
    return this.reason !== undefined;
  }

  get info(): StepInfo {
    return (this.view ??= this.infoWith(() => this.owner.key));
  }

  /** The context of a step that this one calls. It is the same in all but its idempotency key. */
  nested(name: string, args: ArrayLike<unknown>): StepContext {
    return new NestedCall(this, this.owner.nestedKey(name, args));
  }

  infoWith(key: () => string): StepInfo {
    const { owner } = this;
    const signal = (): AbortSignal => this.signal();
    // Whoever took this while the step was at work knows whose it is, and may read its key later.
    const late = this.finished;
    const ownKey = (): string => {
      if (late) owner.usedLate?.("currentStep().idempotencyKey", this);
      return key();
    };
    return {
      id: owner.id,
      runId: owner.runId,
      attempt: this.number,
      get idempotencyKey() {
        return ownKey();
      },
      get signal() {
        return signal();
      },
      get progress() {
        const { progress } = owner;
        return progress === undefined ? undefined : decode(progress);
      },
      saveProgress: async (value) => {
        this.refuseInTransaction("saveProgress");
        const payload = encode(value, `the progress of step ${owner.id}`);
        if (this.over) owner.usedLate?.("saveProgress()", this);
        else await owner.saveProgress(payload);
      },
    };
  }

  finish(): void {
    this.finished = true;
    this.view = undefined;
  }

  abort(reason: () => unknown): void {
    this.over = true;
    this.reason ??= reason;
    this.slot?.abandon();
    // The listeners are the step's code, so what they throw or start is this attempt's.
    if (this.controller) contexts.run(this, (cause) => this.controller!.abort(cause), this.reason());
  }

  /** Such a call would wait for the store, which on SQLite waits for the transaction. */
  refuseInTransaction(call: string): void {
    if (!this.transaction) return;
    throw new PerdureError(
      "WRONG_CONTEXT",
      `${call}() was called inside the transaction ${quote(this.owner.id)}, where only start(), send(), sendMany() and resumeHook() ` +
        "can use the store. Call it before or after the transaction.",
    );
  }

  private signal(): AbortSignal {
    if (!this.controller) {
      this.controller = new AbortController();
      if (this.reason) this.controller.abort(this.reason());
    }
    return this.controller.signal;
  }
}

class NestedCall implements StepContext {
  readonly role = "step";
  readonly runtime: RuntimeBasics | undefined;
  slot: Slot | undefined;

  constructor(
    readonly attempt: Attempt,
    private readonly key: () => string,
  ) {
    this.runtime = attempt.runtime;
  }

  get info(): StepInfo {
    return this.attempt.infoWith(this.key);
  }
}
