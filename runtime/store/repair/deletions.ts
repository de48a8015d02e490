import type { Connection, Database } from "../database.js";
import { allOrNothing, ChangeBlocked, type Verdict } from "./blocked-changes.js";
import type { RunStatus } from "../records.js";
import { type Fragment, raw, sql } from "../sql.js";
import { wakeForEnds } from "../dispatch/wake-runs.js";
import { lockSuccessors } from "./replacements.js";
import { TABLES_BY_RUN } from "./tables-by-run.js";

const RUNS_PER_BATCH = 1000;
const ENTRIES_PER_BATCH = 20_000;

/**
 * The run has no parent, nobody waits for it, and it has no unfinished child or fork. A child stays as long as its
 * parent, which could be resumed: a replay that missed the child would start it again. `+ 0` keeps the statistics of
 * `ended_at` out of the plan, which should not depend on how many of all runs are unfinished.
 */
const UNNEEDED = raw(`
  (select 1 from perdure.runs p where p.id = r.parent) is null
  and (select 1 from perdure.waits where target = r.id limit 1) is null
  and (select 1 from perdure.replacements where old_id = r.id limit 1) is null
  and (select 1 from perdure.replacements where new_id = r.id) is null
  and (select 1 from perdure.runs c where c.parent = r.id and c.ended_at + 0 is null limit 1) is null
  and (select 1 from perdure.runs f where f.forked_from = r.id and f.ended_at + 0 is null limit 1) is null`);

/** A place in the order in which runs ended. */
export interface Mark {
  endedAt: number;
  num: number;
}

export interface Sweep {
  deleted: string[];
  /** The last run that was looked at. */
  reached: Mark;
  /** Whether other runs may be waiting behind that one. */
  more: boolean;
}

type Expired = Mark & { id: string; length: number };

export class Deletions {
  constructor(private readonly database: Database) {}

  /** Gives the ids that were there. Without `force`, refuses a run that is unfinished or whose parent is. */
  delete(ids: readonly string[], how: { children: boolean; force: boolean }): Promise<Verdict<string[]>> {
    const { dialect } = this.database;
    return allOrNothing(this.database, async (connection) => {
      type Row = { id: string; status: RunStatus; finished: boolean; openParent: string | null };
      const doomed = new Map<string, Row>();
      const named = [...ids, ...(await lockSuccessors(connection, dialect, ids))];
      for (let which: Fragment | undefined = sql`id ${dialect.oneOf(named)}`; which;) {
        const rows = await connection.query<Row>(sql`
          select id, status, ended_at is not null as finished,
            (select id from perdure.runs p where p.id = r.parent and p.ended_at is null) as "openParent"
          from perdure.runs r where ${which} order by id ${dialect.lock("update")}`);
        const added: string[] = rows.filter((run) => !doomed.has(run.id)).map((run) => run.id);
        for (const run of rows) doomed.set(run.id, run);
        which =
          how.children && added.length > 0 ? sql`parent is not null and parent ${dialect.oneOf(added)}` : undefined;
      }
      for (const { id, status, finished, openParent } of how.force ? [] : doomed.values()) {
        if (!finished) throw new ChangeBlocked({ kind: "unfinished", id, status });
        if (openParent !== null) throw new ChangeBlocked({ kind: "needed", id, parent: openParent });
      }
      await this.remove(connection, [...doomed.keys()]);
      return [...doomed.keys()];
    });
  }

  /** Looks at one batch of the runs that ended after the mark and before the cutoff, and deletes those not needed. */
  async sweep(cutoff: number, after: Mark): Promise<Sweep> {
    const { dialect } = this.database;
    const expired = await this.database.query<Expired>(sql`
      select id, num, ended_at as "endedAt",
        coalesce((select max(seq) + 1 from perdure.entries where run_id = r.id), 0) as length
      from perdure.runs r
      where ended_at is not null and ended_at < ${cutoff} and (ended_at, num) > (${after.endedAt}, ${after.num})
      order by ended_at, num limit ${RUNS_PER_BATCH}`);
    const batch = withinBudget(expired);
    if (batch.length === 0) return { deleted: [], reached: after, more: false };
    const deleted = await this.database.transaction(async (connection) => {
      const locked = await connection.query<{ id: string }>(sql`
        select id from perdure.runs where id ${dialect.oneOf(batch.map((run) => run.id))}
        order by id ${dialect.lock("update", "skip locked")}`);
      // Since the look above, a run may have been resumed or forked. A statement sees only what was committed before it
      // began, so this one comes after the one that locks. Given a plain `ended_at < …`, Postgres may walk `runs_by_end`
      // through every expired run in place of looking up these ids. No index holds `ended_at + 0`.
      const free = await connection.query<{ id: string }>(sql`
        select id from perdure.runs r
        where id ${dialect.oneOf(locked.map((run) => run.id))} and ended_at + 0 < ${cutoff} and ${UNNEEDED}`);
      const ids = free.map((run) => run.id);
      await this.remove(connection, ids);
      return ids;
    });
    return {
      deleted,
      reached: batch.at(-1)!,
      more: expired.length === RUNS_PER_BATCH || batch.length < expired.length,
    };
  }

  private async remove(connection: Connection, ids: readonly string[]): Promise<void> {
    if (ids.length === 0) return;
    const { dialect } = this.database;
    await connection.query(sql`delete from perdure.runs where id ${dialect.oneOf(ids)}`);
    const given = await connection.query<{ id: string | null }>(
      sql`delete from perdure.replacements where new_id ${dialect.oneOf(ids)} returning retired_id as id`,
    );
    // The messages of a run that was to be replaced are under an id that it will now never get.
    const owners = dialect.oneOf([...ids, ...given.flatMap(({ id }) => id ?? [])]);
    for (const table of TABLES_BY_RUN) {
      await connection.query(sql`delete from perdure.${raw(table)} where run_id ${owners}`);
    }
    await wakeForEnds(connection, dialect, ids);
  }
}

function withinBudget(runs: Expired[]): Expired[] {
  let entries = 0;
  return runs.filter((run, place) => (entries += run.length) <= ENTRIES_PER_BATCH || place === 0);
}
