import { setImmediate } from "node:timers/promises";
import { quote } from "../../base/argument-checks.js";
import { PerdureError } from "../../base/errors.js";
import { type Isolation, ISOLATIONS, type TransactionRequest } from "../database.js";
import type { Control, Modes } from "./transaction-control.js";

/** The transaction lost to another one. It is certain that nothing was committed, so anyone may try it again. */
export class Conflict extends PerdureError {}

/** As when a helper throws before its BEGIN, its `catch` rolls the caller's debit back, and the caller goes on to the credit. */
const RESTARTED =
  "sent ROLLBACK with no BEGIN, which undid all that it had done, and then went on. If a helper sent it, have that roll " +
  "back only what it has begun. To undo a part, put the part in a transaction() of its own inside this one.";

/** What a session needs of its database. */
export interface Backend {
  /** The level at which the transaction runs. */
  isolation(): Isolation;
  execute(text: string): unknown;
  /** Lasts until the innermost savepoint ends, which `savepointEnded` tells a database that does not know. */
  forbidWrites(): unknown;
  savepointEnded?(readOnly: boolean): void;
  /** Undoes all that the function has done, and leaves a transaction open. */
  undoAll(): unknown;
}

/** A savepoint that stands for a BEGIN of the function's. */
interface Level {
  name: string;
  readOnly: boolean;
  /** It stands for no BEGIN. It is there so that "read only" can be ended before perdure writes the result. */
  implicit?: boolean;
  /** Another began beside it, not inside it, so their statements are mixed. */
  mixed?: boolean;
}

/**
 * What the function of one `transaction` sends, in order. Only perdure may end the real transaction, because the note
 * of the result has to be in the same commit. So an ORM's
 *
 *     begin; insert …; commit           is sent as           savepoint perdure_1; insert …; release savepoint perdure_1
 *
 * and what can't be put that way fails the whole transaction, even if the function catches the error.
 */
export class UserSession {
  /** Why the transaction can't commit any more. */
  private failure: Error | undefined;
  private open = true;
  private last: Promise<unknown> = Promise.resolve();
  private pending = 0;
  private levels: Level[] = [];
  private count = 0;
  /** How many queries have begun: in all, and when a ROLLBACK last undid earlier ones. */
  private queries = 0;
  private undoneAt = Infinity;
  /** The function has sent a COMMIT, or has rolled an inner transaction back. */
  private endedOne = false;
  private sentSavepoint = false;

  constructor(
    private readonly request: TransactionRequest,
    private readonly backend: Backend,
  ) {}

  get busy(): boolean {
    return this.pending > 0;
  }

  get inInnerTransaction(): boolean {
    return this.levels.some(({ implicit }) => !implicit);
  }

  /** Calls the function. After it, nothing of its is under way, nothing more is taken, and writing is allowed. */
  async call<T>(fn: () => Promise<T>): Promise<T> {
    let result: T;
    try {
      if (this.request.readOnly) await this.forbidWrites();
      result = await fn();
      // Statements that were not awaited belong to the transaction, and so do those that follow on from them.
      while (this.busy) await this.last.then(() => setImmediate());
    } finally {
      this.open = false;
      await this.last;
    }
    if (this.failure) throw this.failure;
    if (this.queries > this.undoneAt && this.request.allowsRestart?.(RESTARTED) === false) throw this.refuse(RESTARTED);
    const readOnly = this.levels.find((level) => level.readOnly);
    if (readOnly) await this.releaseSavepoint(readOnly);
    return result;
  }

  /** Does `work` after all that was sent before it. */
  enqueue<T>(work: () => T | Promise<T>): Promise<T> {
    if (!this.open) return Promise.reject(this.ended());
    this.pending++;
    const done = this.last.then(() => {
      if (this.failure) throw this.failure;
      this.queries++;
      return this.request.sendOwn ? this.request.sendOwn(work) : work();
    });
    const leave = (): void => void this.pending--;
    this.last = done.then(leave, leave);
    // A promise of the caller's own, so that a failure which nobody awaits is still an unhandled rejection.
    return done.then();
  }

  /** `crowded` says that it was sent while something else was under way. */
  async control(control: Control, crowded: boolean): Promise<void> {
    switch (control.kind) {
      case "begin":
        return this.begin(control, crowded);
      case "set":
        this.checkIsolation(control);
        return control.readOnly ? this.forbidWrites() : undefined;
      case "prepare":
        throw this.refuse("sent PREPARE TRANSACTION, but perdure has to commit it. Do two-phase commits in steps.");
    }
    const level = this.levels.findLast(({ implicit }) => !implicit);
    if (control.kind === "rollback") await this.rollBack(level);
    else if (level) await this.releaseSavepoint(level);
    this.endedOne ||= control.kind === "commit" || level !== undefined;
    if (control.chain && level) await this.begin(level, false);
  }

  noteSavepoint(): void {
    this.sentSavepoint = true;
  }

  /** From now on every statement fails with the first such error, and so does the transaction. */
  fail(error: Error): Error {
    return (this.failure ??= error);
  }

  refuse(problem: string): Error {
    return this.fail(new PerdureError("WRONG_CONTEXT", `Transaction ${quote(this.request.name)} ${problem}`));
  }

  refuseOverlap(): Error {
    return this.refuse(
      "has inner transactions that overlap, and one can't roll back without the others. Await each before the next begins.",
    );
  }

  ended(): PerdureError {
    return new PerdureError(
      "WRONG_CONTEXT",
      `Transaction ${quote(this.request.name)} has ended. Await every query inside its function, let database errors ` +
        "through, and don't keep its client.",
    );
  }

  private async begin(modes: Modes, crowded: boolean): Promise<void> {
    this.checkIsolation(modes);
    const outer = this.levels.at(-1);
    const level = await this.push();
    if (outer && !outer.implicit && (crowded || outer.mixed)) outer.mixed = level.mixed = true;
    if (modes.readOnly) await this.forbidWrites();
  }

  private async push(): Promise<Level> {
    const level = { name: `perdure_${++this.count}`, readOnly: false };
    await this.backend.execute(`savepoint ${level.name}`);
    this.levels.push(level);
    return level;
  }

  private async releaseSavepoint(level: Level): Promise<void> {
    await this.backend.execute(`release savepoint ${level.name}`);
    this.forgetFrom(this.levels.indexOf(level));
  }

  private async rollBack(level: Level | undefined): Promise<void> {
    if (level?.mixed) throw this.refuseOverlap();
    if (level) {
      await this.backend.execute(`rollback to savepoint ${level.name}`);
      return this.releaseSavepoint(level);
    }
    // A helper that rolls back and throws, and rolls back again in its `catch`, does not mean its caller's work.
    if (this.endedOne) {
      throw this.refuse(
        "sent ROLLBACK with no BEGIN after a COMMIT or another ROLLBACK, which may mean to undo all or nothing. " +
          "Leave it out, and throw to undo all.",
      );
    }
    if (this.queries > 1) this.undoneAt = this.queries;
    await this.backend.undoAll();
    this.forgetFrom(0);
    this.sentSavepoint = false;
    if (this.request.readOnly) await this.forbidWrites();
  }

  private forgetFrom(index: number): void {
    this.levels.length = index;
    this.backend.savepointEnded?.(this.levels.some((level) => level.readOnly));
  }

  private async forbidWrites(): Promise<void> {
    // A savepoint of ours would vanish with the function's own, inside which it would be.
    if (this.levels.length === 0 && !this.sentSavepoint) (await this.push()).implicit = true;
    await this.backend.forbidWrites();
    const level = this.levels.at(-1);
    if (level) level.readOnly = true;
  }

  /** The level is fixed by the first statement, which is perdure's. A stricter one than was asked for will do. */
  private checkIsolation({ isolation }: Modes): void {
    const actual = this.backend.isolation();
    if (!isolation || ISOLATIONS.indexOf(isolation) <= ISOLATIONS.indexOf(actual)) return;
    throw this.refuse(
      `asked for the isolation level ${isolation} after it had begun at ${actual}. ` +
        `Give it as the third argument: transaction(name, fn, { isolation: "${isolation}" }).`,
    );
  }
}
