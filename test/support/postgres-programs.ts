// Finds the Postgres that is installed on this machine.
import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, realpathSync } from "node:fs";
import { delimiter, dirname, join, resolve } from "node:path";

const PROGRAMS = ["postgres", "initdb", "pg_dump"];

/**
 * The folder of Postgres's programs: the one that TEST_POSTGRES_BIN names, or else the first that has them all.
 * Debian keeps each version in a folder of its own under `versions`, and none of them on the PATH.
 */
export function findPostgres(env: NodeJS.ProcessEnv = process.env, versions = "/usr/lib/postgresql"): string {
  if (env.TEST_POSTGRES_BIN) {
    const folder = resolve(env.TEST_POSTGRES_BIN);
    const missing = missingFrom(folder);
    if (missing.length === 0) return folder;
    throw new Error(`TEST_POSTGRES_BIN is ${folder}, which has no ${missing.join(", ")}. Name Postgres's bin folder.`);
  }
  for (const folder of candidates(env, versions)) if (missingFrom(folder).length === 0) return folder;
  throw new Error(
    "These tests need a Postgres server installed, and none was found. Install it with `apt-get install postgresql` " +
      `or \`brew install postgresql@17\`, or set TEST_POSTGRES_BIN to the folder that has ${PROGRAMS.join(", ")}.`,
  );
}

function* candidates(env: NodeJS.ProcessEnv, versions: string): Generator<string> {
  for (const folder of env.PATH?.split(delimiter) ?? []) {
    // What is on the PATH may be a link, with no links to the other programs beside it.
    if (existsSync(join(folder, "postgres"))) yield dirname(realpathSync(join(folder, "postgres")));
  }
  const pgConfig = spawnSync("pg_config", ["--bindir"], { env, encoding: "utf8" });
  if (pgConfig.status === 0) yield pgConfig.stdout.trim();
  const installed = existsSync(versions) ? readdirSync(versions) : [];
  for (const version of installed.sort((a, b) => parseFloat(b) - parseFloat(a))) yield join(versions, version, "bin");
}

function missingFrom(folder: string): string[] {
  return PROGRAMS.filter((name) => !existsSync(join(folder, name)));
}
