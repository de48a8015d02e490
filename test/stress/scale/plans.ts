import type { Connection, Database } from "../../../runtime/store/database.js";
import { type Fragment, render, sql } from "../../../runtime/store/sql.js";

export interface Cost {
  /** Postgres only: pages touched, and rows of tables read, whether kept or not. */
  buffers: number;
  rows: number;
  /** Steps of plans that read the runs in bulk, each with its statement. */
  scans: string[];
}

/** No list of runs is this long in a claim of ten. */
const BULK_ROWS = 500;
/** The indexes that hold only live runs, in the order that a claim wants them, and the keys. */
const SQLITE_LOOKUP = /runs_(timed|ready|in_line|in_slots|on_last_chance)|\((id|rowid)=\?\)/;
/** Only the look for neglected runs may walk a status, since it takes the first few. */
const SQLITE_OLDEST = /order by created_at limit/;

const SQLITE_INBOX_SCAN = /^SCAN (\w+_(hooks|hook_values|messages|waits)|[hvmw])\b/;

class Rollback extends Error {}

// eslint-disable-next-line @typescript-eslint/no-explicit-any
function nodes(plan: any): any[] {
  return [plan, ...(plan.Plans ?? []).flatMap(nodes)];
}

async function explainOnPostgres(connection: Connection, statement: Fragment, cost: Cost) {
  await connection.query(sql`savepoint explained`);
  const [row] = await connection.query<Record<string, string>>(
    sql`explain (analyze, buffers, timing off, format json) ${statement}`,
  );
  await connection.query(sql`rollback to explained`);
  const [{ Plan: plan }] = JSON.parse(row!["QUERY PLAN"]!);
  cost.buffers += plan["Shared Hit Blocks"] + plan["Shared Read Blocks"];
  for (const node of nodes(plan).filter((candidate) => candidate["Relation Name"])) {
    const rows = (node["Actual Rows"] + (node["Rows Removed by Filter"] ?? 0)) * node["Actual Loops"];
    cost.rows += rows;
    if (rows > BULK_ROWS)
      cost.scans.push(`${node["Node Type"]} ${node["Index Name"]}, ${rows} rows: ${render(statement, [])}`);
  }
}

async function explainOnSqlite(connection: Connection, statement: Fragment, cost: Cost) {
  const text = render(statement, []);
  for (const { detail } of await connection.query<{ detail: string }>(sql`explain query plan ${statement}`)) {
    if (SQLITE_INBOX_SCAN.test(detail)) cost.scans.push(`${detail}: ${text}`);
    if (!/^(SCAN|SEARCH) (\w+_runs|r)\b/.test(detail) || SQLITE_LOOKUP.test(detail)) continue;
    if (!(detail.includes("runs_by_status") && SQLITE_OLDEST.test(text))) cost.scans.push(`${detail}: ${text}`);
  }
}

/** The same database, which adds the plan of each statement to `cost`, under the settings that it really runs with. */
export function explaining(database: Database, cost: Cost): Database {
  const explain = database.dialect.name === "postgres" ? explainOnPostgres : explainOnSqlite;
  const explainAlone = async (connection: Connection, statement: Fragment) => {
    await explain(connection, statement, cost);
    throw new Rollback();
  };
  return Object.assign(Object.create(database), {
    async query(statement: Fragment) {
      await database
        .userTransaction({ name: "explain", worker: "", key: "" }, (connection) => explainAlone(connection, statement))
        .catch((error) => (error instanceof Rollback ? undefined : Promise.reject(error)));
      return database.query(statement);
    },
    transaction: (work: (connection: object) => Promise<unknown>) =>
      database.transaction((connection) =>
        work({
          async query(statement: Fragment) {
            await explain(connection, statement, cost);
            return connection.query(statement);
          },
        }),
      ),
  });
}

/**
 * On Postgres, counts the pages of the store's tables and indexes that each transaction of `work` asks for, under the
 * plans that it really runs with. On SQLite it gives no counts.
 */
export async function pagesOf(database: Database, schema: string, work: (database: Database) => Promise<unknown>) {
  const counts: number[] = [];
  const soFar = async (connection: Connection) => {
    const [{ pages }] = await connection.query<{ pages: number }>(sql`
      select sum(pg_stat_get_xact_blocks_fetched(oid)) as pages from pg_class where relnamespace = cast(${schema} as regnamespace)`);
    return pages;
  };
  const transaction = <T>(inner: (connection: Connection) => Promise<T>) =>
    database.transaction(async (connection) => {
      const before = await soFar(connection);
      const result = await inner(connection);
      counts.push((await soFar(connection)) - before);
      return result;
    });
  const query = (statement: Fragment) => transaction((connection) => connection.query(statement));
  await work(
    database.dialect.name === "postgres" ? Object.assign(Object.create(database), { transaction, query }) : database,
  );
  return counts;
}
