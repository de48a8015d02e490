import type { Connection } from "../database.js";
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
