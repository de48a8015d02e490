// What the store needs of Drizzle, Prisma and the like. The adapters are in `integrations/databases/`.

/** A library's transaction is on a connection of its own, with its settings, its plugins and its reading of values. */
export interface Library {
  /** For messages. */
  readonly name: string;
  /**
   * Calls `work` in a transaction of the library's, which commits if that resolves and rolls back if it rejects. Every
   * statement of `tx`, and of whatever is made from it, has to pass `guard`.
   */
  transact(db: object, guard: Guard, work: (tx: object) => Promise<void>): Promise<unknown>;
  /** Sends one statement that has no parameters, as it is written. Gives its rows. */
  send(tx: object, text: string): Promise<readonly object[]>;
  /** For a library whose errors don't have the driver's among their causes. */
  serverError?(error: unknown): ServerError | undefined;
  /** If the error says that the library has ended the transaction for taking too long, what to do about that. */
  timeoutRemedy?(error: unknown): string | undefined;
}

/** What perdure hears of a library's transaction. */
export interface Guard {
  /** Calls `send` in its turn, or refuses. Gives undefined for a BEGIN or the like, which it sends in another form. */
  statement<T>(text: string | undefined, send: () => PromiseLike<T>): Promise<T | undefined>;
  /** The connection has broken. */
  lost(error: unknown): void;
  /** The transaction is to fail with this, whatever its function does. */
  fail(error: unknown): void;
}

/** An error with which Postgres answered. */
export type ServerError = Error & { severity: string; code: string };

/** The option `db` of a `transaction`. */
export interface LibraryDatabase {
  library: Library;
  db: object;
}
