import type { Database } from "../database.js";
import { addHistory } from "../runs/write-history.js";
import { canTake, NOT_COMPLETED, setStatus } from "../runs/statuses.js";
import { type Fragment, nothing, raw, sql } from "../sql.js";
import { isWitnessed, lineage, serverStart } from "../commit/lost-commit-detection.js";
import { DEFAULT_MAX_RECOVERIES } from "./workflow-settings.js";

export interface NewWorker {
  id: string;
  name: string;
  appVersion: string;
  lease: number;
}

export interface WorkerRecord extends NewWorker {
  startedAt: number;
  renewedAt: number;
  holdsLock: boolean;
}

/** A worker that looks dead. */
export interface Suspect extends WorkerRecord {
  evidence: "lock" | "lease";
}

/** `now` is the database's time. `forgotten`: the store may have lost commits. `gone`: the worker was taken for dead. */
export type Renewal = { kind: "renewed"; now: number; renewals: number } | { kind: "forgotten" | "gone" };

const COLUMNS = raw(`id, name, app_version as "appVersion", lease, started_at as "startedAt",
  renewed_at as "renewedAt", holds_lock as "holdsLock"`);

export class Workers {
  private lastLook: Promise<unknown> = Promise.resolve();
  private nextLook: Promise<string[]> | undefined;

  constructor(private readonly database: Database) {}

  async register({ id, name, appVersion, lease, renewals = 0 }: NewWorker & { renewals?: number }): Promise<void> {
    const { workerSession, dialect } = this.database;
    const holdsLock = await workerSession.lock(id);
    await workerSession.query(sql`
      insert into perdure.workers (id, name, app_version, holds_lock, started_at, renewed_at, lease, renewals, lineage)
      values (${id}, ${name}, ${appVersion}, ${holdsLock}, ${dialect.now()}, ${dialect.now()}, ${lease}, ${renewals},
        ${lineage(dialect)})
      on conflict do nothing`);
    await this.witness(sql`id = ${id}`);
  }

  /** The database's time. */
  async time(): Promise<number> {
    const [row] = await this.database.workerSession.query<{ now: number }>(
      sql`select ${this.database.dialect.now()} as now`,
    );
    return row!.now;
  }

  /** `known` is how many renewals the worker has heard of: a store with fewer has gone back in time. */
  async renew(id: string, appVersion: string, known: number): Promise<Renewal> {
    const { workerSession, dialect } = this.database;
    const current = sql`id = ${id} and renewals >= ${known}`;
    const renew = async (): Promise<Renewal | undefined> => {
      const [renewed] = await workerSession.query<Renewal>(sql`
        update perdure.workers set renewed_at = ${dialect.now()}, app_version = ${appVersion}, renewals = renewals + 1,
          lineage = ${lineage(dialect)}
        where ${current} and ${isWitnessed(dialect, id)} returning 'renewed' as kind, renewed_at as now, renewals`);
      return renewed;
    };
    // A restart of the server takes the witness. If the lineage shows that no commit was lost, the worker gets a new one.
    const renewal =
      (await renew()) ?? ((await this.witness(sql`${current} and lineage = ${lineage(dialect)}`)) && (await renew()));
    if (renewal) return renewal;
    const rows = await workerSession.query(sql`select 1 from perdure.workers where id = ${id}`);
    return { kind: rows.length > 0 ? "forgotten" : "gone" };
  }

  async suspects(self: string, now: number): Promise<Suspect[]> {
    const { workerSession } = this.database;
    const others = await workerSession.query<WorkerRecord>(
      sql`select ${COLUMNS} from perdure.workers where id <> ${self}`,
    );
    const locking = others.filter((worker) => worker.holdsLock).map((worker) => worker.id);
    const absent = new Set(locking.length > 0 ? await workerSession.absent(locking) : []);
    return others.flatMap((worker): Suspect[] => {
      if (absent.has(worker.id)) return [{ ...worker, evidence: "lock" }];
      return worker.renewedAt + worker.lease < now ? [{ ...worker, evidence: "lease" }] : [];
    });
  }

  /**
   * The ids of the workers that look dead now, for showing their runs as interrupted. It removes none: that takes a
   * worker, which waits to see whether they come back. Callers that come during one look share the next.
   */
  dead(): Promise<string[]> {
    this.nextLook ??= this.lastLook.then(async () => {
      this.nextLook = undefined;
      return (await this.suspects("", await this.time())).map((worker) => worker.id);
    });
    this.lastLook = this.nextLook.catch(() => {});
    return this.nextLook;
  }

  list(): Promise<WorkerRecord[]> {
    return this.database.query<WorkerRecord>(sql`select ${COLUMNS} from perdure.workers order by started_at, id`);
  }

  /**
   * Removes a worker and marks its runs as interrupted, and gives their ids. With `renewedAt`, only if it has not
   * renewed since. A run is `charged` a recovery unless its worker left of its own accord.
   */
  async remove(id: string, how: { reason: string; charged: boolean; renewedAt?: number }): Promise<string[]> {
    const { dialect, workerSession } = this.database;
    const unchanged = how.renewedAt === undefined ? nothing : sql`and renewed_at = ${how.renewedAt}`;
    const length = raw("coalesce((select max(seq) + 1 from perdure.entries where run_id = r.id), 0)");
    // Only interruptions in a row count: if the journal has grown since the last one, the count starts again.
    const recoveries = sql`case when ${length} > recovered_length then 0 else recoveries end + ${Number(how.charged)}`;
    const allowed = sql`coalesce((select max_recoveries from perdure.workflows where name = r.workflow), ${DEFAULT_MAX_RECOVERIES})`;
    // A worker that froze in mid-transaction holds the very rows that are updated below, so its transactions are ended
    // first. Not on SQLite: there evicting deletes its lock file, which must still prove its death if this try fails.
    if (how.charged && !workerSession.conclusive) await workerSession.evict(id);
    const ids = await this.database.transaction(async (connection) => {
      // Claims and creations lock this row, so the next statement sees every run that the worker got.
      const [worker] = await connection.query<{ name: string }>(
        sql`delete from perdure.workers where id = ${id} ${unchanged} returning name`,
      );
      if (!worker) return undefined;
      // Also those of workers that a process of format 1 has removed.
      const stale = sql`
        select worker from perdure.witnesses where worker not in (select id from perdure.workers)
        ${dialect.lock("update", "skip locked")}`;
      await connection.query(sql`delete from perdure.witnesses where worker ${dialect.among(stale)}`);
      const owned = sql`
        select id from perdure.runs where ${canTake("lose-worker")} and ${NOT_COMPLETED} and worker = ${id}
        order by id ${dialect.lock("no key update")}`;
      const runs = await connection.query<{ id: string }>(sql`
        update perdure.runs as r set ${setStatus("lose-worker", "interrupted")}, interrupted = true,
          epoch = epoch + 1, worker = null, due_at = ${dialect.now()}, recoveries = ${recoveries},
          last_chance = ${recoveries} >= ${allowed}, recovered_length = ${length}
        where id ${dialect.among(owned)} returning id`);
      const detail = `worker ${worker.name} ${how.reason}`;
      await addHistory(
        connection,
        dialect,
        "interrupted",
        runs.map((run) => ({ id: run.id, detail })),
      );
      return runs.map((run) => run.id);
    });
    if (ids) await workerSession.evict(id);
    return ids ?? [];
  }

  /** Gives the worker a witness, if its row meets the condition. */
  private async witness(condition: Fragment): Promise<boolean> {
    const { workerSession, dialect } = this.database;
    const rows = await workerSession.query(sql`
      insert into perdure.witnesses (worker, server_start)
      select id, ${serverStart(dialect)} from perdure.workers where ${condition}
      on conflict (worker) do update set server_start = excluded.server_start returning 1`);
    return rows.length > 0;
  }
}
