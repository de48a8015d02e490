import { limits } from "../../base/limits.js";
import type { Connection, Database } from "../database.js";
import { absorbedKey, type Creation, type NewRun } from "../records.js";
import type { Cancellations } from "../repair/cancellations.js";
import { lockSubject, lockSuccessors, putMessagesAside, release } from "../repair/replacements.js";
import { addHistory } from "../runs/write-history.js";
import { nothing, sql } from "../sql.js";
import type { Journals } from "./journals.js";
import { requireWitness } from "./lost-commit-detection.js";

export interface Contest {
  onConflict: "fail" | "replace";
  /** The same for every repeat of the call. There are none in a user's transaction. */
  key: string | undefined;
  /** Different for each call, for the ids that runs have while one id passes between them. */
  mark: string;
  now: number;
  /** The result of a run that is replaced before it has begun. */
  cancellation: string;
}

export type ContestedCreation =
  | Creation
  | { kind: "taken"; id: string }
  /** Cancelling that run would cancel the new one too. */
  | { kind: "ancestor"; id: string };

interface Rival {
  id: string;
  workflow: string;
  /** Not its own id: it was given to a start that joined this run. */
  absorbed?: boolean;
  ended?: boolean;
}

/** Starts that don't join the run which has their dedupe key, or with no key their id: they fail, or replace it. */
export class ContestedStarts {
  constructor(
    private readonly database: Database,
    private readonly journals: Journals,
    private readonly cancellations: Cancellations,
  ) {}

  /** Changes nothing unless the run is created. */
  create(run: NewRun, contest: Contest, within?: Connection): Promise<ContestedCreation> {
    const work = (connection: Connection): Promise<ContestedCreation> => this.once(connection, run, contest);
    return within ? work(within) : this.database.transaction(work);
  }

  /** A repeat would take the first try's run for a rival. So the call's key is noted, before all else, for its lock. */
  private async once(connection: Connection, given: NewRun, contest: Contest): Promise<ContestedCreation> {
    const { dialect } = this.database;
    const { key } = contest;
    const run = { ...given, askedBy: undefined, callKey: undefined };
    if (key === undefined) return this.attempt(connection, run, contest);
    await requireWitness(connection, dialect, given.askedBy);
    const noted = await connection.query(sql`
      insert into perdure.joins (call_key, run_id, at) values (${key}, '', ${dialect.now()})
      on conflict do nothing returning 1`);
    if (noted.length === 0) return { kind: "created" };
    const creation = await this.attempt(connection, run, contest);
    const holder = sql`coalesce((select id from perdure.runs where id = ${markedId(run.id, "next", contest)}), ${run.id})`;
    await connection.query(
      creation.kind === "created"
        ? sql`update perdure.joins set run_id = ${holder} where call_key = ${key}`
        : sql`delete from perdure.joins where call_key = ${key}`,
    );
    return creation;
  }

  private async attempt(connection: Connection, run: NewRun, contest: Contest): Promise<ContestedCreation> {
    const replaces = contest.onConflict === "replace";
    const byKey = run.dedupe !== undefined;
    if (replaces) await lockSubject(connection, this.database.dialect, run, true);
    const holder = await this.holderOfId(connection, run.id, replaces && !byKey);
    if (holder && byKey) {
      const repeat = { ...run, callKey: absorbedKey(run.id) };
      return (await this.journals.createWithin(connection, [repeat], contest.now))[0]!;
    }
    if (holder && holder.workflow !== run.workflow)
      return { kind: "existing", id: holder.id, workflow: holder.workflow };
    const rival = byKey ? await this.holderOfKey(connection, run, replaces) : holder;
    if (rival && !replaces) return { kind: "taken", id: rival.id };
    const replaced = rival?.absorbed ? undefined : rival;
    if (replaced && (await isAncestor(connection, replaced.id, run))) return { kind: "ancestor", id: replaced.id };

    const id = replaced && !byKey ? markedId(run.id, "next", contest) : run.id;
    // A key that is free is taken by the insert, which gives way to a start that has come first.
    const dedupe = replaced?.ended ? run.dedupe : undefined;
    const waiting = { ...run, id, status: "delayed" as const, dueAt: undefined, dedupe };
    const [creation] = await this.journals.createWithin(connection, [replaced ? waiting : run], contest.now);
    // Another start has come first since we looked.
    if (creation!.kind === "existing") return this.attempt(connection, run, contest);
    if (creation!.kind !== "created") return creation!;
    if (rival?.absorbed) await connection.query(sql`delete from perdure.joins where call_key = ${absorbedKey(id)}`);
    if (!replaced) return creation!;
    if (byKey) await this.passKey(connection, replaced.id, run, contest);
    else await this.passId(connection, id, run, contest);
    await release(connection, this.database.dialect, id);
    return creation!;
  }

  private async passKey(connection: Connection, oldId: string, run: NewRun, contest: Contest): Promise<void> {
    await this.cancel(connection, oldId, contest, `by run ${run.id}`);
    await connection.query(sql`update perdure.runs set dedupe = null where id = ${oldId} and ended_at is null`);
    await connection.query(sql`update perdure.runs set dedupe = ${run.dedupe} where id = ${run.id}`);
    await connection.query(sql`
      insert into perdure.replacements (new_id, old_id, awaited_id, due_at)
      values (${run.id}, ${oldId}, ${oldId}, ${run.dueAt})`);
    await addHistory(connection, this.database.dialect, "replacing", [{ id: run.id, detail: `run ${oldId}` }]);
  }

  private async passId(connection: Connection, newId: string, run: NewRun, contest: Contest): Promise<void> {
    const { id } = run;
    // An earlier replacement may still wait. That run never gets the id, and this one takes its place in the wait.
    const [earlier] = await connection.query<{ newId: string; retiredId: string }>(sql`
      delete from perdure.replacements where old_id = ${id} and retired_id is not null
      returning new_id as "newId", retired_id as "retiredId"`);
    const retiredId = earlier?.retiredId ?? markedId(id, "replaced", contest);
    // The old run will not do the work of the starts that it has absorbed.
    await connection.query(sql`
      delete from perdure.joins where call_key like ${`${absorbedKey("")}%`}
        and run_id = (select id from perdure.runs where id = ${id} and ended_at is null)`);
    await this.cancel(connection, earlier?.newId ?? id, contest, `by a new run with the id ${id}`);
    await putMessagesAside(connection, id, earlier?.newId ?? retiredId);
    await connection.query(sql`
      insert into perdure.replacements (new_id, old_id, retired_id, awaited_id, due_at)
      values (${newId}, ${id}, ${retiredId}, ${id}, ${run.dueAt})`);
    const detail = `the run that had its id, which gets the id ${retiredId}`;
    await addHistory(connection, this.database.dialect, "replacing", [{ id: newId, detail }]);
  }

  private async cancel(connection: Connection, id: string, contest: Contest, detail: string): Promise<void> {
    await addHistory(connection, this.database.dialect, "replaced", [{ id, detail }]);
    const options = { payload: contest.cancellation, force: false };
    await this.cancellations.cascade(connection, sql`id = ${id}`, "request", options);
  }

  private async holderOfId(connection: Connection, id: string, lock: boolean): Promise<Rival | undefined> {
    const { dialect } = this.database;
    if (lock) await lockSuccessors(connection, dialect, [id]);
    const [own] = await connection.query<Rival>(
      sql`select id, workflow from perdure.runs where id = ${id} ${lock ? dialect.lock("update") : nothing}`,
    );
    if (own) return own;
    const [joined] = await connection.query<Rival>(sql`
      select id, workflow from perdure.runs where id = (select run_id from perdure.joins where call_key = ${absorbedKey(id)})`);
    return joined && { ...joined, absorbed: true };
  }

  private async holderOfKey(connection: Connection, run: NewRun, replaces: boolean): Promise<Rival | undefined> {
    const hasKey = sql`workflow = ${run.workflow} and dedupe = ${run.dedupe} and dedupe is not null`;
    const [unfinished] = await connection.query<Rival>(sql`
      select id, workflow from perdure.runs where ${hasKey} and ended_at is null
      ${replaces ? this.database.dialect.lock("no key update") : nothing}`);
    if (unfinished || !replaces) return unfinished;
    // One that was cancelled as it waited has let go of the key, but the run that it waited for is still cleaning up.
    const [waiting] = await connection.query<Rival>(sql`
      select id, workflow from perdure.runs
      where id ${this.database.dialect.among(sql`select new_id from perdure.replacements`)} and ${hasKey}
        and ended_at is not null
      order by num desc limit 1`);
    return waiting && { ...waiting, ended: true };
  }
}

/** As `order-7~next-1f0c2a9be4d1`, cut to fit a name. */
function markedId(id: string, word: string, { mark }: Contest): string {
  const suffix = `~${word}-${mark}`;
  const start = Buffer.from(id).subarray(0, Math.max(0, limits.name - suffix.length));
  return start.toString().replace(/\ufffd$/, "") + suffix;
}

async function isAncestor(connection: Connection, id: string, { parent, detached }: NewRun): Promise<boolean> {
  if (parent === undefined || detached) return false;
  const found = await connection.query(sql`
    with recursive line (id, parent, detached) as (
      select id, parent, detached from perdure.runs where id = ${parent}
      union select r.id, r.parent, r.detached from line l cross join perdure.runs r where r.id = l.parent and not l.detached)
    select 1 from line where id = ${id}`);
  return found.length > 0;
}
