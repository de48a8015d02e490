import { existsSync, mkdirSync, realpathSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { Clock } from "../../base/clock.js";
import { PerdureError } from "../../base/errors.js";
import type { Appended, Connection, Database, OpenOptions, TransactionRequest, TransactionWork } from "../database.js";
import { migrationScripts, missingStore, needsMigration, SCHEMA_VERSION } from "../schema/migrations.js";
import type { Batch } from "../records.js";
import { type Dialect, type Fragment, sql } from "../sql.js";
import type { Library } from "../user-sql/database-library.js";
import { SqliteConnection } from "./connection.js";
import { sqliteDialect, withPrefix } from "./dialect.js";
import { type Driver, driverName, type Handle, isBusy, loadDriver, translate, unavailable } from "./driver.js";
import { SqliteHints } from "./hints.js";
import { SqliteWorkerSession } from "./worker-lock-files.js";
import { FunctionFailure, joinable, needsPostgres, SqliteUserTransaction } from "./user-transaction.js";

const MEMORY = ":memory:";
/** About ten seconds of waiting for another process's write. */
const BUSY_TRIES = 5000;

export async function openSqlite(file: string, options: OpenOptions, clock: Clock): Promise<Database> {
  const path = file === MEMORY ? file : resolve(file);
  if (!options.migrate && !existsSync(path)) throw missingStore(path);
  const driver = await loadDriver();
  let database: SqliteDatabase | undefined;
  try {
    if (path !== MEMORY) mkdirSync(dirname(path), { recursive: true });
    database = new SqliteDatabase(driver, path, options.schema, clock);
    await database.prepare(options);
    return database;
  } catch (error) {
    await database?.close();
    throw error instanceof PerdureError ? error : unavailable(error, path);
  }
}

class SqliteDatabase implements Database {
  readonly lanes = 1;
  format = 0;
  readonly dialect: Dialect;
  readonly workerSession: SqliteWorkerSession;
  readonly hints: SqliteHints;
  private readonly handle: Handle;
  private readonly connection: SqliteConnection;
  private last: Promise<unknown> = Promise.resolve();
  private closed = false;

  constructor(
    driver: Driver,
    readonly label: string,
    private readonly schema: string,
    clock: Clock,
  ) {
    const onDisk = label !== MEMORY;
    this.handle = new driver(label);
    this.connection = new SqliteConnection(this.handle, schema);
    this.dialect = sqliteDialect(() => clock.now());
    this.workerSession = new SqliteWorkerSession(driver, onDisk ? `${realpathSync(label)}-workers` : undefined, this);
    this.hints = new SqliteHints(this.handle, clock, onDisk);
  }

  async prepare(options: OpenOptions): Promise<void> {
    // The driver's own waiting would block the event loop.
    await this.patiently(() =>
      this.handle.exec("pragma busy_timeout = 0; pragma synchronous = full; pragma fullfsync = on"),
    );
    this.format = await this.patiently(() => this.version());
    const stale = needsMigration(this.format, options, this.label);
    if (options.migrate) await this.patiently(() => this.handle.exec("pragma journal_mode = wal"));
    if (!stale) return;
    await this.transaction(async () => {
      const version = await this.version();
      if (!needsMigration(version, options, this.label)) return;
      this.handle.exec(withPrefix(migrationScripts("sqlite", version).join(""), this.schema));
    });
    this.format = SCHEMA_VERSION;
  }

  query<Row>(statement: Fragment): Promise<Row[]> {
    return this.alone(() => this.patiently(() => this.connection.query<Row>(statement)));
  }

  append(batch: Batch): Promise<Appended> {
    return this.transaction((connection) => connection.append(batch, []));
  }

  transaction<T>(work: (connection: Connection) => Promise<T>): Promise<T> {
    return this.alone(async () => {
      await this.patiently(() => this.handle.exec("begin immediate"));
      try {
        const result = await work(this.connection);
        this.handle.exec("commit");
        return result;
      } catch (error) {
        this.rollBack();
        throw error;
      }
    });
  }

  async userTransaction<T>(request: TransactionRequest, work: TransactionWork<T>): Promise<T> {
    const user = new SqliteUserTransaction(this.handle, this.connection, this.label, request);
    try {
      return await this.transaction((connection) => work(connection, (fn) => user.call(fn)));
    } catch (error) {
      throw error instanceof FunctionFailure ? error.cause : error;
    }
  }

  async adopt(client: unknown, library?: Library): Promise<Connection> {
    if (library) throw needsPostgres(library);
    const ours = joinable.get(client as object);
    if (ours) return ours;
    const handle = client as Handle | null;
    // File locks belong to the process, so two copies of the SQLite library in it would not keep each other out.
    if (handle?.isTransaction === true && sourceOf(handle) === sourceOf(this.handle))
      return new SqliteConnection(handle, this.schema);
    throw new PerdureError(
      "INVALID_ARGUMENT",
      `The option \`transaction\` must be a DatabaseSync of ${driverName()}, open on ${this.label}, on which you ran BEGIN IMMEDIATE. ` +
        "Another SQLite library in the same process could corrupt the file.",
    );
  }

  async close(): Promise<void> {
    if (this.closed) return;
    this.closed = true;
    this.hints.close();
    this.workerSession.close();
    this.handle.close();
  }

  private async version(): Promise<number> {
    const tables = await this.connection.query(
      sql`select 1 from sqlite_schema where name = ${`${this.schema}_migrations`}`,
    );
    if (tables.length === 0) return 0;
    const [latest] = await this.connection.query<{ version: number }>(
      sql`select coalesce(max(version), 0) as version from perdure.migrations`,
    );
    return latest!.version;
  }

  /** There is one connection, so a statement must not fall into someone else's transaction. */
  private alone<T>(work: () => Promise<T>): Promise<T> {
    const result = this.last.then(work).catch((error: unknown) => {
      throw this.closed ? unavailable(error, this.label) : translate(error, this.label);
    });
    this.last = result.catch(() => {});
    return result;
  }

  /** Waits out another process's write. The lock has no queue, so the pauses stay short, or we would never get it. */
  private async patiently<T>(work: () => T | Promise<T>): Promise<T> {
    for (let tries = 1; ; tries++) {
      try {
        return await work();
      } catch (error) {
        if (!isBusy(error) || tries === BUSY_TRIES) throw error;
        await sleep(1 + (tries % 2));
      }
    }
  }

  private rollBack(): void {
    try {
      this.handle.exec("rollback");
    } catch {
      // After some errors, such as a full disk, SQLite has rolled back already.
    }
  }
}

function sourceOf(handle: Handle): string {
  return (handle.prepare("select sqlite_source_id() as id").get() as { id: string }).id;
}
