import { quote } from "../../../base/argument-checks.js";
import { hasCode, PerdureError } from "../../../base/errors.js";
import type { Isolation } from "../../database.js";
import { sql } from "../../sql.js";
import type { Guard, Library, LibraryDatabase } from "../../user-sql/database-library.js";
import { splitStatements } from "../../user-sql/split-statements.js";
import { controlOf } from "../../user-sql/transaction-control.js";
import type { UserSession } from "../../user-sql/transaction-session.js";
import { PostgresConnection, type Target } from "../connection.js";
import { ABORTED, sqlState, translate, unavailable } from "../error-translation.js";
import { clientOver, serverErrorIn } from "./library-statements.js";
import { type SameDatabase, UnfitConnection } from "./same-database.js";
import { TimeLimits, timedOut } from "../time-limits.js";
import type { Watch } from "../user-client.js";
import type { UserConnection } from "../user-connection.js";

const NO_PRIVILEGE = "42501";

export interface LibraryRequest extends LibraryDatabase {
  /** The transaction's. */
  name: string;
  /** After this long without an answer to a statement of perdure's, the connection counts as lost. */
  timeout: number;
}

/**
 * A transaction that a library opens on a connection of its own pool. The library's callback is held open until perdure
 * decides on a commit or a rollback. Meanwhile the adapter shows every statement to this guard, which lets the library's
 * BEGIN and COMMIT and perdure's own statements through, and puts the function's in the session's line.
 */
export class LibraryConnection implements UserConnection, Guard {
  readonly store: PostgresConnection;
  readonly joined: PostgresConnection;
  private readonly library: Library;
  private readonly label: string;
  private readonly what: string;
  private readonly limits = new TimeLimits();
  private tx!: object;
  /** Settles the library's callback. */
  private callback: { resolve(): void; reject(error: Error): void } | undefined;
  /** Settles when the library has committed or rolled back. */
  private finished!: Promise<unknown>;
  private observe: (error: unknown) => void = () => {};
  private user: { session: UserSession; watch: Watch } | undefined;
  /** The statement of perdure's that is being sent. */
  private own: string | undefined;
  /** When the transaction began, by the server. */
  private began: string | undefined;
  private waitingSavepoints = 0;
  /** Several of the library's own savepoints began at once, as in `Promise.all(rows.map((row) => tx.savepoint(…)))`. */
  private savepointsOverlap = false;
  private hasFailure = false;
  private closing = false;
  /** Why nothing more may be sent. */
  private broken: Error | undefined;
  private isLost = false;

  constructor(
    private readonly request: LibraryRequest,
    private readonly target: Target,
    private readonly sameDatabase: SameDatabase,
  ) {
    this.library = request.library;
    this.label = `the address of the ${this.library.name} db`;
    this.what = `The ${this.library.name} db of transaction ${quote(request.name)}`;
    const check = (began: string): void => this.checkSameTransaction(began);
    const ours = { ...target, label: this.label };
    const asStore = (text: string): Promise<readonly object[]> => this.inTime(this.send(text)).catch(this.withGrants);
    this.store = new PostgresConnection(clientOver(asStore, check), ours, {});
    this.joined = new PostgresConnection(
      clientOver((text) => this.send(text), check),
      ours,
      { foreign: true },
    );
  }

  async begin(isolation: Isolation | undefined, observe: (error: unknown) => void): Promise<void> {
    this.observe = observe;
    await this.open().catch((error: unknown) => {
      this.store.sound = false;
      throw unavailable(error, this.label);
    });
    if (isolation) await this.store.run(`set transaction isolation level ${isolation}`);
    await this.sameDatabase.check(this.store, this.what);
    await this.limits.read(this.store);
  }

  private open(): Promise<void> {
    return new Promise((opened, failed) => {
      const hold = (tx: object): Promise<void> =>
        new Promise((resolve, reject) => {
          this.tx = tx;
          this.callback = { resolve, reject };
          if (this.closing) reject(this.broken!);
          opened();
        });
      this.finished = this.library.transact(this.request.db, this, hold);
      this.finished.catch((error: Error) => {
        failed(error);
        if (!this.closing) this.lost(error);
      });
    });
  }

  restart(): Promise<unknown> {
    this.began = undefined;
    return this.send("rollback and chain");
  }

  execute(text: string): Promise<unknown> {
    return this.send(text);
  }

  clientFor(session: UserSession, watch: Watch): object {
    this.user = { session, watch };
    return this.tx;
  }

  async statement<T>(text: string | undefined, send: () => PromiseLike<T>): Promise<T | undefined> {
    if (!this.callback || (text !== undefined && text === this.own)) return send();
    if (this.closing && !this.isLost && /^(commit|rollback);?$/i.test(text ?? "")) return send();
    if (!this.user) throw this.broken ?? new Error("The transaction has not begun.");
    const { session, watch } = this.user;
    const statements = splitStatements(text ?? "", "postgres");
    const control = statements.map(controlOf).find(Boolean);
    const crowded = session.busy;
    const isSavepoint = statements.some(({ tokens }) => tokens[0] === "savepoint");
    if (isSavepoint && ++this.waitingSavepoints > 1) this.savepointsOverlap = true;
    return session.enqueue(async () => {
      this.waitingSavepoints -= Number(isSavepoint);
      if (control && statements.length > 1)
        throw session.refuse("sent BEGIN, COMMIT or the like with other statements in one text. Send it by itself.");
      if (control) return void (await session.control(control, crowded));
      if (isSavepoint) session.noteSavepoint();
      if (this.savepointsOverlap && statements.some(({ tokens }) => tokens[0] === "rollback"))
        throw session.refuseOverlap();
      watch.sending();
      return this.watching(send);
    });
  }

  lost(error: unknown): void {
    if (this.isLost) return;
    this.isLost = true;
    this.observe(serverErrorIn(this.library, error));
    this.limits.check();
    this.stop(error);
  }

  fail(error: unknown): void {
    this.user?.session.fail(error as Error);
  }

  /** Rolls back without waiting for the function. */
  abort(): void {
    this.stop(new Error("the store is closed"));
    this.close();
  }

  async commit(): Promise<void> {
    if (this.broken) throw this.broken;
    this.closing = true;
    this.callback!.resolve();
    await this.inTime(this.finished).catch((error: unknown) => {
      const cause = serverErrorIn(this.library, error) ?? error;
      const translated = translate(cause, this.label);
      if (translated !== cause) this.store.sound = false;
      throw translated;
    });
  }

  async rollBack(error: unknown): Promise<unknown> {
    if (!this.closing && this.store.sound) {
      // A library hides how its own rollback went, so the connection is asked first.
      const state = await this.store.query(sql`select 1`).then(String, sqlState);
      // The guard does not hear how a cursor ends.
      if (state === ABORTED && !this.hasFailure) this.observe(this.serverError(error));
    }
    this.close();
    if (this.store.sound) await this.inTime(this.finished).catch(() => {});
    else this.observe(this.limits.exceeded);
    // A library may have wrapped a refusal in an error of its own.
    const cause: unknown = error instanceof Error ? error.cause : undefined;
    return hasCode(cause, "WRONG_CONTEXT") ? cause : error;
  }

  serverError(error: unknown): unknown {
    return serverErrorIn(this.library, error);
  }

  close(): void {
    this.closing = true;
    this.callback?.reject(new Error("perdure has rolled the transaction back."));
  }

  private stop(cause: unknown): void {
    this.store.sound = false;
    this.fail((this.broken ??= unavailable(cause, this.label)));
  }

  private async send(text: string): Promise<readonly object[]> {
    if (this.broken) throw this.broken;
    this.own = text;
    try {
      return await this.watching(() => this.library.send(this.tx, text));
    } catch (error) {
      throw this.serverError(error) ?? error;
    } finally {
      this.own = undefined;
    }
  }

  private async watching<T>(send: () => PromiseLike<T>): Promise<T> {
    this.limits.sending();
    try {
      const result = await send();
      this.limits.ended(true);
      return result;
    } catch (error) {
      const answer = serverErrorIn(this.library, error);
      const remedy = this.library.timeoutRemedy?.(error);
      this.limits.ended(answer !== undefined);
      this.hasFailure ||= answer !== undefined && answer.code !== ABORTED;
      this.observe(answer ?? (remedy && timedOut(remedy, error)));
      throw error;
    }
  }

  private inTime<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        this.stop(new Error("Query read timeout"));
        reject(this.broken!);
      }, this.request.timeout);
      work.then(resolve, reject).finally(() => clearTimeout(timer));
    });
  }

  private readonly withGrants = (error: unknown): never => {
    if (sqlState(error) !== NO_PRIVILEGE) throw error;
    const schema = `"${this.target.schema}"`;
    throw new UnfitConnection(
      "INVALID_ARGUMENT",
      `${this.what} has a role that can't record the result (${(error as Error).message}). Run: grant usage on schema ` +
        `${schema} to <role>; grant select, insert, update, delete on all tables in schema ${schema} to <role>.`,
      { cause: error },
    );
  };

  /** The last defence, against a COMMIT that took a way round the guard. */
  private checkSameTransaction(began: string): void {
    if ((this.began ??= began) === began) return;
    throw new PerdureError(
      "WRONG_CONTEXT",
      `Transaction ${quote(this.request.name)} was ended by a statement that perdure could not hold back, so part of it ` +
        "may have been committed. Take COMMIT and ROLLBACK out of the SQL that it runs.",
    );
  }
}
