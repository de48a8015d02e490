// The schema of each store as plain SQL, read back from a new store that has been through every migration.
import { execFile } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { systemClock } from "../../../runtime/base/clock.js";
import { SCHEMA_VERSION } from "../../../runtime/store/schema/migrations.js";
import { sql } from "../../../runtime/store/sql.js";
import { openDatabase } from "../../../runtime/store/store.js";
import { findPostgres } from "../../support/postgres-programs.js";
import { startPostgres } from "../../support/postgres.js";

export const STORES = ["postgres", "sqlite"] as const;
type Store = (typeof STORES)[number];

export const dumpFile = (store: Store) => new URL(`../../../docs/schema/${store}.sql`, import.meta.url);

export async function dumpSchema(store: Store): Promise<string> {
  const header =
    `-- perdure's schema on ${store === "postgres" ? "Postgres" : "SQLite"}, in format ${SCHEMA_VERSION}. ` +
    "Written by `npm run schema`: don't edit it.\n" +
    "-- It is for reading. To make a store, use `perdure migrate`.";
  const statements = await (store === "postgres" ? postgresStatements() : sqliteStatements());
  return `${[header, ...statements].join("\n\n")}\n`;
}

function migratedStore(address: string) {
  return openDatabase(address, { schema: "perdure", migrate: true }, systemClock);
}

/** Each table, and after it its indexes and triggers. */
async function sqliteStatements(): Promise<string[]> {
  const folder = mkdtempSync(join(tmpdir(), "perdure-schema-"));
  try {
    const database = await migratedStore(join(folder, "perdure.db"));
    const rows = await database
      .query<{ sql: string }>(
        sql`select sql from sqlite_schema where name not glob 'sqlite_*' order by tbl_name, type <> 'table', type, name`,
      )
      .finally(() => database.close());
    return rows.map((row) => `${row.sql};`);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

/** On a server of its own, since pg_dump refuses one that is newer than itself, as TEST_POSTGRES_URL's may be. */
async function postgresStatements(): Promise<string[]> {
  const server = await startPostgres({ settings: { fsync: "off" } });
  try {
    await (await migratedStore(server.url)).close();
    const flags = ["--schema-only", "--schema=perdure", "--no-owner", "--no-privileges"];
    const { stdout } = await promisify(execFile)(join(findPostgres(), "pg_dump"), [...flags, server.url]);
    return groupedByTable(objectsIn(stdout));
  } finally {
    await server.destroy();
  }
}

/** pg_dump puts a comment before each object. All the rest differs by version: its settings, and a random key. */
function objectsIn(dump: string): string[] {
  const [body = ""] = dump.split("--\n-- PostgreSQL database dump complete");
  const [, ...objects] = body.split(/^--\n-- Name: .*\n--\n/m);
  return objects.map((object) => object.replace(/^SET default_\w+ = .*;$/gm, "").trim());
}

/** The schema, each table with its keys and indexes, and then the functions and the triggers that call them. */
function groupedByTable(objects: string[]): string[] {
  const tableOf = (object: string) =>
    /^(?:(?:CREATE (?:UNLOGGED )?|ALTER )TABLE|CREATE (?:UNIQUE )?INDEX \w+ ON) (?:ONLY )?(\S+)/.exec(object)?.[1];
  const tables = [...new Set(objects.map(tableOf))].filter((table) => table !== undefined);
  const [schema = "", ...others] = objects.filter((object) => tableOf(object) === undefined);
  const partsOf = (table: string) => objects.filter((object) => tableOf(object) === table).join("\n");
  return [schema, ...tables.map(partsOf), ...others];
}
