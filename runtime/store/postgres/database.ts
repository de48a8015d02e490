import pLimit, { type LimitFunction } from "p-limit";
import pg from "pg";
import { PerdureError } from "../../errors.js";
import type { Appended, Connection, Database, OpenOptions, TransactionClient } from "../database.js";
import type { Batch } from "../records.js";
import { type Fragment, sql } from "../sql.js";
import { lockKey, PostgresConnection, type Target } from "./connection.js";
import { postgresDialect } from "./dialect.js";
import { describeServer, isPassingForUser, sqlState, unavailable } from "./failures.js";
import { migrate } from "./migrate.js";
import { PostgresSession, transactionLabel } from "./session.js";

const QUERY_TIMEOUT = 30_000;
const NO_TRANSACTION = "25P01";
/** A user's own statements have no timeout, and the system's first probe would come after two hours. */
const KEEP_ALIVE = { keepAlive: true, keepAliveInitialDelayMillis: 10_000 };

/**
 * The idle limit frees the locks of a worker that froze in mid-transaction. The planner settings keep a statement on
 * its index when the statistics still describe an empty table.
 */
const BEGIN = `begin isolation level read committed;
  set local idle_in_transaction_session_timeout = '5s'; set local lock_timeout = '10s';
  set local enable_seqscan = off; set local enable_bitmapscan = off; set local jit = off`;

export async function openPostgres(source: string | pg.Pool, options: OpenOptions): Promise<Database> {
  const database = new PostgresDatabase(source, options.schema);
  try {
    database.format = await database.borrow((connection) => migrate(connection, options, database.label));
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
  readonly presence: PostgresSession;
  readonly hints: PostgresSession;
  private readonly pool: pg.Pool;
  private readonly ownsPool: boolean;
  private readonly target: Target;
  private readonly connections = new WeakMap<pg.PoolClient, PostgresConnection>();
  private readonly borrowed = new Set<pg.PoolClient>();
  /** Users' transactions leave connections for the journal. */
  private readonly userSlots: LimitFunction;

  constructor(source: string | pg.Pool, schema: string) {
    const config = typeof source === "string" ? { connectionString: source, ...KEEP_ALIVE } : source.options;
    this.label = describeServer(config);
    this.target = { schema, label: this.label };
    this.ownsPool = typeof source === "string";
    this.pool =
      typeof source === "string"
        ? new pg.Pool({ ...config, max: 10, allowExitOnIdle: true, connectionTimeoutMillis: 10_000 })
        : source;
    this.pool.on("error", ignore);
    this.presence = this.hints = new PostgresSession(config, this.target);
    this.userSlots = pLimit(Math.max(1, this.pool.options.max - 3));
  }

  query<Row>(statement: Fragment): Promise<Row[]> {
    return this.borrow((connection) => connection.query<Row>(statement));
  }

  append(batch: Batch, others: readonly string[]): Promise<Appended> {
    return this.borrow((connection) => {
      const append = (): Promise<Appended> => connection.append(batch, others);
      // At a stricter default level the function would not see the waits that were committed while it took its locks.
      return connection.readCommitted ? append() : this.enclose(connection, this.begin(), append);
    });
  }

  transaction<T>(work: (connection: Connection) => Promise<T>): Promise<T> {
    return this.borrow((connection) => this.enclose(connection, this.begin(), () => work(connection)));
  }

  userTransaction<T>(
    { worker, key }: { worker: string; key: string },
    work: (connection: Connection, client: TransactionClient) => Promise<T>,
  ): Promise<T> {
    const attempt = async (connection: PostgresConnection, client: pg.PoolClient): Promise<T> => {
      const lock = lockKey(this.target.schema, key);
      const [mine] = await connection.query<{ locked: boolean }>(sql`
        select set_config('application_name', ${transactionLabel(worker)}, true),
          pg_try_advisory_xact_lock(${lock}) as locked`);
      if (!mine!.locked) await this.displace(connection, lock);
      return work(connection, client as TransactionClient);
    };
    return this.userSlots(() =>
      this.borrow(async (connection, client) => {
        try {
          return await this.enclose(connection, "begin", () => attempt(connection, client));
        } catch (error) {
          // If even the rollback failed, the user's error is only how the outage looked from inside.
          const passing = !connection.sound || isPassingForUser(error);
          throw passing && !(error instanceof PerdureError) ? unavailable(error, this.label) : error;
        }
      }),
    );
  }

  async adopt(client: unknown): Promise<Connection> {
    const refusal = (): PerdureError =>
      new PerdureError(
        "INVALID_ARGUMENT",
        "The option `transaction` must be a pg client (from pool.connect(), not the pool) on which you ran BEGIN.",
      );
    if (typeof (client as Partial<pg.ClientBase> | null)?.query !== "function") throw refusal();
    const connection = new PostgresConnection(client as pg.ClientBase, this.target, { foreign: true });
    // Outside a transaction our locks would not last from one statement to the next. This one is refused there.
    await connection.run("lock table perdure.migrations in access share mode").catch((error: unknown) => {
      throw sqlState(error) === NO_TRANSACTION ? refusal() : error;
    });
    return connection;
  }

  async close(): Promise<void> {
    this.presence.close();
    for (const client of this.borrowed) client.release(true);
    this.borrowed.clear();
    if (this.ownsPool) await this.pool.end();
    else this.pool.off("error", ignore);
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
    } finally {
      if (connection?.sound) client.off("error", ignore);
      if (this.borrowed.delete(client)) client.release(!connection?.sound);
    }
  }

  /** The label lets whoever takes this worker for dead end the transaction. */
  private begin(): string {
    const { worker } = this.presence;
    if (worker === undefined) return BEGIN;
    return `${BEGIN}; set local application_name = ${pg.escapeLiteral(transactionLabel(worker))}`;
  }

  /** The lock's holder is an earlier try, whose connection the server may believe in for hours. Ends it, and fails. */
  private async displace(connection: PostgresConnection, lock: string): Promise<never> {
    await connection.query(sql`
      select pg_terminate_backend(pid) from pg_locks join pg_stat_activity using (pid)
      where locktype = 'advisory' and granted and objsubid = 1 and database = datid and usename = current_user
        and datname = current_database() and (cast(classid as bigint) << 32 | cast(objid as bigint)) = ${lock}`);
    throw unavailable(new Error("an earlier try of a transaction is still open"), this.label);
  }

  private async meet(client: pg.PoolClient): Promise<PostgresConnection> {
    const traits = await new PostgresConnection(client, this.target, { timeout: QUERY_TIMEOUT }).traits();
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

function ignore(): void {}
