import type pg from "pg";
import type { Isolation } from "../database.js";
import type { UserSession } from "../user-sql/transaction-session.js";
import { PostgresConnection, type Target } from "./connection.js";
import { userClient, type Watch } from "./user-client.js";

/** The connection of one try of a `transaction`: perdure's own, or a library's. */
export interface UserConnection {
  /** For perdure's statements before and after the function. */
  readonly store: PostgresConnection;
  /** For a `start` or a `send` in the function. */
  readonly joined: PostgresConnection;
  /** From here to the commit or the rollback, `observe` hears every error of the server's. */
  begin(isolation: Isolation | undefined, observe: (error: unknown) => void): Promise<void>;
  /** Undoes all, and begins another transaction like it. */
  restart(): Promise<unknown>;
  /** Sends a statement for the function. */
  execute(text: string): Promise<unknown>;
  /** What the function is given. */
  clientFor(session: UserSession, watch: Watch): object;
  commit(): Promise<unknown>;
  /** After this, `store.sound` says whether the connection had lasted. Gives what `error` comes to. */
  rollBack(error: unknown): Promise<unknown>;
  /** The server's error, if that is what the function has thrown, or has wrapped. */
  serverError(error: unknown): unknown;
  close(): void;
}

/** A connection that is lent from perdure's own pool. */
export class PoolConnection implements UserConnection {
  readonly joined: PostgresConnection;
  private beginning = "begin";
  private observe: (error: unknown) => void = () => {};

  constructor(
    readonly store: PostgresConnection,
    private readonly client: pg.PoolClient,
    target: Target,
  ) {
    this.joined = new PostgresConnection(client, target, { foreign: true });
  }

  async begin(isolation: Isolation | undefined, observe: (error: unknown) => void): Promise<void> {
    // Every error of the server's passes here: also that of a cursor or a COPY, and one that comes between statements.
    this.client.connection.on("errorMessage", (this.observe = observe));
    if (isolation) this.beginning = `begin isolation level ${isolation}`;
    await this.store.run(this.beginning);
  }

  async restart(): Promise<void> {
    await this.execute("rollback");
    await this.store.run(this.beginning);
  }

  execute(text: string): Promise<unknown> {
    return this.client.query(text);
  }

  clientFor(session: UserSession, watch: Watch): object {
    return userClient(this.client, session, watch);
  }

  commit(): Promise<unknown> {
    return this.store.run("commit");
  }

  async rollBack(error: unknown): Promise<unknown> {
    const { store } = this;
    if (store.sound) await store.run("rollback").catch(() => (store.sound = false));
    return error;
  }

  serverError(error: unknown): unknown {
    return error;
  }

  close(): void {
    this.client.connection.off("errorMessage", this.observe);
  }
}
