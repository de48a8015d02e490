import type { Connection, Database } from "../database.js";
import { addHistory } from "../runs/write-history.js";
import { canTake, endRun } from "../runs/statuses.js";
import { type Fragment, raw, sql } from "../sql.js";
import { wake, wakeForEnds } from "../dispatch/wake-runs.js";
import { requireWitness } from "../commit/lost-commit-detection.js";
import { lockSuccessors } from "./replacements.js";

export interface Ownership {
  id: string;
  epoch: number;
  seed: string;
  cancelled: boolean;
}

export interface CancelOptions {
  /** The result of a run that ends here and now, because it has no code under way that could clean up. */
  payload: string;
  /** Ends every run here and now. */
  force: boolean;
  /** The worker of a run that asks for it. */
  askedBy?: string;
}

export class Cancellations {
  constructor(private readonly database: Database) {}

  /** Cancels runs and their descendants. If one of the runs does not exist, it does nothing, and gives that id. */
  cancel(ids: readonly string[], options: CancelOptions): Promise<string | undefined> {
    const { dialect } = this.database;
    return this.database.transaction(async (connection) => {
      await requireWitness(connection, dialect, options.askedBy);
      const all = [...ids, ...(await lockSuccessors(connection, dialect, ids))];
      const rows = await connection.query<{ id: string }>(
        sql`select id from perdure.runs where id ${dialect.oneOf(ids)}`,
      );
      const present = new Set(rows.map((row) => row.id));
      const missing = ids.find((id) => !present.has(id));
      if (missing === undefined) await this.cascade(connection, sql`id ${dialect.oneOf(all)}`, "request", options);
      return missing;
    });
  }

  /**
   * For the owner of a run that is about to stop: some of its children may be younger than the request. Gives the
   * children that have been asked to stop, now or earlier, and may yet finish: the stop is not in their journals.
   */
  cancelChildren(parent: Omit<Ownership, "cancelled">, payload: string, askedBy?: string): Promise<string[]> {
    const children = sql`parent = (
      select id from perdure.runs where id = ${parent.id} and epoch = ${parent.epoch} and seed = ${parent.seed})`;
    return this.database.transaction(async (connection) => {
      await requireWitness(connection, this.database.dialect, askedBy);
      await this.cascade(connection, children, "parent", { payload, force: false });
      const stopping = await connection.query<{ id: string }>(sql`
        select id from perdure.runs r where ${children} and ended_at is null and cancel_cause is not null
          and (select 1 from perdure.entries where run_id = r.id and kind in ('cancel', 'timeout') limit 1) is null
        order by num`);
      return stopping.map((child) => child.id);
    });
  }

  /** How these runs stand, so that their worker learns of cancellations and of runs that it has lost. */
  readOwnership(ids: readonly string[]): Promise<Ownership[]> {
    return this.database.query<Ownership>(sql`
      select id, epoch, seed, cancel_cause is not null as cancelled from perdure.runs where id ${this.database.dialect.oneOf(ids)}`);
  }

  /**
   * Asks the selected runs to stop, ends those that have nothing to clean up, and goes on to their children. A run that
   * was asked before is passed over with all its children: it may have started one since, to refund a payment, say, and
   * a second cancel must not stop that.
   */
  async cascade(
    connection: Connection,
    which: Fragment,
    cause: "request" | "parent",
    options: CancelOptions,
  ): Promise<void> {
    const { dialect } = this.database;
    const unasked = raw(
      options.force ? "" : `and cancel_cause is null ${cause === "parent" ? "and not shielded" : ""}`,
    );
    // A child may be on its way as its parent is ended by force, and would run on alone. Creating it takes a key share
    // lock on the parent, which the full lock excludes: the child is either seen below, or refused. Without force, the
    // parent's worker sees to late children, in `cancelChildren`.
    const lock = dialect.lock(options.force ? "update" : "no key update");
    const locked = sql`select id from perdure.runs where ${which} and ended_at is null ${unasked} order by id ${lock}`;
    const rows = await connection.query<{ id: string }>(sql`
      update perdure.runs set cancel_cause = coalesce(cancel_cause, ${cause}) where id ${dialect.among(locked)} returning id`);
    // A stalled run has no code that could clean up, even if it was asked before it stalled.
    const idle = options.force
      ? canTake("force-cancel")
      : sql`${canTake("cancel")} and (not begun or status = 'stalled')`;
    const result = { output: sql`${options.payload}`, at: dialect.now() };
    const ended = await connection.query<{ id: string }>(sql`
      update perdure.runs set ${endRun(options.force ? "force-cancel" : "cancel", "cancelled", result)}
      where ${which} and ended_at is null and cancel_cause is not null and ${idle} returning id`);
    const endedIds = ended.map((run) => run.id);
    if (endedIds.length > 0) {
      await connection.query(sql`delete from perdure.waits where run_id ${dialect.oneOf(endedIds)}`);
      await wakeForEnds(connection, dialect, endedIds);
    }
    if (rows.length === 0) return;

    const ids = dialect.oneOf(rows.map((run) => run.id));
    const detail = cause === "parent" ? "its parent stopped" : undefined;
    await addHistory(
      connection,
      dialect,
      "cancel-requested",
      rows.map(({ id }) => ({ id, detail })),
    );
    await wake(connection, dialect, sql`select id from perdure.runs where id ${ids}`);
    await this.cascade(connection, sql`parent is not null and parent ${ids} and not detached`, "parent", options);
  }
}
