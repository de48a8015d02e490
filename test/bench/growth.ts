// How perdure's figures change with size, distance and company.
import { statSync } from "node:fs";
import { DatabaseSync } from "@photostructure/sqlite";
import { serverTime } from "../support/server-time.js";
import { figure, query, report, spread, sqliteFile, withDatabase, withDelay } from "./rig.js";

const probe = (database: string, ...args: string[]) => report("dist/probes.js", database, ...args);

function show(label: string, figures: Record<string, number>) {
  console.log(
    `${label}: ${Object.entries(figures)
      .map(([name, value]) => `${name} ${figure(Number(value))}`)
      .join(", ")}`,
  );
}

const MILLION = `
  insert into perdure.runs (id, workflow, status, seed, epoch, begun, created_at, started_at, ended_at, input, output)
  select gen_random_uuid(), 'inRow', 'completed', gen_random_uuid(), 2, true, n, n, n, '[3,0]', '3' from generate_series(1, 1000000) n;
  insert into perdure.entries (run_id, seq, operation, kind, ok, attempts, started_at, ended_at, location, payload)
  select id, seq, 'increment#' || seq + 1, 'step', true, 1, created_at, created_at, 'test/bench/workflows.ts:12', '1'
  from perdure.runs, generate_series(0, 2) seq on conflict do nothing`;

const SIZES = `
  select sum(pg_table_size(relid)) / 1e6 as "tables MB", sum(pg_indexes_size(relid)) / 1e6 as "indexes MB",
    sum(n_live_tup) filter (where relname = 'runs') as runs, sum(n_dead_tup) as "dead rows" from pg_stat_user_tables`;

export const growth: Record<string, () => Promise<void>> = {
  async replay() {
    show("Replaying an entry", await withDatabase((url) => probe(url, "replay", "20000")));
    for (const steps of ["10", "40"])
      show(
        `Replaying one of ${steps} entries of 4 MB on SQLite`,
        await probe(sqliteFile(), "replay", steps, "4000000"),
      );
  },

  async cost() {
    await withDatabase(async (url) => {
      const log = async () => Number((await query(url, "select pg_current_wal_lsn() - '0/0' as bytes"))[0].bytes);
      await probe(url, "startUp");
      const [time, bytes] = [await serverTime(url), await log()];
      const { runs, cpu } = await probe(url, "cost");
      show("For each three-step run", {
        "µs in Node": cpu / runs,
        "µs in Postgres": (1000 * ((await serverTime(url)) - time)) / runs,
        "bytes of write-ahead log": ((await log()) - bytes) / runs,
      });
    });
  },

  async million() {
    show("An empty store", await withDatabase((url) => probe(url, "throughput")));
    await withDatabase(async (url) => {
      await probe(url, "startUp");
      for (const statement of [MILLION, "vacuum analyze", "checkpoint"]) await query(url, statement);
      show("A million finished runs", await probe(url, "throughput"));
    });
  },

  async workers() {
    for (const count of [1, 2, 4]) {
      await withDatabase(async (url) => {
        const from = String(Date.now() + 2000 + 1000 * count);
        const rates = await Promise.all(Array.from({ length: count }, () => probe(url, "worker", from)));
        show(`${count} workers`, { threeSteps: rates.reduce((sum, rate) => sum + rate.threeSteps, 0) });
      });
    }
  },

  async payloads() {
    show("One-step runs a second, by the result's bytes", await withDatabase((url) => probe(url, "payloads")));
  },

  async delay() {
    for (const delay of [1, 5]) {
      show(`${delay} ms away`, await withDatabase((url) => withDelay(url, delay, (far) => probe(far, "throughput"))));
    }
  },

  async latency() {
    show("Latency and stalls in ms", await withDatabase((url) => probe(url, "latency")));
  },

  async startUp() {
    const time = async (label: string, database: string) => {
      const times = [];
      for (let round = 0; round < 6; round++) times.push((await probe(database, "startUp")).milliseconds);
      console.log(
        `Process start to first step on ${label}: ${spread(times.slice(1))} ms; with a new store ${figure(times[0])} ms`,
      );
    };
    await withDatabase((url) => time("Postgres", url));
    await time("SQLite", sqliteFile());
  },

  async idle() {
    await withDatabase(async (url) => {
      const commits = async () =>
        Number(
          (await query(url, "select xact_commit from pg_stat_database where datname = current_database()"))[0]
            .xact_commit,
        );
      const before = await commits();
      const figures = await probe(url, "idle");
      show("An idle worker on Postgres", { ...figures, queriesPerSecond: ((await commits()) - before) / 15 });
    });
    show("An idle worker on SQLite", await probe(sqliteFile(), "idle"));
  },
};

async function churnOn(database: string, minutes: number, sizes: () => Promise<Record<string, number>>) {
  let minute = 0;
  const sampler = setInterval(async () => show(`Minute ${++minute}`, await sizes()), 60_000);
  const { rates } = await probe(database, "churn", String(60 * minutes));
  clearInterval(sampler);
  console.log(`Runs a second, in each tenth of the time: ${rates.join(", ")}`);
}

/** These take long, so they are only run when named. */
export function churn(minutes: number) {
  return withDatabase((url) => churnOn(url, minutes, async () => (await query(url, SIZES))[0]));
}

export function churnOnSqlite(minutes: number) {
  const file = sqliteFile();
  return churnOn(file, minutes, async () => {
    const reader = new DatabaseSync(file, { readOnly: true });
    const { runs } = reader.prepare("select count(*) as runs from perdure_runs").get();
    reader.close();
    return { runs, "file MB": statSync(file).size / 1e6, "log MB": statSync(`${file}-wal`).size / 1e6 };
  });
}
