// perdure beside DBOS, on one Postgres, in interleaved rounds.
import { writeFileSync } from "node:fs";
import pg from "pg";
import { chart } from "./chart.js";
import { figure, install, median, report, spread, sqliteFile, withDatabase } from "./rig.js";
import { milliseconds, repeat } from "./workloads.js";

type Round = Record<string, number>;

const ROWS = [
  { key: "threeSteps", label: "Three-step runs, 200 at a time", unit: "runs/s" },
  { key: "fanOut", label: "One run fanning out to 2,000 steps", unit: "steps/s" },
  { key: "queued", label: "Queued one-step runs", unit: "runs/s" },
  { key: "inRow", label: "Steps in a row", unit: "ms" },
  { key: "oneStep", label: "One-step runs, one after another", unit: "ms" },
  { key: "idleQueueTuned", label: "Idle queue, DBOS polling at 10 ms", unit: "ms" },
  { key: "idleQueue", label: "Idle queue, default settings", unit: "ms" },
  { key: "sleeping", label: "Heap for a sleeping run", unit: "bytes" },
];

/** One prepared INSERT with its commit. */
async function floor(url: string) {
  const client = new pg.Client(url);
  await client.connect();
  await client.query("create table floor (id integer primary key, value text)");
  let id = 0;
  const insert = () => client.query({ name: "floor", text: "insert into floor values ($1, $2)", values: [id++, "1"] });
  await repeat(1000, 1, insert);
  const elapsed = await milliseconds(() => repeat(2000, 1, insert));
  await client.end();
  return elapsed / 2000;
}

export async function compare(rounds: number, chartFile?: string) {
  await install("dbos");
  const results: Record<"perdure" | "dbos" | "sqlite", Round[]> = { perdure: [], dbos: [], sqlite: [] };
  const floors = [];
  for (let round = 1; round <= rounds; round++) {
    console.error(`Round ${round} of ${rounds}`);
    floors.push(await withDatabase(floor));
    results.perdure.push(await withDatabase((url) => report("dist/contender.js", url)));
    results.dbos.push(await withDatabase((url) => report("dbos/contender.js", url)));
    results.sqlite.push(await report("dist/contender.js", sqliteFile()));
  }

  console.log("| Work | Unit | perdure | DBOS | Ratio | perdure on SQLite |\n| --- | --- | --- | --- | --- | --- |");
  const bars = [];
  for (const { key, label, unit } of ROWS.filter((row) => row.key in results.perdure[0])) {
    const [ours, theirs, embedded] = Object.values(results).map((side) => side.map((round) => round[key]));
    const ratio = unit.endsWith("/s") ? median(ours) / median(theirs) : median(theirs) / median(ours);
    const shown = key === "sleeping" ? "" : `${figure(ratio)}×`;
    console.log(`| ${label} | ${unit} | ${spread(ours)} | ${spread(theirs)} | ${shown} | ${spread(embedded)} |`);
    if (unit.endsWith("/s")) bars.push({ label, unit, perdure: median(ours), dbos: median(theirs) });
  }
  console.log(`\nThe floor, one prepared INSERT with its commit: ${spread(floors)} ms\n`);
  if (chartFile) writeFileSync(chartFile, chart(bars));
}
