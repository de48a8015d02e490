import type { Staleness } from "../base/stale-worker-error.js";
import type { Batch, Hint } from "./records.js";
import type { Dialect, Fragment } from "./sql.js";
import type { Library, LibraryDatabase } from "./user-sql/database-library.js";

/** Somewhere to run SQL. A failure that may pass is a PerdureError with the code STORE_UNAVAILABLE. */
export interface Connection {
  query<Row = never>(statement: Fragment): Promise<Row[]>;
  /** Creates runs, fences writes, appends entries and finishes runs, in one round trip. Also locks `others`. */
  append(batch: Batch, others: readonly string[]): Promise<Appended>;
}

/** The same connection, for statements that are run so often that planning them each time would cost the most. */
export function preparing(connection: Connection): Connection {
  return {
    query: (statement) => connection.query(Object.assign(statement, { prepared: true })),
    append: (batch, others) => connection.append(batch, others),
  };
}

export interface Appended {
  /** Nothing was written, and nothing else here is set. */
  staleness?: Exclude<Staleness, "gone">;
  /** The seeds of the runs that were inserted; null if all were. */
  inserted: string[] | null;
  workerGone: boolean;
  /** The places of the writes that were refused. Not ids: an old and a new owner of one run may share a batch. */
  lost: number[];
  woke: boolean;
  replaced?: boolean;
}

/** The connection that `transaction()` hands to your function: a `pg` client on Postgres, and the like on SQLite. */
export interface TransactionClient {
  /** Parameters are written `$1`, `$2`… on both stores. Several statements take none, and give a list of results. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- as in pg, rows are untyped unless the caller types them
  query<Row = any>(text: string, values?: unknown[]): Promise<{ rows: Row[]; rowCount: number | null }>;
}

/** From the loosest to the strictest. */
export const ISOLATIONS = ["read committed", "repeatable read", "serializable"] as const;
export type Isolation = (typeof ISOLATIONS)[number];

/** The third argument of `transaction()`. */
export interface TransactionOptions {
  /** By default the database's own. On SQLite every transaction is serializable. */
  isolation?: "read committed" | "repeatable read" | "serializable";
  /** Whether the function's writes are refused. */
  readOnly?: boolean;
}

export interface TransactionRequest extends TransactionOptions {
  /** For messages. */
  name: string;
  /** Empty outside a run. */
  worker: string;
  /** Two transactions with the same key are never open at once. */
  key: string;
  /** Hears that the function went on after a ROLLBACK of all its work, and says whether that may be committed. */
  allowsRestart?(problem: string): boolean;
  /** Encloses the sending of each of the function's statements. */
  sendOwn?<T>(send: () => T): T;
  /** The library that is to open it, on Postgres. The function then gets that library's transaction as its client. */
  through?: LibraryDatabase | undefined;
}

/** `connection` is for the store's statements, before and after the user's function, which is run by `call`. */
export type TransactionWork<T> = (
  connection: Connection,
  call: <Result>(fn: (client: TransactionClient) => Promise<Result>) => Promise<Result>,
) => Promise<T>;

/** A connection and a lock that last as long as the worker: how others learn of its death sooner than from its lease. */
export interface WorkerSession {
  /** Takes a lock that ends with this process. False if there can be none, as behind a pooler. */
  lock(worker: string): Promise<boolean>;
  unlock(worker: string): Promise<void>;
  /** Those of these workers whose lock is gone. */
  absent(workers: readonly string[]): Promise<string[]>;
  /** Whether a missing lock proves death. A database session can also be lost by a worker that lives. */
  readonly conclusive: boolean;
  /** Ends what transactions the worker has left open. */
  evict(worker: string): Promise<void>;
  /** Runs a statement without queueing behind other work. */
  query<Row = never>(statement: Fragment): Promise<Row[]>;
}

export interface Hints {
  /** Hears the hints of other processes. */
  listen(listener: (hint: Hint) => void): void;
  send(hints: readonly Hint[]): Promise<void>;
  /** Sends hints if and when the caller's transaction commits. */
  sendWith(connection: Connection, hints: readonly Hint[]): Promise<void>;
  /** Whether hints are arriving; if not, polling should be quicker. */
  readonly heard: boolean;
}

/** One statement in place of a transaction, where round trips count. Each gives undefined for what it can't do. */
export interface Shortcuts {
  /** `append`, with the batch's side writes. */
  appendWithSideWrites(batch: Batch): Promise<Appended> | undefined;
  /** Stores a message for an unfinished run, and says whether that woke it. */
  send(
    message: { runId: string; topic: string; key: string; payload: string },
    askedBy?: string,
  ): Promise<boolean | undefined>;
}

/** All that differs between Postgres and SQLite. The rest of the store is written once, on top of this. */
export interface Database extends Connection {
  readonly dialect: Dialect;
  /** Where it is, for messages. Never holds a password. */
  readonly label: string;
  /** The format that the store had when it was opened. */
  readonly format: number;
  /** How many batches are worth having in flight at once. */
  readonly lanes: number;
  readonly workerSession: WorkerSession;
  readonly hints: Hints;
  readonly shortcuts?: Shortcuts;
  /** `work` may await nothing but its connection. Each statement sees all that was committed before it began. */
  transaction<T>(work: (connection: Connection) => Promise<T>): Promise<T>;
  /** A transaction for a user's SQL. It fails with STORE_UNAVAILABLE only where another try may succeed. */
  userTransaction<T>(request: TransactionRequest, work: TransactionWork<T>): Promise<T>;
  /** Wraps a transaction that the user opened, with a driver or, on Postgres, with `library`. */
  adopt(client: unknown, library?: Library): Promise<Connection>;
  close(): Promise<void>;
}

export interface OpenOptions {
  schema: string;
  /** False opens only a store that exists at this version, and changes nothing. */
  migrate: boolean;
  /** With `migrate` false, opens an older format too. That is only good for reading runs and their journals. */
  older?: boolean;
}
