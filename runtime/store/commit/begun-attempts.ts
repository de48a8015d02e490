import type { Connection, Database } from "../database.js";
import { SPELLED_OUT } from "../dispatch/version-pins.js";
import type { RunWrite } from "../records.js";
import { type Dialect, sql } from "../sql.js";

/**
 * For writes that note the beginning of an `atMostOnce` attempt. The step would run twice if the note were lost, or if
 * a worker of the first release, which does not know such notes, recovered the run.
 */
export async function secureBegunAttempts(
  connection: Connection,
  dialect: Dialect,
  writes: readonly RunWrite[],
): Promise<void> {
  if (dialect.name === "postgres") {
    await connection.query(sql`
      select set_config('synchronous_commit', 'on', true) where current_setting('synchronous_commit') in ('off', 'local')`);
  }
  await connection.query(sql`
    update perdure.runs set pinned_version = ${SPELLED_OUT}
    where id ${dialect.oneOf(writes.map((write) => write.id))} and coalesce(pinned_version, '') not like 'perdure rules %'`);
}

/** The note that an attempt has begun, with the run's id and seed. */
export interface BegunAttempt {
  id: string;
  seed: string;
  operation: string;
  note: string;
}

/** Writes notes that the store may have lost, for the runs that it has as unfinished. */
export async function restoreBegunAttempts(database: Database, attempts: readonly BegunAttempt[]): Promise<void> {
  const { dialect } = database;
  const table = dialect.table(attempts, { id: "text", seed: "text", operation: "text", note: "text" });
  await database.query(sql`
    insert into perdure.notes as n (run_id, kind, key, written_at, value)
    select t.id, 'attempt', t.operation, ${dialect.now()}, t.note from ${table}
    where (select 1 from perdure.runs where id = t.id and seed = t.seed and ended_at + 0 is null) is not null
    on conflict (run_id, kind, key) do update set value = excluded.value where n.value not like '%"begun":%'`);
}
