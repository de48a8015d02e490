import type { Database } from "../database.js";
import { shownPin } from "../dispatch/version-pins.js";
import { absorbedKey, type RunStatus } from "../records.js";
import { successorOf } from "../repair/replacements.js";
import { NOT_COMPLETED, STATUSES } from "./statuses.js";
import { type Fragment, join, raw, sql } from "../sql.js";
import type { Workers } from "../dispatch/workers.js";
import { DEFAULT_MAX_RECOVERIES } from "../dispatch/workflow-settings.js";

/** Up to this many runs with one prefix are found by id and sorted. More are met soon enough in order of time. */
const FEW_IDS = 20_000;
const MOST_COUNTED = 50_000;

export interface Selection {
  statuses?: readonly RunStatus[];
  workflow?: string;
  queue?: string;
  appVersion?: string;
  parent?: string | null;
  forkedFrom?: string;
  idPrefix?: string;
  since?: number;
  until?: number;
}

export interface ListPage {
  limit: number;
  oldestFirst: boolean;
  after?: { createdAt: number; num: number };
}

/** A run for people to see. It never holds the seed. A payload past the size asked for is null. */
export interface RunRecord {
  num: number;
  id: string;
  workflow: string;
  instance: string | null;
  status: RunStatus;
  worker: string | null;
  parent: string | null;
  forkedFrom: string | null;
  cancelCause: string | null;
  queue: string | null;
  partition: string;
  priority: number;
  createdAt: number;
  startedAt: number | null;
  endedAt: number | null;
  dueAt: number | null;
  deadlineAt: number | null;
  appVersion: string | null;
  pinnedVersion: string | null;
  fingerprint: string | null;
  recoveries: number;
  recoveredLength: number;
  maxRecoveries: number;
  length: number;
  waiting: string | null;
  input: string | null;
  inputBytes: number;
  output: string | null;
  outputBytes: number | null;
}

/** With `exact` false there may be more: counting stopped early. */
export type Counts = Record<RunStatus, { count: number; exact: boolean }>;

/** A payload column as `name`, unless it is larger than this, and its size as `nameBytes`. */
export function bounded(name: "input" | "output" | "payload", maxBytes: number): Fragment {
  const column = raw(name);
  return sql`case when octet_length(${column}) <= cast(${maxBytes} as bigint) then ${column} end as ${column},
    octet_length(${column}) as ${raw(`"${name}Bytes"`)}`;
}

interface Owned {
  status: RunStatus;
  workerId: string | null;
}

/** Finding and counting runs. A run is stored as running until a worker removes its dead one, and is shown as interrupted. */
export class RunList {
  constructor(
    private readonly database: Database,
    private readonly workers: Workers,
  ) {}

  /** Of the run whose result the id would give. */
  async status(id: string): Promise<RunStatus | undefined> {
    const runs = await this.database.query<Owned>(sql`
      select status, worker as "workerId" from perdure.runs where id = coalesce(
        ${successorOf(sql`${id}`)}, (select id from perdure.runs where id = ${id}),
        (select run_id from perdure.joins where call_key = ${absorbedKey(id)}))`);
    return runs[0] && statusOf(runs[0], await this.deadAmong(runs));
  }

  /** Whether the id is about to pass to another run. */
  async isBeingReplaced(id: string): Promise<boolean> {
    const [row] = await this.database.query<{ id: string | null }>(sql`select ${successorOf(sql`${id}`)} as id`);
    return row!.id !== null;
  }

  async get(id: string, maxBytes: number): Promise<RunRecord | undefined> {
    const runs = await this.database.query<RunRecord & Owned>(sql`${records(maxBytes)} where id = ${id}`);
    return runs[0] && forPeople(runs[0], await this.deadAmong(runs));
  }

  async list(selection: Selection, { limit, oldestFirst, after }: ListPage, maxBytes: number): Promise<RunRecord[]> {
    const { statuses } = selection;
    const affected = statuses?.some((status) => status === "running" || status === "interrupted");
    const dead = affected ? await this.workers.dead() : undefined;
    const conditions = [await this.matching(selection)];
    if (after)
      conditions.push(sql`(created_at, num) ${raw(oldestFirst ? ">" : "<")} (${after.createdAt}, ${after.num})`);
    const end = sql`order by ${raw(oldestFirst ? "created_at, num" : "created_at desc, num desc")} limit ${limit}`;
    // One walk of an index for each status, since no index is in order of time across several.
    const walks = (statuses?.flatMap((status) => this.partsOf(status, dead ?? [])) ?? [raw("true")]).map(
      (status) => sql`select * from (
        select id, created_at, num from perdure.runs where ${join([status, ...conditions], " and ")} ${end}) walk`,
    );
    if (walks.length === 0) return [];
    const ids = sql`select id from (${join(walks, " union all ")}) walks ${end}`;
    const runs = await this.database.query<RunRecord & Owned>(
      sql`${records(maxBytes)} where id ${this.database.dialect.among(ids)} ${end}`,
    );
    const known = dead ?? (await this.deadAmong(runs));
    return runs.map((run) => forPeople(run, known));
  }

  /** Completed runs have no index of their own, so they are counted only among the newest runs of any status. */
  async count(selection: Selection): Promise<Counts> {
    const matching = await this.matching(selection);
    const dead = await this.workers.dead();
    const counts = STATUSES.flatMap((status) => {
      const counted = raw(status === "completed" ? "case when status = 'completed' then 1 end" : "*");
      return (status === "completed" ? [raw("true")] : this.partsOf(status, dead)).map(
        (part) => sql`
          select ${raw(`'${status}'`)} as status, count(*) as seen, count(${counted}) as count
          from (select status from perdure.runs where ${part} and ${matching} order by created_at desc limit ${MOST_COUNTED}) newest`,
      );
    });
    const rows = await this.database.query<{ status: RunStatus; seen: number; count: number }>(
      join(counts, " union all "),
    );
    const totals = Object.fromEntries(STATUSES.map((status) => [status, { count: 0, exact: true }])) as Counts;
    for (const { status, seen, count } of rows) {
      totals[status].count += count;
      totals[status].exact &&= seen < MOST_COUNTED;
    }
    return totals;
  }

  /** Conditions that together select the runs shown with this status. Each is one walk of an index. */
  private partsOf(status: RunStatus, dead: readonly string[]): Fragment[] {
    if (dead.length === 0) return [hasStatus(status)];
    const orphaned = sql`worker ${this.database.dialect.oneOf(dead)}`;
    if (status === "running") return [sql`${hasStatus(status)} and (${orphaned}) is not true`];
    return status === "interrupted"
      ? [hasStatus(status), sql`${hasStatus("running")} and ${orphaned}`]
      : [hasStatus(status)];
  }

  private async deadAmong(runs: readonly Owned[]): Promise<string[]> {
    return runs.some((run) => run.status === "running") ? this.workers.dead() : [];
  }

  private async matching(selection: Selection): Promise<Fragment> {
    const { workflow, queue, appVersion, parent, forkedFrom, idPrefix, since, until } = selection;
    const conditions = [raw("true")];
    if (workflow !== undefined) conditions.push(sql`workflow = ${workflow}`);
    if (queue !== undefined) conditions.push(sql`queue = ${queue}`);
    if (appVersion !== undefined) conditions.push(sql`app_version = ${appVersion}`);
    if (parent !== undefined) conditions.push(parent === null ? raw("parent is null") : sql`parent = ${parent}`);
    if (forkedFrom !== undefined) conditions.push(sql`forked_from = ${forkedFrom}`);
    if (since !== undefined) conditions.push(sql`created_at >= ${since}`);
    if (until !== undefined) conditions.push(sql`created_at < ${until}`);
    if (idPrefix !== undefined) conditions.push(await this.startingWith(idPrefix));
    return join(conditions, " and ");
  }

  /** SQLite has no statistics to choose an index by, so the choice is made here. Not LIKE: on SQLite that ignores case. */
  private async startingWith(prefix: string): Promise<Fragment> {
    // No id is longer than 1,024 bytes, so none with this prefix sorts after this.
    const range = sql`select id from perdure.runs where id >= ${prefix} and id <= ${prefix + "\u{10FFFF}".repeat(256)}`;
    const [found] = await this.database.query<{ count: number }>(
      sql`select count(*) as count from (${range} order by id limit ${FEW_IDS}) few`,
    );
    return found!.count < FEW_IDS
      ? sql`id ${this.database.dialect.among(range)}`
      : sql`substr(id, 1, ${[...prefix].length}) = ${prefix}`;
  }
}

function statusOf({ status, workerId }: Owned, dead: readonly string[]): RunStatus {
  return status === "running" && dead.includes(workerId!) ? "interrupted" : status;
}

function forPeople({ workerId, ...run }: RunRecord & Owned, dead: readonly string[]): RunRecord {
  const status = statusOf({ status: run.status, workerId }, dead);
  return {
    ...run,
    status,
    worker: status === "running" ? run.worker : null,
    pinnedVersion: shownPin(run.pinnedVersion),
  };
}

function hasStatus(status: RunStatus): Fragment {
  // `runs_by_status` leaves out the completed runs, which are most of them, so those are found in order of time.
  const equal = sql`(status = ${status})`;
  return status === "completed" ? equal : sql`${equal} and ${NOT_COMPLETED}`;
}

function records(maxBytes: number): Fragment {
  return sql`
    select num, id, workflow, instance, status, parent, forked_from as "forkedFrom", cancel_cause as "cancelCause", queue,
      partition_key as "partition", priority, created_at as "createdAt", started_at as "startedAt", ended_at as "endedAt",
      due_at as "dueAt", deadline_at as "deadlineAt", app_version as "appVersion", pinned_version as "pinnedVersion",
      fingerprint, recoveries, recovered_length as "recoveredLength", waiting, worker as "workerId",
      ${bounded("input", maxBytes)}, ${bounded("output", maxBytes)},
      (select name from perdure.workers w where w.id = r.worker and r.status = 'running') as worker,
      coalesce((select max_recoveries from perdure.workflows where name = r.workflow), ${DEFAULT_MAX_RECOVERIES}) as "maxRecoveries",
      coalesce((select max(seq) + 1 from perdure.entries where run_id = r.id), 0) as length
    from perdure.runs r`;
}
