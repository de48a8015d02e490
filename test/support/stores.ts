import { randomBytes } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { getRun, launch, type LaunchOptions, type RunStatus, shutdown } from "perdure";
import { afterEach, beforeEach, describe, expect, vi } from "vitest";
import { systemClock } from "../../runtime/base/clock.js";
import type { Database } from "../../runtime/store/database.js";
import { type Fragment, raw } from "../../runtime/store/sql.js";
import { openDatabase } from "../../runtime/store/store.js";
import { sharedPostgres } from "./shared-postgres.js";

/** Processes that are running, and their databases. A worker that lives would write into a folder as it is removed. */
export const programs = new Map<{ kill(): Promise<unknown> }, string | undefined>();

/** An empty store for one test. */
export class TestStore {
  database = "";
  schema = "";
  /** A folder that is removed after the test. */
  folder = "";
  /** What perdure has logged as warnings and errors in this process. */
  logs: string[] = [];
  private side: Promise<Database> | undefined;

  constructor(readonly kind: "sqlite" | "postgres") {}

  /** Points a child process at this store. */
  get env() {
    return { PERDURE_DATABASE_URL: this.database, PERDURE_SCHEMA: this.schema };
  }

  launch(options: LaunchOptions = {}) {
    const log = (message: string) => void this.logs.push(message);
    const logger = { debug() {}, info() {}, warn: log, error: log };
    return launch({ database: this.database, schema: this.schema, logger, ...options });
  }

  /** A graceful restart of this process's worker. Steps in flight are cut off. */
  async relaunch(options: LaunchOptions = {}) {
    await shutdown({ timeout: 0 });
    await this.launch(options);
  }

  /** Runs SQL on a connection of the test's own. Tables are written `perdure.runs` on both stores. */
  async query<Row = Record<string, unknown>>(statement: string | Fragment) {
    this.side ??= openDatabase(this.database, { schema: this.schema, migrate: true }, systemClock);
    return (await this.side).query<Row>(typeof statement === "string" ? raw(statement) : statement);
  }

  /** On Postgres it is a schema of the shared server, or of the one at `server`. */
  async create(server?: string) {
    this.folder = mkdtempSync(join(tmpdir(), "perdure-test-"));
    this.database = this.kind === "sqlite" ? join(this.folder, "perdure.db") : (server ?? (await sharedPostgres()));
    this.schema = this.kind === "sqlite" ? "perdure" : `test_${randomBytes(6).toString("hex")}`;
    this.logs = [];
  }

  async destroy() {
    await shutdown({ timeout: 0 });
    await (await this.side)?.close();
    this.side = undefined;
    for (const [program, database] of programs) if (database?.startsWith(`${this.folder}/`)) await program.kill();
    rmSync(this.folder, { recursive: true, force: true });
  }
}

/** Runs the same tests on both stores, each with an empty one. With `options` false the tests launch by themselves. */
export function onBothStores(name: string, tests: (store: TestStore) => void, options: LaunchOptions | false = {}) {
  describe.each(["sqlite", "postgres"] as const)(`${name} on %s`, (kind) => {
    const store = new TestStore(kind);
    beforeEach(async () => {
      await store.create();
      if (options) await store.launch(options);
    });
    afterEach(() => store.destroy());
    tests(store);
  });
}

/** Polls until the check stops throwing. The timeout only ends a test that has failed. */
export function eventually<T>(check: () => T | Promise<T>) {
  return vi.waitFor(check, { timeout: 30_000, interval: 10 });
}

export function untilStatus(id: string, status: RunStatus) {
  return eventually(async () => expect(await getRun(id).status()).toBe(status));
}
