import type pg from "pg";
import { quote } from "../../base/argument-checks.js";
import { hasCode, PerdureError } from "../../base/errors.js";
import type { Connection, Isolation, TransactionClient, TransactionRequest, TransactionWork } from "../database.js";
import { type Fragment, nothing, sql } from "../sql.js";
import { Conflict, UserSession } from "../user-sql/transaction-session.js";
import { lockKey, type PostgresConnection, type Target } from "./connection.js";
import { ABORTED, LOCK_TIMEOUT, READ_ONLY, sqlState, unavailable } from "./error-translation.js";
import { endBackends, transactionLabel } from "./lasting-connection.js";
import { timeoutRemedy } from "./time-limits.js";
import type { UserConnection } from "./user-connection.js";

/** A serialization failure and a deadlock. */
const CONFLICT = /^(40001|40P01)$/;
/** A full disk, no memory, an I/O error. */
const SERVER_FAULT = /^(53100|53200|58030)$/;
/** The routines that give those codes for a statement's own fault: RAISE, and taking more locks than there is room for. */
const OWN_FAULT = /^(exec_stmt_raise|LockAcquire)/;

/** What the function may change, and perdure's own statements depend on. */
interface Settings {
  role: string;
  login: string;
  readOnly: boolean;
}

const SETTINGS = sql`current_setting('role') as role, current_setting('session_authorization') as login,
  current_setting('transaction_read_only') = 'on' as "readOnly"`;

/** For the client of each transaction, the connection on which `start` and `send` join it. */
export const joinable = new WeakMap<object, Connection>();

/** One try of a `transaction`, on a connection that is lent to it. */
export class PostgresUserTransaction {
  private readonly connection: PostgresConnection;
  private readonly session: UserSession;
  private atStart!: Settings & { isolation: Isolation };
  /** As the function has left them. Undefined once it has sent something since they were read. */
  private current: Settings | undefined;
  /** The error that showed that this try failed through no fault of the function's. */
  private passing: unknown;
  /** The latest failure of a statement, but for those that only follow from an earlier one. */
  private lastError: unknown;
  private timedOut: Error | undefined;
  /** The function has begun, and nothing has shown yet that it left the transaction in order. */
  private watching = false;
  private reusable = true;

  constructor(
    private readonly lent: UserConnection,
    private readonly target: Target,
    private readonly request: TransactionRequest,
  ) {
    this.connection = lent.store;
    const execute = (text: string): Promise<unknown> => this.send(text);
    this.session = new UserSession(request, {
      isolation: () => this.atStart.isolation,
      execute,
      forbidWrites: () => execute("set transaction read only"),
      // A savepoint round the function would do too, but would cost every transaction a second id.
      undoAll: () => lent.restart().then(() => this.claim()),
    });
  }

  async run<T>(work: TransactionWork<T>): Promise<T> {
    const { connection, lent } = this;
    try {
      await lent.begin(this.request.isolation, (error) => this.observe(error));
      await this.claim();
      const result = await work(this.patient(connection), (fn) => this.call(fn));
      await this.commit();
      return result;
    } catch (error) {
      throw this.explain(await lent.rollBack(error));
    } finally {
      lent.close();
      if (!this.reusable) connection.sound = false;
    }
  }

  /** Labels the new transaction as the worker's, and takes the lock of its key. */
  private async claim(): Promise<void> {
    const { worker, key } = this.request;
    const lock = lockKey(this.target.schema, key);
    const [found] = await this.connection.query<Settings & { isolation: Isolation; locked: boolean }>(sql`
      select set_config('application_name', ${transactionLabel(worker)}, true),
        pg_try_advisory_xact_lock(${lock}) as locked, current_setting('transaction_isolation') as isolation, ${SETTINGS}`);
    this.current = this.atStart = found!;
    if (!found!.locked) await this.displace(lock);
  }

  /** The lock's holder is an earlier try, whose connection the server may believe in for hours. Ends it, and fails. */
  private async displace(lock: string): Promise<never> {
    await this.connection.run(
      endBackends(`datname = current_database() and pid in (
        select pid from pg_locks where locktype = 'advisory' and granted and objsubid = 1
          and (cast(classid as bigint) << 32 | cast(objid as bigint)) = ${lock})`),
    );
    throw unavailable(new Error("an earlier try of a transaction is still open"), this.target.label);
  }

  /** Calls the function, and leaves the connection fit for perdure's own statements. */
  private async call<T>(fn: (client: TransactionClient) => Promise<T>): Promise<T> {
    const { session, request } = this;
    const client = this.lent.clientFor(session, {
      sending: () => (this.current = undefined),
      changedSession: () => (this.reusable = false),
    });
    const joined = this.patient(this.lent.joined);
    joinable.set(client, {
      query: (statement) => session.enqueue(() => this.asStore(() => joined.query(statement))),
      append: (batch, others) => session.enqueue(() => this.asStore(() => joined.append(batch, others))),
    });
    this.watching = true;
    const result = await session.call(() => fn(client as TransactionClient));
    // A run's transaction goes on to take the run's lock, which a frozen worker must not keep.
    const limit = request.worker ? sql`, set_config('idle_in_transaction_session_timeout', '5s', true)` : nothing;
    // This also finds a failed statement, after which Postgres would answer COMMIT with a silent rollback.
    const [settings] = await this.connection.query<Settings>(sql`select ${SETTINGS}${limit}`);
    this.watching = false;
    this.current = settings!;
    if (request.worker && settings!.readOnly && !this.atStart.readOnly) {
      throw session.refuse(
        "made itself read-only, so its result can't be recorded. Write transaction(name, fn, { readOnly: true }) instead.",
      );
    }
    await this.become(this.atStart);
    return result;
  }

  private async commit(): Promise<void> {
    // Deferred triggers run now, and should do so in the function's role.
    if (this.current) await this.become(this.current);
    try {
      await this.lent.commit();
    } catch (error) {
      // Only an error from inside a trigger is sure to be the user's, and to mean that nothing was committed.
      const cause = causeOf(error) as pg.DatabaseError;
      const fromTrigger = cause.where !== undefined && !/^(08|57|25P|40)/.test(sqlState(cause) ?? "08");
      if (!fromTrigger || this.isPassing(cause)) throw error;
      [this.connection.sound, this.reusable] = [true, false];
      throw cause;
    }
  }

  /** For perdure's own statements. A lock timeout of one is no error of the function's, so the transaction is tried again. */
  private patient(connection: Connection): Connection {
    const note = (error: unknown): never => {
      if (sqlState(error) === LOCK_TIMEOUT) this.passing ??= error;
      throw error;
    };
    return {
      query: <Row>(statement: Fragment) => connection.query<Row>(statement).catch(note),
      append: (batch, others) => connection.append(batch, others).catch(note),
    };
  }

  /** For `start` and `send`: the role that the function has taken may have no right to the store's tables. */
  private async asStore<T>(work: () => Promise<T>): Promise<T> {
    this.current ??= (await this.connection.query<Settings>(sql`select ${SETTINGS}`))[0]!;
    await this.become(this.atStart);
    const result = await work();
    await this.become(this.current);
    return result;
  }

  /** Changes between our role and the function's, if they differ. Ours is the one that outlasts the transaction. */
  private async become(settings: Settings): Promise<void> {
    const { atStart, current = atStart, connection } = this;
    const local = settings !== atStart;
    if (current.login !== atStart.login)
      await connection.query(sql`select set_config('session_authorization', ${settings.login}, ${local})`);
    if (current.login !== atStart.login || current.role !== atStart.role)
      await connection.query(sql`select set_config('role', ${settings.role}, ${local})`);
  }

  private send(query: string): Promise<unknown> {
    this.current = undefined;
    return this.lent.execute(query);
  }

  /**
   * Whether to try again is decided by what happened on this connection, not by what the function throws: it may wrap
   * an error, swallow it, or throw one from another database.
   */
  private observe(error: unknown): void {
    const state = sqlState(error);
    if (state === undefined || state === ABORTED || !this.watching) return;
    this.lastError = error;
    const remedy = timeoutRemedy(error);
    if (remedy) {
      this.timedOut ??= this.named(error as Error, remedy);
    } else if (this.isPassing(error)) {
      this.passing ??= error;
      // A library's own retry would meet the same snapshot and the same locks, so it is given another error.
      this.session.fail(this.outage(error));
    }
  }

  private isPassing(error: unknown): boolean {
    const state = sqlState(error) ?? "";
    if (OWN_FAULT.test((error as pg.DatabaseError).routine ?? "")) return false;
    // A transaction that is read-only from its start is on a standby, as after a failover.
    return CONFLICT.test(state) || SERVER_FAULT.test(state) || (state === READ_ONLY && this.atStart.readOnly);
  }

  /** What the try comes to, after the rollback. STORE_UNAVAILABLE has it tried again. */
  private explain(error: unknown): unknown {
    if (this.timedOut) return this.timedOut;
    if (this.passing) {
      this.reusable &&= CONFLICT.test(sqlState(this.passing)!);
      return this.outage(this.passing);
    }
    // A function in the database may raise a conflict in order to be tried again.
    const answer = error instanceof PerdureError ? causeOf(error) : this.lent.serverError(error);
    if (CONFLICT.test(sqlState(answer) ?? "") && (answer === this.lastError || error instanceof PerdureError))
      return this.outage(answer);
    // If even the rollback failed, the function's error is only how the outage looked from inside.
    if (!this.connection.sound) return hasCode(error, "STORE_UNAVAILABLE") ? error : this.outage(error);
    if (sqlState(answer) !== ABORTED) return error;
    const failed = this.lastError instanceof Error ? ` (${this.lastError.message})` : "";
    const remedy =
      `Its function caught the error of a statement${failed}, after which Postgres takes no other. ` +
      "Let the error through, or put that statement in a transaction() of its own inside this one, and catch round that.";
    return Object.assign(this.named(answer as Error, remedy), { cause: this.lastError });
  }

  private outage(cause: unknown): PerdureError {
    if (!CONFLICT.test(sqlState(cause) ?? "")) return unavailable(cause ?? new Error("it is gone"), this.target.label);
    const message = `Transaction ${quote(this.request.name)} conflicts with another: ${(cause as Error).message}.`;
    return new Conflict("STORE_UNAVAILABLE", message, { cause });
  }

  /** The server's error, with its code, and a message that says where and what to do. */
  private named(error: Error, remedy: string): Error {
    const message = `Transaction ${quote(this.request.name)} was rolled back. ${remedy}`;
    error.stack = error.stack?.replace(error.message, () => message);
    return Object.assign(error, { message });
  }
}

/** The driver's error, where the store's connection has turned it into an outage. */
function causeOf(error: unknown): unknown {
  return hasCode(error, "STORE_UNAVAILABLE") ? (error.cause ?? error) : error;
}
