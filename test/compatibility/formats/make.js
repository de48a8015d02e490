// node test/compatibility/formats/make.js <URL of an empty Postgres database>: adds the fixtures of the current format. Needs pg_dump.
import { execFileSync, spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import * as fs from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { migrationScripts, SCHEMA_VERSION } from "../../../dist/runtime/store/schema/migrations.js";

const here = fileURLToPath(new URL(".", import.meta.url));
const folder = join(here, "fixtures", String(SCHEMA_VERSION));
const [url] = process.argv.slice(2);
if (!url || fs.existsSync(folder)) throw new Error(`Give a Postgres URL, for a format that has no ${folder} yet.`);

fs.mkdirSync(join(folder, "snapshots"), { recursive: true });
execFileSync("npx", ["tspc", "-p", here, "--outDir", folder], { stdio: "inherit" });

function run(database, phase) {
  const env = { ...process.env, PERDURE_DATABASE_URL: database, PERDURE_WORKER_ID: "maker" };
  const args = [join(folder, "program.js"), phase, join(folder, "snapshots")];
  // Errors are stored with their stacks, which would name this machine's folders.
  const { status, signal } = spawnSync(process.execPath, ["--stack-trace-limit=0", ...args], { env, stdio: "inherit" });
  if (phase === "make-last" ? signal !== "SIGKILL" : status !== 0) throw new Error(`The phase ${phase} failed.`);
}

const file = join(folder, "sqlite.db");
for (const database of [file, url]) for (const phase of ["make-first", "make-last", "export"]) run(database, phase);
fs.rmSync(`${file}-workers`, { recursive: true });
execFileSync("pg_dump", ["--schema=perdure", "--inserts", "--no-owner", "--file", join(folder, "postgres.sql"), url]);

const hashOf = (dialect) => createHash("sha256").update(migrationScripts(dialect, 0).join("")).digest("hex");
console.log("Add to RELEASED in formats.test.ts:", { postgres: hashOf("postgres"), sqlite: hashOf("sqlite") });
