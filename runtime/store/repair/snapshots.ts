import type { Connection, Database } from "../database.js";
import { addHistory } from "../runs/write-history.js";
import { isRepeat, recordIntervention } from "./repeat-guard.js";
import { allOrNothing, ChangeBlocked, requireQueue, type Verdict } from "./blocked-changes.js";
import { readPin, writePin } from "../dispatch/version-pins.js";
import { type Fields, PARTS, type Part, QUEUE, type Row, RUN, type RunRow, type Tree } from "./snapshot-fields.js";
import type { RunStatus } from "../records.js";
import type { StatusAfter } from "../runs/statuses.js";
import { type Columns, type Fragment, raw, sql } from "../sql.js";

const ROWS_PER_INSERT = 2000;
const BYTES_PER_INSERT = 4 * 1024 * 1024;
/** In the store, `pinnedVersion` holds the rules too. */
const STORED_RUN = Object.fromEntries(Object.entries(RUN).filter(([name]) => name !== "rules"));

/** Reading a run and its descendants whole, and writing them into another store. */
export class Snapshots {
  constructor(private readonly database: Database) {}

  /** The run comes first, and each parent before its children. Undefined if there is no such run. */
  export(id: string): Promise<Tree | undefined> {
    const { dialect } = this.database;
    return this.database.transaction(async (connection) => {
      // All tables as of one moment, and with no lock on the runs.
      if (dialect.name === "postgres") {
        await connection.query(sql`set transaction isolation level repeatable read, read only`);
      }
      const runs = new Map<string, RunRow>();
      for (let which: Fragment | undefined = sql`id = ${id}`; which;) {
        const level: Row[] = await select(connection, STORED_RUN, sql`from perdure.runs where ${which} order by num`);
        const added = (level as RunRow[]).filter((run) => !runs.has(run.id));
        for (const run of added) {
          // One that waits for the run which it replaces has no time, and that run does not go with it.
          if (run.status === "delayed") run.dueAt ??= run.createdAt;
          const parts = { entries: [], notes: [], chunks: [], messages: [], history: [], hooks: [], joins: [] };
          runs.set(run.id, { ...withRules(run), ...parts });
        }
        const ids = added.map((run) => run.id);
        which = ids.length > 0 ? sql`parent is not null and parent ${dialect.oneOf(ids)}` : undefined;
      }
      if (runs.size === 0) return undefined;
      for (const [part, { fields, order }] of Object.entries(PARTS)) {
        const source = sql`from perdure.${raw(part)} where run_id ${dialect.oneOf([...runs.keys()])} order by run_id, ${raw(order)}`;
        for (const { runId, ...row } of await select(connection, { runId: "name", ...fields }, source)) {
          runs.get(runId as string)![part as Part].push(row);
        }
      }
      const names = dialect.oneOf(queuesOf([...runs.values()]));
      const source = sql`from perdure.queues where name ${names} order by name`;
      const queues = (await select(connection, { ...QUEUE, reallyPaused: "count?" }, source)).map(
        ({ reallyPaused, ...queue }) => ({ ...queue, paused: Boolean(reallyPaused ?? queue.paused) }),
      );
      return { runs: [...runs.values()], queues };
    });
  }

  /** A queue that exists keeps its own settings. */
  import({ runs, queues }: Tree, key: string): Promise<Verdict<void>> {
    const { dialect } = this.database;
    return allOrNothing(this.database, async (connection) => {
      const runId = runs[0]!.id;
      const [clock] = await connection.query<{ now: number }>(sql`select ${dialect.now()} as now`);
      const rows = runs.map((run) => ({ ...arriving(run, clock!.now), pinnedVersion: pinOf(run) }));
      const created = new Set(await this.insert(connection, "runs", STORED_RUN, rows.slice(0, 1), "id"));
      // Only now: the insert has waited for an earlier try that the server was still working on.
      if (created.size === 0 && (await isRepeat(connection, runId, key))) return;
      for (const id of await this.insert(connection, "runs", STORED_RUN, rows.slice(1), "id")) created.add(id);
      const refused = runs.find((run) => !created.has(run.id));
      if (refused) throw await findBlocker(connection, refused);

      await this.insert(connection, "queues", QUEUE, queues);
      for (const queue of queuesOf(runs.filter((run) => run.endedAt === null))) {
        await requireQueue(connection, dialect, queue);
      }
      for (const [part, { fields }] of Object.entries(PARTS)) {
        const owned = runs.flatMap((run) => run[part as Part].map((row) => ({ ...row, runId: run.id })));
        await this.insert(connection, part, { runId: "name", ...fields }, owned);
      }
      await recordIntervention(connection, dialect, { runId, key, kind: "imported" });
      await addHistory(connection, dialect, "imported", runs.slice(1));
    });
  }

  /** Leaves out the rows that conflict, and gives the `returning` column of the others. */
  private async insert(
    connection: Connection,
    table: string,
    fields: Fields,
    rows: readonly Row[],
    returning = "1",
  ): Promise<unknown[]> {
    const names = Object.keys(fields);
    const columns: Columns = Object.fromEntries(names.map((name) => [name, typeOf(fields[name]!)]));
    const inserted: unknown[] = [];
    for (const batch of batches(rows)) {
      const result = await connection.query<{ value: unknown }>(sql`
        insert into perdure.${raw(table)} (${raw(names.map(columnOf).join(", "))})
        select ${raw(names.map((name) => `t."${name}"`).join(", "))} from ${this.database.dialect.table(batch, columns)}
        where true on conflict do nothing returning ${raw(returning)} as value`);
      for (const row of result) inserted.push(row.value);
    }
    return inserted;
  }
}

/** Takes the rules out of a `pinnedVersion` that is as the store has it. */
export function withRules(run: RunRow): RunRow {
  const { rules, version } = readPin(run.pinnedVersion as string | null);
  return { ...run, pinnedVersion: version, rules };
}

function pinOf({ rules, pinnedVersion }: RunRow): string | null {
  return writePin({ rules: rules as number, version: pinnedVersion as string | null });
}

/** No worker here owns it, and none knows what it waits for: a suspended run wakes, and goes to sleep again. */
function arriving(run: RunRow, now: number): Row & { status: StatusAfter<"import"> } {
  const epoch = (run.epoch as number) + 1;
  const status = run.status as RunStatus;
  if (status === "running") return { ...run, epoch, status: "interrupted", interrupted: true, dueAt: now };
  if (status === "suspended") return { ...run, epoch, status: "queued", dueAt: now };
  return { ...run, epoch, status };
}

async function findBlocker(connection: Connection, { id, workflow, dedupe, debounce }: RunRow): Promise<ChangeBlocked> {
  const [rival] = await connection.query<{ id: string }>(sql`
    select id from perdure.runs where id = ${id}
    union all select id from perdure.runs
      where workflow = ${workflow} and dedupe = ${dedupe} and dedupe is not null and ended_at is null
    union all select id from perdure.runs
      where workflow = ${workflow} and debounce = ${debounce} and debounce is not null and status = 'delayed'`);
  return new ChangeBlocked(!rival || rival.id === id ? { kind: "exists", id } : { kind: "rival", id, rival: rival.id });
}

async function select(connection: Connection, fields: Fields, source: Fragment): Promise<Row[]> {
  const names = Object.keys(fields);
  const list = names.map((name) => `${columnOf(name)} as "${name}"`).join(", ");
  const rows = await connection.query<Row>(sql`select ${raw(list)} ${source}`);
  return rows.map((row) =>
    Object.fromEntries(names.map((name) => [name, fields[name] === "flag" ? Boolean(row[name]) : row[name]])),
  );
}

function* batches(rows: readonly Row[]): Generator<Row[]> {
  let batch: Row[] = [];
  let bytes = 0;
  for (const row of rows) {
    for (const value of Object.values(row)) if (typeof value === "string") bytes += value.length;
    if (batch.push(row) < ROWS_PER_INSERT && bytes < BYTES_PER_INSERT) continue;
    yield batch;
    [batch, bytes] = [[], 0];
  }
  if (batch.length > 0) yield batch;
}

function queuesOf(runs: readonly RunRow[]): string[] {
  return [...new Set(runs.flatMap((run) => (run.queue === null ? [] : [run.queue as string])))].sort();
}

export function columnOf(field: string): string {
  return field === "partition" ? "partition_key" : field.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
}

function typeOf(type: Fields[string]): Columns[string] {
  if (type === "flag") return "boolean";
  return typeof type === "string" && /^(count|integer|limit|time|digest)/.test(type) ? "bigint" : "text";
}
