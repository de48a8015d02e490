import { systemClock } from "../../../runtime/base/clock.js";
import type { Database } from "../../../runtime/store/database.js";
import type { Handle, Statement } from "../../../runtime/store/sqlite/driver.js";
import { openDatabase } from "../../../runtime/store/store.js";
import { BEGINNING } from "./timeline.js";

const RUN = "id status epoch worker seed queue partition_key fresh due_at recoveries output";

/** The rows that triggers report: when, and which columns. The checks go by these, not by what a worker believes. */
const TAPS = {
  created: ["insert on perdure_runs", `${RUN} input timeout parent forked_from`],
  moved: ["update of status, epoch on perdure_runs", RUN],
  orphaned: ["update of parent on perdure_runs", "id"],
  deleted: ["delete on perdure_runs", "id ended_at"],
  wait: ["insert on perdure_waits", "run_id target"],
  entry: ["insert on perdure_entries", "run_id seq operation kind ok payload"],
  entryChanged: ["update on perdure_entries", "run_id seq"],
  entryDropped: ["delete on perdure_entries", "run_id seq kind ok"],
  note: ["insert on perdure_notes", "run_id kind key value"],
  noteChanged: ["update on perdure_notes", "run_id kind key value"],
  chunk: ["insert on perdure_chunks", "run_id key position operation payload"],
  chunkDropped: ["delete on perdure_chunks", "run_id key payload"],
  history: ["insert on perdure_history", "run_id kind"],
  message: ["insert on perdure_messages", "run_id topic sent_at taken_by payload"],
  workerRemoved: ["delete on perdure_workers", "id"],
  queuePaused: ["update of paused on perdure_queues", "name paused"],
  payment: ["insert on payments", "run_id operation token"],
} as const;

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- columns of every type
export type Row = { [column: string]: any };
export type Change = [tap: keyof typeof TAPS, row: Row];

type Extensible = Handle & { function(name: string, options: object, body: (...values: unknown[]) => null): void };

/** The real SQLite store, in memory. One serves all seeds, because preparing its statements costs more than a seed. */
export class TappedStore {
  private changes: Change[] = [];
  private readonly handle: Extensible;
  private readonly tables: string[];
  private readonly wipes: Statement[];
  private readonly leftovers: Statement;

  static async open() {
    const time = { now: () => BEGINNING };
    const clock = { ...systemClock, now: () => time.now() };
    return new TappedStore(await openDatabase(":memory:", { schema: "perdure", migrate: true }, clock), time);
  }

  private constructor(
    readonly database: Database,
    private readonly time: { now(): number },
  ) {
    const handle = (this.handle = Reflect.get(database, "handle") as Extensible);
    handle.exec("pragma temp_store = memory; create table payments (run_id text, operation text, token text)");
    for (const tap of Object.keys(TAPS)) this.tap(handle, tap as Change[0]);
    const tables = handle.prepare(
      "select name from sqlite_schema where type = 'table' and name not like '%migrations'",
    );
    this.tables = (tables.all() as Row[]).map(({ name }) => name);
    this.wipes = this.tables.map((name) => handle.prepare(`delete from ${name}`));
    const byRun = handle.prepare(`
      select t.name from sqlite_schema t, pragma_table_info(t.name) c
      where t.type = 'table' and c.name = 'run_id' and t.name not in ('payments', 'perdure_knocks')`);
    const looks = (byRun.all() as Row[]).map(({ name }) => `select '${name}' as name from ${name} where run_id = @id`);
    this.leftovers = handle.prepare(looks.join(" union "));
  }

  /** Empties the store, and gives it a clock. */
  reset(now: () => number) {
    this.time.now = now;
    for (const wipe of this.wipes) wipe.run();
    this.changes = [];
  }

  rows(select: string) {
    return this.handle.prepare(select).all() as Row[];
  }

  /** What a standby has at this instant. It never gets the witnesses, whose table is unlogged on Postgres. */
  copy() {
    const logged = this.tables.filter((name) => name !== "perdure_witnesses");
    return new Map(logged.map((name) => [name, this.rows(`select * from ${name}`)]));
  }

  /** Goes on from a copy, and so forgets all that was committed since. */
  promote(copy: Map<string, Row[]>) {
    for (const wipe of this.wipes) wipe.run();
    for (const [name, rows] of copy) {
      if (rows.length === 0) continue;
      const insert = this.handle.prepare(`insert into ${name} values (${Object.keys(rows[0]!).fill("?")})`);
      for (const row of rows) insert.run(...Object.values(row));
    }
    this.changes = [];
  }

  /** The changes since the last call, whether they were committed or not. */
  takeChanges() {
    return this.changes.splice(0);
  }

  /** Knocks are left out: a worker clears those away later. */
  tablesWithRowsOf(id: string) {
    return (this.leftovers.all({ id }) as Row[]).map(({ name }) => name as string);
  }

  private tap(handle: Extensible, tap: Change[0]) {
    const [when, list] = TAPS[tap];
    const columns = list.split(" ");
    handle.function(`tap_${tap}`, { varargs: true }, (...values) => {
      const row: Row = {};
      columns.forEach((column, index) => (row[column] = values[index]));
      this.changes.push([tap, row]);
      return null;
    });
    const values = columns.map((column) => `${when.startsWith("delete") ? "old" : "new"}.${column}`);
    handle.exec(`create temp trigger tap_${tap} after ${when} begin select tap_${tap}(${values.join()}); end`);
  }
}
