import { existsSync, mkdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import type { Connection, WorkerSession } from "../database.js";
import type { Fragment } from "../sql.js";
import { type Driver, type Handle, unavailable } from "./driver.js";

/**
 * Each worker keeps an exclusive transaction open on an empty SQLite file of its own. That is a portable file lock,
 * which the system drops when the process dies.
 */
export class SqliteWorkerSession implements WorkerSession {
  readonly conclusive = true;
  private readonly held = new Map<string, Handle>();

  /** Without a folder, as for a store in memory, there are no locks. */
  constructor(
    private readonly driver: Driver,
    private readonly folder: string | undefined,
    private readonly store: Connection,
  ) {}

  query<Row>(statement: Fragment): Promise<Row[]> {
    return this.store.query<Row>(statement);
  }

  async lock(worker: string): Promise<boolean> {
    if (this.folder === undefined) return false;
    try {
      mkdirSync(this.folder, { recursive: true });
      if (!this.held.has(worker)) this.held.set(worker, this.tryLock(worker));
      return true;
    } catch (error) {
      throw unavailable(error, this.folder);
    }
  }

  async unlock(worker: string): Promise<void> {
    this.held.get(worker)?.close();
    this.held.delete(worker);
    await this.evict(worker);
  }

  async absent(workers: readonly string[]): Promise<string[]> {
    return workers.filter((worker) => {
      // A file that is missing, as beside a copied store, proves nothing: the lease decides.
      if (this.folder === undefined || !existsSync(this.file(worker))) return false;
      try {
        this.tryLock(worker).close();
        return true;
      } catch {
        return false;
      }
    });
  }

  async evict(worker: string): Promise<void> {
    if (this.folder !== undefined) rmSync(this.file(worker), { force: true });
  }

  close(): void {
    for (const handle of this.held.values()) handle.close();
    this.held.clear();
  }

  private file(worker: string): string {
    return join(this.folder!, `${encodeURIComponent(worker)}.lock`);
  }

  private tryLock(worker: string): Handle {
    const handle = new this.driver(this.file(worker));
    try {
      handle.exec("pragma busy_timeout = 0; pragma journal_mode = off; begin exclusive");
      return handle;
    } catch (error) {
      handle.close();
      throw error;
    }
  }
}
