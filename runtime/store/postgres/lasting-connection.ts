import pg from "pg";
import { PerdureError } from "../../base/errors.js";
import type { Connection, Hints, WorkerSession } from "../database.js";
import { type Hint, HINTS } from "../records.js";
import { type Fragment, join, sql } from "../sql.js";
import { CommitWatch } from "./hints-after-commit.js";
import { lockKey, PostgresConnection, processId, type Target } from "./connection.js";
import { postgresDialect } from "./dialect.js";
import { unavailable } from "./error-translation.js";
import type { Server } from "./connection-factory.js";

const TIMEOUT = 5000;

interface Link {
  client: pg.Client;
  connection: PostgresConnection;
  direct: boolean;
}

/**
 * The process's one lasting connection: it listens, holds the worker's lock and renews its lease. Regular use is what
 * finds it broken or silent, and the next use makes a new one. Behind a pooler it neither listens nor locks, because
 * both would stay with a server connection that is not ours.
 */
export class PostgresSession implements WorkerSession, Hints {
  readonly conclusive = false;
  /** The worker whose lock this is. */
  worker: string | undefined;
  private link: Link | undefined;
  private last: Promise<unknown> = Promise.resolve();
  private listener: ((hint: Hint) => void) | undefined;
  private closed = false;
  private readonly commits = new CommitWatch(this, (hints) => {
    for (const hint of hints) this.listener?.(hint);
    return this.send(hints);
  });

  constructor(
    private readonly server: Server,
    private readonly target: Target,
  ) {}

  get heard(): boolean {
    return this.link?.direct ?? false;
  }

  query<Row>(statement: Fragment): Promise<Row[]> {
    return this.use(({ connection }) => connection.query<Row>(statement));
  }

  lock(worker: string): Promise<boolean> {
    this.worker = worker;
    return this.use(async (link) => {
      await this.tryLock(link);
      return link.direct;
    });
  }

  /** The lock goes with the connection, and nobody looks at the lock of a worker that has no row. */
  unlock(): Promise<void> {
    this.worker = undefined;
    return Promise.resolve();
  }

  async absent(workers: readonly string[]): Promise<string[]> {
    // A session's own lock is never in its way.
    const locks = workers.filter((id) => id !== this.worker).map((id) => ({ id, key: lockKey("worker", id) }));
    const rows = await this.query<{ id: string }>(sql`
      select t.id from ${postgresDialect.table(locks, { id: "text", key: "bigint" })}
      where pg_try_advisory_xact_lock(t.key)`);
    return rows.map((row) => row.id);
  }

  async evict(worker: string): Promise<void> {
    const label = pg.escapeLiteral(transactionLabel(worker));
    await this.use(({ connection }) => connection.run(endBackends(`application_name = ${label}`)));
  }

  listen(listener: (hint: Hint) => void): void {
    this.listener = listener;
  }

  async send(hints: readonly Hint[]): Promise<void> {
    // A hint need not survive a crash, and NOTIFY holds a server-wide lock for as long as its commit takes.
    const calls = hints.map((hint) => this.notify(hint));
    await this.query(sql`select set_config('synchronous_commit', 'off', true), ${join(calls, ", ")}`);
  }

  sendWith(connection: Connection, hints: readonly Hint[]): Promise<void> {
    return this.commits.add(connection, hints);
  }

  close(): void {
    this.closed = true;
    if (this.link) this.drop(this.link.client);
  }

  private notify(hint: Hint): Fragment {
    return sql`pg_notify(${this.channel(hint)}, '')`;
  }

  private channel(hint: Hint): string {
    return `${this.target.schema}_${hint}`;
  }

  /** One use at a time. */
  private use<T>(work: (link: Link) => Promise<T>): Promise<T> {
    const result = this.last.then(async () => {
      const link = this.link ?? (await this.connect());
      try {
        return await work(link);
      } finally {
        if (!link.connection.sound) this.drop(link.client);
      }
    });
    this.last = result.catch(() => {});
    return result;
  }

  private async connect(): Promise<Link> {
    const client = this.server.client({ connectionTimeoutMillis: TIMEOUT });
    client.on("error", () => this.drop(client));
    client.on("notification", ({ channel, processId: sender }) => {
      const hint = HINTS.find((candidate) => this.channel(candidate) === channel);
      if (hint && sender !== processId(client)) this.listener?.(hint);
    });
    try {
      this.checkOpen();
      await client.connect();
      (client as unknown as { unref(): void }).unref();
      await this.server.prepare(client);
      const connection = new PostgresConnection(client, this.target, { timeout: TIMEOUT });
      const link = { client, connection, direct: (await connection.traits()).direct };
      if (link.direct) await connection.run(HINTS.map((hint) => `listen "${this.channel(hint)}"`).join(";"));
      await this.tryLock(link);
      this.checkOpen();
      this.link = link;
    } catch (error) {
      this.drop(client);
      throw error instanceof PerdureError ? error : unavailable(error, this.target.label);
    }
    // Whatever was said while nobody listened is lost.
    for (const hint of HINTS) this.listener?.(hint);
    return this.link;
  }

  /** Shared, because the server may not have noticed yet that an earlier connection of ours is gone. */
  private async tryLock({ connection, direct }: Link): Promise<void> {
    if (!direct || this.worker === undefined) return;
    await connection.query(sql`select pg_advisory_lock_shared(${lockKey("worker", this.worker)})`);
  }

  private checkOpen(): void {
    if (this.closed) throw new Error("the store is closed");
  }

  private drop(client: pg.Client): void {
    if (this.link?.client === client) this.link = undefined;
    client.end().catch(() => {});
  }
}

/**
 * SQL that ends those of the matching backends that our login may end. The right is the login's, so a role that was
 * taken since, as with `alter role … set role`, is dropped for the rest of the transaction.
 */
export function endBackends(condition: string): string {
  return `set local role none;
    select pg_terminate_backend(pid) from pg_stat_activity join pg_roles on pg_roles.oid = usesysid
    where ${condition} and (pg_has_role(usesysid, 'usage') or pg_has_role('pg_signal_backend', 'usage'))
      and (not rolsuper or current_setting('is_superuser') = 'on')`;
}

/** How a worker's transactions show in `pg_stat_activity`. */
export function transactionLabel(worker: string): string {
  return `perdure ${worker}`;
}
