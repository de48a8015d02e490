import { PerdureError } from "../../../base/errors.js";
import type { Connection, TransactionRequest, TransactionWork } from "../../database.js";
import type { Library, LibraryDatabase } from "../../user-sql/database-library.js";
import { PostgresConnection, type Target } from "../connection.js";
import { sqlState } from "../error-translation.js";
import { LibraryConnection } from "./library-connection.js";
import { clientOver, serverErrorIn } from "./library-statements.js";
import { SameDatabase, UnfitConnection } from "./same-database.js";
import { PostgresUserTransaction } from "../user-transaction.js";

const NO_TRANSACTION = "25P01";

/** The transactions that are on libraries' connections: those of `transaction`, and those that `start` and `send` join. */
export class LibraryTransactions {
  private readonly open = new Set<LibraryConnection>();
  private readonly sameDatabase: SameDatabase;

  constructor(
    store: Connection,
    private readonly target: Target,
    private readonly timeout: number,
  ) {
    this.sameDatabase = new SameDatabase(store, target);
  }

  /** `withOurs` does work on a connection of perdure's. */
  async transact<T>(
    request: TransactionRequest,
    through: LibraryDatabase,
    work: TransactionWork<T>,
    withOurs: (work: TransactionWork<T>) => Promise<T>,
  ): Promise<T> {
    const { target, timeout } = this;
    const connection = new LibraryConnection({ ...through, name: request.name, timeout }, target, this.sameDatabase);
    this.open.add(connection);
    try {
      return await new PostgresUserTransaction(connection, target, request).run(work);
    } catch (error) {
      if (!(error instanceof UnfitConnection)) throw error;
      // A worker that was set up rightly may have committed it already. Then its result holds, and not this error.
      return await withOurs((own) => work(own, () => Promise.reject(error)));
    } finally {
      this.open.delete(connection);
    }
  }

  async adopt(tx: object, library: Library): Promise<Connection> {
    const client = clientOver((text) => library.send(tx, text));
    const connection = new PostgresConnection(client, this.target, { foreign: true });
    await this.sameDatabase.check(connection, `The ${library.name} transaction that was given`);
    // Outside a transaction our locks would not last from one statement to the next. This one is refused there.
    await connection.run("lock table perdure.migrations in access share mode").catch((error: unknown) => {
      if (sqlState(serverErrorIn(library, error)) !== NO_TRANSACTION) throw error;
      throw new PerdureError(
        "INVALID_ARGUMENT",
        `The ${library.name} transaction that was given is not open. Make this call inside its callback, and await it there.`,
      );
    });
    return connection;
  }

  close(): void {
    for (const connection of this.open) connection.abort();
  }
}
