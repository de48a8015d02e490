import { migrationScripts } from "./migrations.js";
import { inSchema } from "../postgres/dialect.js";
import type { Dialect } from "../sql.js";
import { withPrefix } from "../sqlite/dialect.js";

/** All that migrating does, for someone to run with psql, sqlite3 or a migration tool of their own. */
export function standaloneScript(dialect: Dialect["name"], schema: string, from: number): string {
  const scripts = migrationScripts(dialect, from);
  if (dialect === "sqlite") {
    return `pragma journal_mode = wal;\nbegin immediate;\n${withPrefix(scripts.join(""), schema)}commit;`;
  }
  const opening = from === 0 ? `create schema if not exists "${schema}";\n` : "";
  return scripts.map((script) => `begin;\n${opening}${inSchema(script, schema)}commit;`).join("\n");
}
