import pg from "pg";
import { PerdureError } from "../../base/errors.js";
import { Semaphore } from "../../base/semaphore.js";
import type { Appended, Connection, Database, OpenOptions, TransactionRequest, TransactionWork } from "../database.js";
import type { Batch } from "../records.js";
import { type Fragment } from "../sql.js";
import { PostgresConnection, type Target } from "./connection.js";
import { postgresDialect } from "./dialect.js";
import { LOCK_TIMEOUT, notPromoted, sqlState, unavailable } from "./error-translation.js";
import { isNumberTaken, mendSequences, refuseHiddenRows } from "./row-security-and-sequences.js";
import { migrate } from "./migrate.js";
import { Server } from "./connection-factory.js";
import { PostgresSession, transactionLabel } from "./lasting-connection.js";
import type { Library } from "../user-sql/database-library.js";
import { LibraryTransactions } from "./libraries/library-transactions.js";
import { PoolConnection } from "./user-connection.js";
import { shortcutsOn } from "./shortcuts.js";
import { joinable, PostgresUserTransaction } from "./user-transaction.js";

const QUERY_TIMEOUT = 30_000;
const NO_TRANSACTION = "25P01";

/**
 * The idle limit frees the locks of a worker that froze in mid-transaction. The other limits replace any that are set on the
 * database. The planner settings keep a statement on its index when the statistics still describe an empty table.
 */
const BEGIN = `begin isolation level read committed;
  set local idle_in_transaction_session_timeout = '5s'; set local lock_timeout = '10s';
  set local statement_timeout = '${QUERY_TIMEOUT}ms';
  set local enable_seqscan = off; set local enable_bitmapscan = off; set local jit = off`;

export async function openPostgres(source: string | pg.Pool, options: OpenOptions): Promise<Database> {
  const database = new PostgresDatabase(source, options.schema);
  try {
    await database.borrow(async (connection) => {
      await refuseHiddenRows(connection, { schema: options.schema, label: database.label });
      database.format = await migrate(connection, options, database.label);
      if (options.migrate) await mendSequences(connection).catch(unlessHeldUp);
    });
  } catch (error) {
    await database.close();
    throw error instanceof PerdureError ? error : unavailable(error, database.label);
  }
  return database;
}

class PostgresDatabase implements Database {
  readonly dialect = postgresDialect;
  /** While the server works on one batch, this process prepares the other. */
  readonly lanes = 2;
  readonly label: string;
  format = 0;
  readonly workerSession: PostgresSession;
  readonly hints: PostgresSession;
  readonly shortcuts = shortcutsOn(({ text, values }) =>
    this.callFunction((connection) => connection.call(text, values)),
  );
  private readonly pool: pg.Pool;
  private readonly server: Server;
  private readonly target: Target;
  private readonly connections = new WeakMap<pg.PoolClient, PostgresConnection>();
  private hadPrimary = false;
  private readonly borrowed = new Set<pg.PoolClient>();
  /** Users' transactions leave connections for the journal. */
  private readonly userSlots: Semaphore;
  private readonly libraries: LibraryTransactions;

  constructor(source: string | pg.Pool, schema: string) {
    this.server = new Server(source);
    this.label = this.server.label;
    this.target = { schema, label: this.label };
    this.pool = this.server.pool().on("error", ignore);
    this.workerSession = this.hints = new PostgresSession(this.server, this.target);
    this.userSlots = new Semaphore(Math.max(1, this.pool.options.max - 3));
    this.libraries = new LibraryTransactions(this, this.target, QUERY_TIMEOUT);
  }

  query<Row>(statement: Fragment): Promise<Row[]> {
    return this.borrow((connection) => connection.query<Row>(statement));
  }

  append(batch: Batch, others: readonly string[]): Promise<Appended> {
    return this.callFunction((connection) => connection.append(batch, others));
  }

  /** At a stricter default level a function would not see the waits that were committed while it took its locks. */
  private callFunction<T>(call: (connection: PostgresConnection) => Promise<T>): Promise<T> {
    return this.borrow((connection) =>
      connection.readCommitted ? call(connection) : this.enclose(connection, this.begin(), () => call(connection)),
    );
  }

  transaction<T>(work: (connection: Connection) => Promise<T>): Promise<T> {
    return this.borrow((connection) => this.enclose(connection, this.begin(), () => work(connection)));
  }

  userTransaction<T>(request: TransactionRequest, work: TransactionWork<T>): Promise<T> {
    const { target } = this;
    const withOurs = (own: TransactionWork<T>): Promise<T> =>
      this.userSlots.hold(() =>
        this.borrow((connection, client) =>
          new PostgresUserTransaction(new PoolConnection(connection, client, target), target, request).run(own),
        ),
      );
    return request.through ? this.libraries.transact(request, request.through, work, withOurs) : withOurs(work);
  }

  async adopt(client: unknown, library?: Library): Promise<Connection> {
    const ours = joinable.get(client as object);
    if (ours) return ours;
    if (library) return this.libraries.adopt(client as object, library);
    const invalid = (): PerdureError =>
      new PerdureError(
        "INVALID_ARGUMENT",
        "The option `transaction` must be a pg client (from pool.connect(), not the pool) on which you ran BEGIN.",
      );
    if (typeof (client as Partial<pg.ClientBase> | null)?.query !== "function") throw invalid();
    const connection = new PostgresConnection(client as pg.ClientBase, this.target, { foreign: true });
    // Outside a transaction our locks would not last from one statement to the next. This one is refused there.
    await connection.run("lock table perdure.migrations in access share mode").catch((error: unknown) => {
      throw sqlState(error) === NO_TRANSACTION ? invalid() : error;
    });
    return connection;
  }

  async close(): Promise<void> {
    this.workerSession.close();
    this.libraries.close();
    for (const client of this.borrowed) client.release(true);
    this.borrowed.clear();
    await this.pool.end();
  }

  async borrow<T>(work: (connection: PostgresConnection, client: pg.PoolClient) => Promise<T>): Promise<T> {
    const client = await new Promise<pg.PoolClient>((resolve, reject) => {
      // The pool does not listen to a client that is lent out, and an unheard error would end the process. One can
      // come in the same packet as the greeting, so a promise's callback would be too late.
      this.pool.connect((error, lent) =>
        lent ? resolve(lent.on("error", ignore)) : reject(unavailable(error, this.label)),
      );
    });
    this.borrowed.add(client);
    let connection = this.connections.get(client);
    try {
      connection ??= await this.meet(client);
      return await work(connection, client);
    } catch (error) {
      if (!connection?.sound || !isNumberTaken(error, this.target)) throw error;
      await mendSequences(connection);
      throw unavailable(error, this.label);
    } finally {
      if (connection?.sound) client.off("error", ignore);
      if (this.borrowed.delete(client)) client.release(!connection?.sound);
    }
  }

  /** The label lets whoever takes this worker for dead end the transaction. */
  private begin(): string {
    const { worker } = this.workerSession;
    if (worker === undefined) return BEGIN;
    return `${BEGIN}; set local application_name = ${pg.escapeLiteral(transactionLabel(worker))}`;
  }

  private async meet(client: pg.PoolClient): Promise<PostgresConnection> {
    await this.server.prepare(client).catch((error: unknown) => {
      throw unavailable(error, this.label);
    });
    const { standby, ...traits } = await new PostgresConnection(client, this.target, {
      timeout: QUERY_TIMEOUT,
    }).traits();
    // In a failover the address may move before the standby has replayed its log. Until then it would say that a run
    // does not exist, and the caller would start it again.
    if (standby && this.hadPrimary) throw unavailable(notPromoted(), this.label);
    this.hadPrimary ||= !standby;
    const connection = new PostgresConnection(client, this.target, { timeout: QUERY_TIMEOUT, ...traits });
    this.connections.set(client, connection);
    return connection;
  }

  private async enclose<T>(connection: PostgresConnection, begin: string, work: () => Promise<T>): Promise<T> {
    try {
      await connection.run(begin);
      const result = await work();
      await connection.run("commit");
      return result;
    } catch (error) {
      if (connection.sound) await connection.run("rollback").catch(() => (connection.sound = false));
      throw error;
    }
  }
}

/** A table that another session has locked must not fail a launch. Sequences are mended again if a number is taken. */
function unlessHeldUp(error: unknown): void {
  if (sqlState(error) !== LOCK_TIMEOUT) throw error;
}

function ignore(): void {}
