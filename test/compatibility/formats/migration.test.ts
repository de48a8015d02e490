// From format 1 to the current one. `npm run test:released` does it beside a real worker of format 1.
import pg from "pg";
import { expect, onTestFinished, test } from "vitest";
import { systemClock } from "../../../runtime/base/clock.js";
import type { OpenOptions } from "../../../runtime/store/database.js";
import { migrationScripts, SCHEMA_VERSION } from "../../../runtime/store/schema/migrations.js";
import { inSchema } from "../../../runtime/store/postgres/dialect.js";
import { withPrefix } from "../../../runtime/store/sqlite/dialect.js";
import { loadDriver } from "../../../runtime/store/sqlite/driver.js";
import { standaloneScript } from "../../../runtime/store/schema/standalone-migration-sql.js";
import { openDatabase, storeOn } from "../../../runtime/store/store.js";
import { readRuns } from "../../../runtime/store/runs/read-for-replay-check.js";
import { eventually, onBothStores } from "../../support/stores.js";

const ROWS = `
  insert into perdure.runs (id, workflow, status, seed, epoch, created_at, pinned_version, input)
  values ('old', 'w', 'running', 'seed', 1, 0, 'v1', '[]');
  insert into perdure.entries (run_id, seq, operation, kind, ok, attempts, started_at, ended_at, payload)
  values ('old', 0, 'a#1', 'step', true, 1, 0, 0, '1');`;

onBothStores(
  "a store of format 1",
  (store) => {
    async function session() {
      const client = new pg.Client(store.database);
      await client.connect();
      onTestFinished(() => client.end());
      return async (text: string) => (await client.query(inSchema(text, store.schema))).rows;
    }

    async function execute(script: string) {
      if (store.kind === "postgres") return void (await (await session())(script));
      const handle = new (await loadDriver())(store.database);
      handle.exec(withPrefix(script, store.schema));
      handle.close();
    }

    function create() {
      const schema = store.kind === "postgres" ? `create schema ${store.schema};` : "";
      return execute(schema + migrationScripts(store.kind, 0, 1).join("") + ROWS);
    }

    async function expectWhole(options: Omit<OpenOptions, "schema">, format: number) {
      const opened = storeOn(await openDatabase(store.database, { ...options, schema: store.schema }, systemClock));
      onTestFinished(() => opened.database.close());
      expect(opened.database.format).toBe(format);
      expect(await readRuns(opened, ["old"])).toMatchObject([{ rules: 1, pinnedVersion: "v1", calls: null }]);
      expect((await opened.journals.read("old", 0))[0]).toMatchObject({ operation: "a#1", calls: null });
    }

    test("can be read as it is, for a check before the deploy, and is migrated by a launch", async () => {
      await create();
      await expectWhole({ migrate: false, older: true }, 1);
      await expect(expectWhole({ migrate: false }, 1)).rejects.toThrow("has the older format 1");
      await Promise.all([1, 2, 3].map(() => expectWhole({ migrate: true }, SCHEMA_VERSION)));
    });

    test("is migrated by the printed SQL, also after a migration that was cut off", async () => {
      await create();
      for (const step of migrationScripts(store.kind, 1, 2).slice(0, -1)) await execute(step);
      await expectWhole({ migrate: false, older: true }, 1);
      await execute(standaloneScript(store.kind, store.schema, 1));
      await expectWhole({ migrate: false }, SCHEMA_VERSION);
    });

    if (store.kind !== "postgres") return;
    test.each([
      ["runs", "entries"],
      ["entries", "runs"],
      ["history", "runs"],
    ])("takes commits while its migration waits for a transaction that uses %s and then %s", async (first, second) => {
      await create();
      const [user, worker] = [await session(), await session()];
      const files = () =>
        worker("select pg_relation_filenode('perdure.runs'), pg_relation_filenode('perdure.entries') e");
      const before = await files();
      await user(`begin; lock table perdure.${first} in row exclusive mode`);
      const migrated = expectWhole({ migrate: true }, SCHEMA_VERSION);
      const waiting = `select from pg_locks where not granted and relation = 'perdure.${first}'::regclass`;
      await eventually(async () => expect(await worker(waiting)).toHaveLength(1));
      const append =
        "select perdure.append_one('old', 1, 'seed', 1, 'a#2', 'step', true, 1, 0, 0, null, null, '2') as done";
      expect(await worker(append)).toEqual([{ done: true }]);
      await user(`lock table perdure.${second} in row exclusive mode; commit`);
      await migrated;
      // A table that is rewritten gets a new file.
      expect(await files()).toEqual(before);
    });
  },
  false,
);
