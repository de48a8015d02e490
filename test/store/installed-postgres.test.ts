import { mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterEach, beforeEach, expect, test } from "vitest";
import { findPostgres } from "../support/postgres-programs.js";

let machine: string;
beforeEach(() => void (machine = realpathSync(mkdtempSync(join(tmpdir(), "perdure-programs-")))));
afterEach(() => rmSync(machine, { recursive: true }));

function install(path: string, programs = ["postgres", "initdb", "pg_dump"], script = "") {
  const folder = join(machine, path);
  mkdirSync(folder, { recursive: true });
  for (const name of programs) writeFileSync(join(folder, name), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  return folder;
}

const find = (env = {}) => findPostgres({ PATH: join(machine, "path"), ...env }, join(machine, "debian"));

test("Postgres is looked for by the variable, on the PATH, by pg_config, and in Debian's newest folder", () => {
  install("debian/9.6/bin");
  install("debian/18/bin", ["pg_dump"]);
  const newestServer = install("debian/15/bin");
  expect(find()).toBe(newestServer);

  const configured = install("configured");
  const path = install("path", ["pg_config"], `echo '${configured}'`);
  expect(find()).toBe(configured);

  const linked = install("linked");
  symlinkSync(join(linked, "postgres"), join(path, "postgres"));
  expect(find()).toBe(linked);

  const chosen = install("chosen");
  expect(find({ TEST_POSTGRES_BIN: chosen })).toBe(chosen);
});

test("without a server, the error says what to install", () => {
  install("debian/15/bin", ["pg_dump"]);
  expect(() => find()).toThrow("`apt-get install postgresql`");
});

test("a variable that names the wrong folder is refused, though another Postgres is there", () => {
  install("debian/15/bin");
  expect(() => find({ TEST_POSTGRES_BIN: install("client", ["pg_dump"]) })).toThrow("has no postgres, initdb.");
});
