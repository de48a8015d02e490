// The store's lists of tables and columns, against the schema. A migration that adds one fails here until each list has it.
import { afterAll, expect, test } from "vitest";
import { systemClock } from "../../../runtime/base/clock.js";
import { TABLES } from "../../../runtime/store/postgres/row-security-and-sequences.js";
import { TABLES_BY_RUN } from "../../../runtime/store/repair/tables-by-run.js";
import { PARTS, QUEUE, RUN } from "../../../runtime/store/repair/snapshot-fields.js";
import { columnOf } from "../../../runtime/store/repair/snapshots.js";
import { sql } from "../../../runtime/store/sql.js";
import { openDatabase } from "../../../runtime/store/store.js";

const database = await openDatabase(":memory:", { schema: "perdure", migrate: true }, systemClock);
afterAll(() => database.close());

const columns = await database.query<{ owner: string; name: string }>(sql`
  select substr(t.name, 9) as owner, c.name from sqlite_schema t, pragma_table_info(t.name) c
  where t.type = 'table' and t.name not glob 'sqlite*'`);
const tablesOf = (some: typeof columns) => [...new Set(some.map(({ owner }) => owner))].sort();
const byRun = tablesOf(columns.filter(({ name }) => name === "run_id"));

test("row-level security is looked for on every table", () => {
  expect(TABLES).toEqual(tablesOf(columns));
});

test("deleting a run, and exporting one, leave out only the tables that they mean to", () => {
  expect([...TABLES_BY_RUN, "knocks"].sort()).toEqual(byRun);
  expect([...Object.keys(PARTS), "hook_values", "knocks", "waits", "step_waits", "exclusive_slots"].sort()).toEqual(
    byRun,
  );
});

test("a snapshot leaves out only the columns that mean nothing in another store", () => {
  const parts = Object.entries(PARTS).map(([table, { fields }]) => [table, { runId: "name", ...fields }] as const);
  const left = [["runs", RUN] as const, ["queues", QUEUE] as const, ...parts].map(([table, fields]) => {
    const kept = Object.keys(fields).map(columnOf);
    return [
      table,
      columns.filter(({ owner, name }) => owner === table && !kept.includes(name)).map(({ name }) => name),
    ];
  });
  expect(Object.fromEntries(left)).toEqual({
    runs: ["num", "worker", "claim", "fresh", "last_chance", "refused_by", "watched", "waiting", "calls_version"],
    queues: ["last_partition", "has_steps", "really_paused"],
    entries: [],
    notes: ["epoch", "version"],
    chunks: [],
    messages: ["num"],
    history: ["num", "call_key"],
    hooks: [],
    joins: [],
  });
});
