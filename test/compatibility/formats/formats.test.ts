import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import { copyFileSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import pg from "pg";
import { describe, expect, test } from "vitest";
import { migrationScripts, SCHEMA_VERSION } from "../../../runtime/store/schema/migrations.js";
import { onBothStores, type TestStore } from "../../support/stores.js";

const fixtures = fileURLToPath(new URL("fixtures", import.meta.url));
const formats = readdirSync(fixtures);

/** The SHA-256 of the script with which each release made a store of its format. A release adds its own. */
const RELEASED = [
  {
    postgres: "850e75597fd1ed6cf2008cb8c67e1d9886eafc11e150f697386ea4de698066c0",
    sqlite: "835af7e693b0ab45c99e4229f342241208f0e1b3d4eb96b322eb8d1b21b50ad3",
  },
];

test("the SQL of a released format is what its release had", () => {
  RELEASED.forEach((hashes, index) => {
    for (const dialect of ["postgres", "sqlite"] as const) {
      const script = migrationScripts(dialect, 0, index + 1).join("");
      expect(createHash("sha256").update(script).digest("hex")).toBe(hashes[dialect]);
    }
  });
});

test("every released format has its fixtures, and at most one format is not released", () => {
  expect(SCHEMA_VERSION - RELEASED.length).toBeOneOf([0, 1]);
  expect(formats.map(Number).sort((a, b) => a - b)).toEqual(RELEASED.map((_, index) => index + 1));
});

describe.each(formats)("format %s", (format) => {
  const fixture = (name: string) => join(fixtures, format, name);

  async function run(store: TestStore, phase: string) {
    const args = [fixture("program.js"), phase, fixture("snapshots")];
    const { stdout } = await promisify(execFile)(process.execPath, args, {
      env: { ...process.env, ...store.env },
      timeout: 50_000,
    });
    return stdout.trim().split("\n");
  }

  async function restore(store: TestStore) {
    if (store.kind === "sqlite") return copyFileSync(fixture("sqlite.db"), store.database);
    const client = new pg.Client(store.database);
    await client.connect();
    const dump = readFileSync(fixture("postgres.sql"), "utf8").replace(/^\\.*/gm, "");
    await client.query(dump.replace(/(?<=SCHEMA )perdure|\bperdure(?=\.[a-z])/g, store.schema));
    await client.end();
  }

  async function expectToFinish(store: TestStore) {
    const lines = await run(store, "finish");
    expect(lines.pop()).toBe("all finished");
    // Only the two runs that had not begun, and their children, execute the steps that the others had recorded.
    const runIds = lines.map((line) => line.split(" ")[1].replace(/^[\da-f-]{36}$/, "child"));
    expect(runIds.sort()).toEqual(["child", "child", "delayed", "queued"]);
  }

  onBothStores(
    "what it stored",
    (store) => {
      test("opens whole, and its runs finish under the code that its compiler emitted", async () => {
        await restore(store);
        const lines = await run(store, "inspect");
        expect(lines.pop()).toBe("yearly in Europe/Oslo");
        expect(lines.filter((line) => /^(\w+) is \1$/.test(line))).toHaveLength(8);
        // Its worker was killed as the fixture was made.
        expect(lines).toContain("running is interrupted");
        await expectToFinish(store);
      });

      test("can be imported from its snapshots, and finished", async () => {
        await run(store, "import");
        await expectToFinish(store);
      });
    },
    false,
  );
});
