import { type BegunAttempt, restoreBegunAttempts } from "./begun-attempts.js";
import { explainCreations, trusted } from "./creation-outcomes.js";
import type { Appended, Connection, Database } from "../database.js";
import { applyDepartures } from "./let-go-of-runs.js";
import { addedColumn } from "../schema/migrations.js";
import { page } from "../runs/page-entries-and-chunks.js";
import type { Batch, BatchResult, Creation, NewRun, ReplayEntry, RunStatus, RunWrite } from "../records.js";
import { applySideWrites, hasSideWrites, targetsOf } from "./side-writes.js";
import { isAnyReplaced } from "../repair/replacements.js";
import { sql } from "../sql.js";

/** Creating runs, and writing and reading their journals. */
export class Journals {
  constructor(private readonly database: Database) {}

  /** Commits a batch. As a rule, one in which no run leaves but by finishing takes a single statement. */
  async commit(batch: Batch): Promise<BatchResult> {
    const { database } = this;
    const statement = this.inOneStatement(batch);
    const appended = statement
      ? trusted(batch, await statement)
      : await database.transaction(async (connection) => {
          const core = trusted(batch, await connection.append(batch, batch.writes.flatMap(awaitedRuns)));
          const lost = new Set(core.lost);
          const owned = batch.writes.filter((_, place) => !lost.has(place));
          const signalled = await applySideWrites(connection, database.dialect, owned, batch.now);
          const ready = await applyDepartures(connection, database.dialect, owned, batch.now);
          const replaced = await isAnyReplaced(connection, database.dialect, owned.flatMap(targetsOf));
          return { ...core, woke: core.woke || signalled || ready, replaced };
        });
    const explain = (connection: Connection): Promise<Creation[]> =>
      explainCreations(connection, database.dialect, batch, appended);
    // Joining a debounced run puts it off and notes the call's key. With only the first, a repeat would put it off again.
    const joins = appended.inserted !== null && batch.creates.some((run) => (run.dedupe ?? run.debounce) !== undefined);
    const creations = await (joins ? database.transaction(explain) : explain(database));
    const { lost, woke, replaced } = appended;
    return { creations, lost: new Set(lost.map((place) => batch.writes[place]!)), woke, replaced };
  }

  private inOneStatement(batch: Batch): Promise<Appended> | undefined {
    if (batch.writes.some(({ departure }) => departure && departure.kind !== "finish")) return undefined;
    if (!batch.writes.some((write) => hasSideWrites(write))) return this.database.append(batch, []);
    return this.database.shortcuts?.appendWithSideWrites(batch);
  }

  /** Creates runs inside a transaction that is already open. */
  async createWithin(connection: Connection, creates: NewRun[], now: number): Promise<Creation[]> {
    const batch = { worker: null, now, creates, writes: [] };
    return explainCreations(connection, this.database.dialect, batch, await connection.append(batch, []));
  }

  restoreBegun(attempts: readonly BegunAttempt[]): Promise<void> {
    return restoreBegunAttempts(this.database, attempts);
  }

  /** The next page of a journal: at least one entry, if there is any from `seq` on. */
  async read(runId: string, seq: number): Promise<ReplayEntry[]> {
    const entries = await this.database.query<ReplayEntry>(sql`
      select seq, operation, kind, ok, ended_at as "endedAt", location, digest, payload, ${addedColumn(this.database, "calls")}
      ${page("entries", sql`run_id = ${runId}`, "seq", seq)}`);
    for (const entry of entries) entry.ok = Boolean(entry.ok);
    return entries;
  }

  async status(runId: string): Promise<RunStatus | undefined> {
    const [run] = await this.database.query<{ status: RunStatus }>(
      sql`select status from perdure.runs where id = ${runId}`,
    );
    return run?.status;
  }
}

/** The runs on which this one goes to sleep. They are locked with the batch: see `suspend` in let-go-of-runs.ts. */
function awaitedRuns({ id, departure }: RunWrite): string[] {
  if (departure?.kind !== "suspend") return [];
  return departure.targets.map((target) => target.runId).filter((other) => other !== id);
}
