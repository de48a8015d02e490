import { PerdureError } from "../../base/errors.js";
import type { OpenOptions } from "../database.js";
import { migrationScripts, needsMigration } from "../schema/migrations.js";
import { sql } from "../sql.js";
import { lockKey, type PostgresConnection } from "./connection.js";
import { LOCK_TIMEOUT, sqlState } from "./error-translation.js";

/** Limits that are set on the database would end the wait for another process's migration. */
const BEGIN = `begin isolation level read committed; set local idle_in_transaction_session_timeout = '10s';
  set local lock_timeout = 0; set local statement_timeout = 0`;

/** Brings the schema up to date, and gives its format. A process that dies midway leaves a store that works, and that the next one finishes. */
export async function migrate(connection: PostgresConnection, options: OpenOptions, server: string): Promise<number> {
  const label = `${server} (schema ${options.schema})`;
  let { version } = await inspect(connection, options.schema);
  // `done` counts the steps taken from `version`. It starts again when that moves, by our doing or another's.
  for (let done = 0; needsMigration(version, options, label);) {
    // If this throws, the caller closes the pool, and that rolls back.
    await connection.run(BEGIN);
    connection.sound = false;
    await connection.query(sql`select pg_advisory_xact_lock(${lockKey("migrate", options.schema)})`);
    const state = await inspect(connection, options.schema);
    if (state.version !== version) [version, done] = [state.version, 0];
    if (version === 0) await prepareSchema(connection, state, options.schema, server);
    const [script = ""] = migrationScripts("postgres", version).slice(done++);
    // Workers wait for a step's lock, so in a store that is in use it ends without a further word from this process.
    await connection.run(version === 0 ? script : `${script}commit`).catch((error: unknown) => {
      throw sqlState(error) === LOCK_TIMEOUT ? inUse(error as Error, label) : error;
    });
    if (version === 0) await connection.run("commit");
    connection.sound = true;
  }
  return version;
}

async function prepareSchema(
  connection: PostgresConnection,
  { hasSchema, encoding }: SchemaState,
  schema: string,
  server: string,
): Promise<void> {
  if (encoding !== "UTF8") {
    throw new PerdureError(
      "STORE_UNAVAILABLE",
      `The database at ${server} is encoded as ${encoding}, which can't hold every text. Use one created as UTF8.`,
    );
  }
  // Even with "if not exists", creating a schema takes a right that its owner may lack.
  if (!hasSchema) await connection.run(`create schema "${schema}"`);
}

function inUse(cause: Error, label: string): PerdureError {
  return new PerdureError(
    "STORE_UNAVAILABLE",
    `The store at ${label} can't be migrated now: ${cause.message}. It works as before. ` +
      "Try again when that has ended; pg_stat_activity shows it, and it may be a backup.",
    { cause },
  );
}

interface SchemaState {
  version: number;
  hasSchema: boolean;
  encoding: string;
}

async function inspect(connection: PostgresConnection, schema: string): Promise<SchemaState> {
  const [state] = await connection.query<SchemaState & { hasTable: boolean }>(sql`
    select 0 as version, current_setting('server_encoding') as encoding,
      exists (select from pg_namespace where nspname = ${schema}) as "hasSchema",
      exists (select from pg_tables where schemaname = ${schema} and tablename = 'migrations') as "hasTable"`);
  if (!state!.hasTable) return state!;
  const [latest] = await connection.query<{ version: number }>(
    sql`select coalesce(max(version), 0) as version from perdure.migrations`,
  );
  return { ...state!, ...latest };
}
