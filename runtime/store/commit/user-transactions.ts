import { type Staleness, StaleWorkerError } from "../../base/stale-worker-error.js";
import type { Connection, Database, TransactionClient, TransactionRequest } from "../database.js";
import { type Fragment, sql } from "../sql.js";
import { stalenessOf } from "./lost-commit-detection.js";

export interface TransactionOwner extends Omit<TransactionRequest, "key"> {
  runId: string;
  epoch: number;
  seed: string;
  /** How many of the run's entries are committed. */
  length: number;
  operation: string;
}

/** Rolls a transaction back because its run has changed hands. */
class Superseded extends Error {}

function stillOwned({ runId, epoch, seed }: TransactionOwner): Fragment {
  return sql`id = ${runId} and epoch = ${epoch} and seed = ${seed}`;
}

export class Transactions {
  constructor(private readonly database: Database) {}

  /**
   * Commits `work` together with a note of its result, unless that note exists: then it gives the noted result.
   * Entries commit in the order in which operations settle, which can't be known in here, so the note stands in for
   * the entry until the engine appends it. Undefined means that the run is no longer ours, and nothing happened.
   */
  async once(
    owner: TransactionOwner,
    work: (client: TransactionClient) => Promise<string>,
  ): Promise<string | undefined> {
    const key = JSON.stringify([owner.runId, owner.operation]);
    try {
      return await this.database.userTransaction({ ...owner, key }, async (connection, call) => {
        // The note is read through the run's row, at our epoch. If the run has been resumed or has continued as new
        // meanwhile, a note under `pay#1` may be that of another call, and must not be taken for our result.
        const staleness = stalenessOf(this.database.dialect, owner.worker, { id: owner.runId, length: owner.length });
        const [run] = await connection.query<{ noted: string | null; staleness: Staleness | null }>(sql`
          select ${staleness} as staleness, (
            select value from perdure.notes where run_id = r.id and kind = 'outcome' and key = ${owner.operation}) as noted
          from perdure.runs r where ${stillOwned(owner)}`);
        if (!run || run.staleness === "gone") throw new Superseded();
        if (run.staleness) throw new StaleWorkerError(owner.worker, run.staleness);
        return run.noted ?? this.record(connection, owner, await call(work));
      });
    } catch (error) {
      if (error instanceof Superseded) return undefined;
      throw error;
    }
  }

  /** A transaction outside any run, of which nothing is noted. */
  plain<T>(request: Omit<TransactionRequest, "worker">, work: (client: TransactionClient) => Promise<T>): Promise<T> {
    return this.database.userTransaction({ ...request, worker: "" }, (_connection, call) => call(work));
  }

  private async record(connection: Connection, owner: TransactionOwner, payload: string): Promise<string> {
    const { dialect } = this.database;
    // Above read committed, our snapshot may be older than an earlier try's note. Allowing for the conflict turns a
    // unique violation, which would be journaled as a failure, into a serialization failure, which is tried again.
    const written = await connection.query(sql`
      insert into perdure.notes (run_id, kind, key, written_at, value)
      select id, 'outcome', ${owner.operation}, ${dialect.now()}, ${payload} from (
        select id from perdure.runs where ${stillOwned(owner)}
        ${dialect.lock("no key update")}) owned where true
      on conflict do nothing returning 1`);
    if (written.length === 0) throw new Superseded();
    return payload;
  }
}
