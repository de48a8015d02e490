// The table of transitions against the texts that depend on it: the manual, the indexes and the store's own source.
import { readdirSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { READY, STATUSES, TIMED, TRANSITIONS } from "../../../runtime/store/runs/statuses.js";
import { render } from "../../../runtime/store/sql.js";

const root = new URL("../../../", import.meta.url);
const read = (file: string) => readFileSync(new URL(file, root), "utf8");
const found = (text: string, pattern: RegExp) => [...text.matchAll(pattern)].map((match) => match[1]);

const NEW = "[*]";

function arrows(name: string, from: readonly string[], to: readonly string[]) {
  return (from.length > 0 ? from : [NEW]).flatMap((before) => to.map((after) => `${name}: ${before} --> ${after}`));
}

test("the manual's diagram and its table of changes have each transition once", () => {
  const page = read("docs/statuses.md");
  const [diagram] = found(page, /```mermaid\nstateDiagram-v2\n(.*?)\n```/gs);
  const drawn = diagram.split("\n").flatMap((line) => {
    const [arrow, names] = line.trim().split(": ");
    return names.split(", ").map((name) => `${name}: ${arrow}`);
  });
  const [changes] = found(page, /^\| Change .*\n.*\n((?:\|.*\n)+)/gm);
  const listed = found(changes, /^\|(.*)\|$/gm).flatMap((row) => {
    const [name, , from, to] = row.split("|");
    return arrows(name.trim(), found(from, /`(\w+)`/g), found(to, /`(\w+)`/g));
  });
  const real = Object.entries(TRANSITIONS).flatMap(([name, { from, to }]) => arrows(name, from, to));
  expect([...drawn, ...listed].sort()).toEqual(real.sort());
});

test("the manual explains each status of the public type", () => {
  const [type] = found(read("runtime/store/records.ts"), /type RunStatus =([^;]*)/g);
  expect(found(type, /"(\w+)"/g)).toEqual(STATUSES);
  expect(found(read("docs/statuses.md"), /^\| `(\w+)`/gm)).toEqual(STATUSES);
});

test("SQLite's indexes of ready and of timed runs have the words of the queries", () => {
  const predicates = Object.fromEntries(
    [...read("docs/schema/sqlite.sql").matchAll(/INDEX perdure_(\w+) [^;]*?where ([^;]*)/g)].map((all) => all.slice(1)),
  );
  expect(predicates).toMatchObject({
    runs_ready: `${render(READY, [])} and queue is null`,
    runs_in_line: `${render(READY, [])} and queue is not null`,
    runs_timed: render(TIMED, []),
  });
});

/** `status =` where SQL would assign: after `set`, a comma or a fragment, or as the first words of a fragment. */
const ASSIGNMENT = /(?:\bset\s+|[,}]\s*|["`]\s*)"?status"?\s*=(?![=>])/i;

test.each([
  ["update perdure.runs set status = 'queued'", true],
  ["update perdure.runs set due_at = 1,\n  status=${status}", true],
  ["update perdure.runs set ${afresh} status = 'queued'", true],
  [`raw("status = 'queued'")`, true],
  ["select 1 from perdure.runs where status = 'queued' and (status = 'a' or r.status = 'b')", false],
])("the search for assignments, given %j, says %s", (text, assigns) => {
  expect(ASSIGNMENT.test(text)).toBe(assigns);
});

test("no statement sets a status, or makes a run, past the table", () => {
  const files = readdirSync(new URL("runtime/store", root), { recursive: true, encoding: "utf8" });
  const having = (pattern: RegExp) =>
    files.filter((file) => file.endsWith(".ts") && pattern.test(read(`runtime/store/${file}`))).sort();
  const functions = ["schema/1-postgres.ts", "schema/2-postgres-commit.ts"];
  const advice = "Name the transition in runs/statuses.ts, take the SQL from there, and add it to transitions.test.ts";
  expect(having(ASSIGNMENT), advice).toEqual(["runs/statuses.ts", ...functions, "schema/2-postgres-messaging.ts"]);
  expect(having(/into perdure\.runs\b|insert\(connection, "runs"/), advice).toEqual([
    "repair/forks.ts",
    "repair/snapshots.ts",
    ...functions,
    "sqlite/append.ts",
  ]);
});
