import { invalid, quote } from "../../base/argument-checks.js";
import { PerdureError } from "../../base/errors.js";
import type { Connection, TransactionClient, TransactionRequest } from "../database.js";
import type { Library } from "../user-sql/database-library.js";
import { controlOf } from "../user-sql/transaction-control.js";
import { UserSession } from "../user-sql/transaction-session.js";
import { splitStatements, type SqlStatement } from "../user-sql/split-statements.js";
import { type Handle, isMachineFault, unavailable } from "./driver.js";
import { badQuery, type Result, runStatement } from "./user-statement.js";

/** For the client of each transaction, the connection on which `start` and `send` join it. */
export const joinable = new WeakMap<object, Connection>();

/** Carries what a user's function threw past the code that takes SQLite's errors for outages of the store. */
export class FunctionFailure extends Error {}

/** The function of a `transaction`, inside a transaction that is open on the store's one connection. */
export class SqliteUserTransaction {
  private readonly session: UserSession;
  /** The connection may be set to refuse writes. */
  private restricted = false;
  private outage: Error | undefined;
  /**
   * Set when one of several statements that belong together has failed, as the credit of "begin; debit; credit; commit".
   * SQLite would go on and keep the debit. So, as on Postgres, nothing but a rollback is taken until there has been one.
   */
  private aborted: Error | undefined;

  constructor(
    private readonly handle: Handle,
    private readonly connection: Connection,
    private readonly path: string,
    private readonly request: TransactionRequest,
  ) {
    this.session = new UserSession(request, {
      // Every level is met here. What Postgres would refuse is refused all the same, so that a test shows it.
      isolation: () => request.isolation ?? "read committed",
      execute: (text) => this.watch(() => handle.exec(text)),
      forbidWrites: () => this.restrict(true),
      savepointEnded: (readOnly) => this.restrict(readOnly),
      undoAll: () => this.watch(() => handle.exec("rollback to savepoint perdure_function")),
    });
  }

  async call<T>(fn: (client: TransactionClient) => Promise<T>): Promise<T> {
    const { session, connection, request } = this;
    if (request.through) throw needsPostgres(request.through.library);
    const client = { query: (query: unknown, values?: unknown) => this.query(query, values) } as TransactionClient;
    joinable.set(client, {
      query: (statement) => session.enqueue(() => this.watch(() => connection.query(statement))),
      append: (batch, others) => session.enqueue(() => this.watch(() => connection.append(batch, others))),
    });
    this.handle.exec("savepoint perdure_function");
    try {
      const result = await session.call(() => fn(client));
      this.checkOpen();
      if (this.aborted) throw this.aborted;
      return result;
    } catch (cause) {
      throw this.outage ?? new FunctionFailure("The function failed.", { cause });
    } finally {
      this.restrict(false);
    }
  }

  /** Takes text and values, or as `pg` does an object that has them. */
  private async query(query: unknown, second: unknown): Promise<Result | Result[]> {
    const config = (typeof query === "string" ? { text: query } : Object(query)) as Record<string, unknown>;
    const { text } = config;
    const values = second ?? config.values ?? [];
    if (typeof text !== "string") throw invalid("The text of a query", "a string", text);
    if (!Array.isArray(values)) throw invalid("The values of a query", "an array", values);
    if (config.rowMode) throw badQuery(text, "has a rowMode, which only Postgres takes.");
    const statements = splitStatements(text, "sqlite");
    if (statements.length > 1 && values.length > 0)
      throw badQuery(text, "has values and more than one statement. Send each statement by itself.");
    const { session } = this;
    const crowded = session.busy;
    const given = [...(values as unknown[])];
    return session.enqueue(async () => {
      const results: Result[] = [];
      for (const statement of statements) {
        try {
          results.push(await this.execute(statement, given, crowded));
        } catch (error) {
          if (results.length > 0 || session.inInnerTransaction) this.aborted ??= this.abortedBy(error);
          throw error;
        }
      }
      return results.length > 1 ? results : (results[0] ?? noRows());
    });
  }

  private async execute(statement: SqlStatement, values: unknown[], crowded: boolean): Promise<Result> {
    const { session } = this;
    const control = controlOf(statement);
    const [first] = statement.tokens;
    if (this.aborted && control?.kind !== "rollback" && first !== "rollback") throw this.aborted;
    if (first === "savepoint") session.noteSavepoint();
    this.restricted ||= statement.tokens.includes("query_only");
    if (control) await session.control(control, crowded);
    const result = control ? noRows() : await this.watch(() => runStatement(this.handle, statement, values));
    this.aborted = undefined;
    return result;
  }

  private abortedBy(cause: unknown): Error {
    const message =
      `Transaction ${quote(this.request.name)} was rolled back. Its function caught the error of a statement ` +
      `(${(cause as Error).message}) that belongs with others. Let the error through, or put those statements in a ` +
      "transaction() of their own inside this one, and catch round that.";
    return Object.assign(new Error(message, { cause }), { code: "25P02" });
  }

  private async watch<T>(work: () => T | Promise<T>): Promise<T> {
    this.checkOpen();
    try {
      return await work();
    } catch (error) {
      if (isMachineFault(error)) this.session.fail((this.outage ??= unavailable(error, this.path)));
      throw error;
    }
  }

  /** After some errors SQLite rolls back by itself, and each later statement would be committed on its own. */
  private checkOpen(): void {
    if (!this.handle.isTransaction) throw this.session.ended();
  }

  /** Only where needed: the pragma has SQLite prepare all its statements anew. */
  private restrict(readOnly: boolean): void {
    if (readOnly || this.restricted) this.handle.exec(`pragma query_only = ${readOnly}`);
    this.restricted = readOnly;
  }
}

function noRows(): Result {
  return { rows: [], rowCount: null };
}

/** A library would bring its own copy of SQLite, whose locks don't keep ours out of the file. */
export function needsPostgres({ name }: Library): PerdureError {
  return new PerdureError(
    "INVALID_ARGUMENT",
    `A ${name} transaction needs the store to be in its own Postgres database, and this store is on SQLite. ` +
      `Give launch() the address of that database, or use ${name} in a step.`,
  );
}
