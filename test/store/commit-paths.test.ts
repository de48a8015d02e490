// Creating, appending and finishing are each done by SQLite's statements, by `append_2`, and by a shortcut for a batch
// of one. Here all three must store the same whole rows, so a column that one of them forgets fails.
import { expect, test, vi } from "vitest";
import { ENTRY_COLUMN_OF, NEW_RUN_COLUMNS } from "../../runtime/store/commit/row-columns.js";
import { NEW_PIN } from "../../runtime/store/dispatch/version-pins.js";
import { TAKEN_BY_CREATE_ONE } from "../../runtime/store/postgres/append-one.js";
import { PostgresConnection } from "../../runtime/store/postgres/connection.js";
import type { Entry, NewRun, RunWrite } from "../../runtime/store/records.js";
import { sql } from "../../runtime/store/sql.js";
import { onBothStores } from "../support/stores.js";
import { bareWorker, newRun } from "./bare-worker.js";

const NOW = 9000;

/** No two fields have the same value, so that two which trade places show. */
const FIELDS: Omit<Required<NewRun>, "status"> = {
  ...{ id: "run", workflow: "w", instance: "instance", seed: "seed", createdAt: 1000, timeout: 50, input: "[1]" },
  ...{ appVersion: "v7", fingerprint: "print", trace: "trace", calls: "first", parent: "parent", queue: "queue" },
  ...{ partition: "part", priority: 3, dedupe: "dedupe", debounce: "debounce", callKey: "call", maxWait: 70 },
  ...{ dueAt: 2000, unchecked: true, shielded: true, detached: true, askedBy: "worker" },
};
const NAMES = Object.keys(FIELDS) as (keyof typeof FIELDS)[];
const only = (names: typeof NAMES) => Object.fromEntries(names.map((name) => [name, FIELDS[name]]));

/** All that the shortcut takes. */
const DIRECT = { ...only(NAMES.filter((name) => TAKEN_BY_CREATE_ONE[name])), status: "running" } as NewRun;

const ENTRY: Required<Entry> = {
  ...{ seq: 0, operation: "a#1", kind: "step", ok: true, attempts: 2, startedAt: 3, endedAt: 4 },
  ...{ location: "a.ts:5", digest: 2 ** 40, payload: "7", calls: "next" },
};
const ENTRY_ROW = {
  ...{ run_id: "run", seq: 0, operation: "a#1", kind: "step", ok: 1, attempts: 2, started_at: 3, ended_at: 4 },
  ...{ location: "a.ts:5", digest: 2 ** 40, payload: "7", calls: "next" },
};

/** The columns that no creation sets. */
const UNSET = {
  ...{ num: expect.any(Number), claim: null, fresh: 0, interrupted: 0, recoveries: 0, recovered_length: 0 },
  ...{ last_chance: 0, refused_by: null, forked_from: null, watched: 0, cancel_cause: null, ended_at: null },
  ...{ waiting: null, output: null, calls_version: null },
};
const DIRECT_ROW = {
  ...UNSET,
  ...{ id: "run", workflow: "w", instance: "instance", status: "running", seed: "seed", epoch: 1, worker: "worker" },
  ...{ begun: 1, parent: null, queue: null, partition_key: "", priority: 0, dedupe: null, debounce: null },
  ...{ created_at: 1000, started_at: 1000, due_at: null, timeout: 50, deadline_at: 1050, app_version: "v7" },
  ...{ fingerprint: "print", trace: "trace", unchecked: 0, shielded: 0, input: "[1]", calls: "first" },
  ...{ pinned_version: NEW_PIN, detached: 0 },
};
const DELAYED_ROW = {
  ...DIRECT_ROW,
  ...{ status: "delayed", epoch: 0, worker: null, begun: 0, started_at: null, deadline_at: null, due_at: 2000 },
  ...{ parent: "parent", queue: "queue", partition_key: "part", priority: 3, dedupe: "dedupe", debounce: "debounce" },
  ...{ unchecked: 1, shielded: 1, detached: 1 },
};

test("the examples have every field", () => {
  expect([...NAMES].sort()).toEqual(Object.keys(TAKEN_BY_CREATE_ONE).sort());
  expect(Object.keys(ENTRY)).toEqual(Object.keys(ENTRY_COLUMN_OF));
});

onBothStores(
  "the commit paths",
  (store) => {
    /** With flags as numbers, as SQLite has them. */
    async function rows(statement: string) {
      const flat = ([column, value]: [string, unknown]) => [column, typeof value === "boolean" ? Number(value) : value];
      return (await store.query(statement)).map((row) => Object.fromEntries(Object.entries(row).map(flat)));
    }
    const run = async (id = "run") => (await rows(`select * from perdure.runs where id = '${id}'`))[0];

    async function open() {
      const worker = await bareWorker(store, "worker");
      await worker.create(newRun("parent"));
      await store.query("insert into perdure.queues (name) values ('queue')");
      /** Gives the Postgres functions that were called. A batch that is `repeated` takes no shortcut. */
      async function commit(creates: NewRun[], writes: RunWrite[], repeated = false) {
        const spy = vi.spyOn(PostgresConnection.prototype, "run");
        await worker.store.journals.commit({ worker: "worker", now: NOW, repeated, creates, writes });
        const called = spy.mock.calls.flatMap(([text]) => /^select perdure\.(\w+)/.exec(text)?.[1] ?? []);
        spy.mockRestore();
        return called;
      }
      return { ...worker, commit };
    }

    test.each(store.kind === "postgres" ? ["a shortcut", "append_2"] : ["the statements"])(
      "a run that is created, written to and finished through %s",
      async (path) => {
        const worker = await open();
        const through = async (shortcut: string, creates: NewRun[], writes: RunWrite[]) => {
          const expected = { "a shortcut": [shortcut], append_2: ["append_2"], "the statements": [] }[path];
          expect(await worker.commit(creates, writes, path === "append_2")).toEqual(expected);
        };
        const write = { id: "run", seed: "seed", epoch: 1, entries: [] };

        await through("create_one_2", [DIRECT], []);
        expect(await run()).toEqual(DIRECT_ROW);
        await through("set_calls_2", [], [{ ...write, version: 1, calls: "second" }]);
        expect(await run()).toEqual({ ...DIRECT_ROW, calls: "second", calls_version: 2 ** 32 + 1 });
        await through("append_one_2", [], [{ ...write, version: 2, calls: "third", entries: [ENTRY] }]);
        const written = { ...DIRECT_ROW, calls: "third", calls_version: 2 ** 32 + 2 };
        expect(await run()).toEqual(written);

        await store.query("update perdure.runs set waiting = 'here'");
        const departure = { kind: "finish", status: "failed", payload: "8" } as const;
        await through("finish_one_2", [], [{ ...write, version: 3, entries: [{ ...ENTRY, seq: 1 }], departure }]);
        expect(await run()).toEqual({ ...written, status: "failed", output: "8", ended_at: NOW, epoch: 2 });
        expect(await rows("select * from perdure.entries order by seq")).toEqual([ENTRY_ROW, { ...ENTRY_ROW, seq: 1 }]);
      },
    );

    test("a run with every field, and a fork of it", async () => {
      const worker = await open();
      await worker.commit([{ ...FIELDS, status: "delayed" }], []);
      expect(await run()).toEqual(DELAYED_ROW);

      await worker.commit([], [{ id: "run", seed: "seed", epoch: 0, entries: [ENTRY] }]);
      await worker.store.forks.fork({ origin: "run", id: "fork", key: "key", from: 1 });
      expect(await run("fork")).toEqual({
        ...DELAYED_ROW,
        ...{ id: "fork", forked_from: "run", status: "queued", epoch: 1, begun: 1, created_at: expect.any(Number) },
        ...{ parent: null, shielded: 0, detached: 0, dedupe: null, debounce: null, due_at: null },
        ...{ app_version: null, fingerprint: null, trace: null },
      });
      expect(await rows("select * from perdure.entries where run_id = 'fork'")).toEqual([
        { ...ENTRY_ROW, run_id: "fork" },
      ]);
    });

    test("a run that is created alone keeps any one field", async () => {
      const worker = await open();
      for (const name of NAMES.filter((name) => name !== "id")) {
        const created = { ...newRun(`with ${name}`), ...only([name]) };
        await worker.commit([created], []);
        const columns = Object.entries(NEW_RUN_COLUMNS).map(([column, value]) => [column, value(created, "worker")]);
        expect(await run(created.id)).toEqual({ ...UNSET, ...Object.fromEntries(columns) });
      }
    });

    test("each side write is stored when it is all that a write has", async () => {
      const worker = await open();
      await worker.store.messages.send([{ runId: "parent", topic: "t", key: "k", payload: "0", toForks: false }]);
      const [{ num }] = await store.query<{ num: number }>(sql`select num from perdure.messages`);
      const cases: [Partial<RunWrite>, string][] = [
        [{ notes: [{ kind: "event", key: "k", value: "0", version: 1 }] }, "notes"],
        [{ chunks: [{ key: "k", position: 0, payload: "0", operation: "a#1", attempt: 0, epoch: 1 }] }, "chunks"],
        [{ taken: [{ num, seq: 0 }] }, "messages where taken_by = 0"],
        [{ waiting: { length: 0, location: null, operations: [] } }, "runs where waiting is not null"],
        [{ input: "[2]" }, "runs where input = '[2]'"],
        [{ warnings: [{ key: "k", detail: "careful" }] }, "history"],
      ];
      for (const [side, source] of cases) {
        expect(await rows(`select 1 from perdure.${source}`), source).toHaveLength(0);
        await worker.commit([], [{ id: "parent", seed: "parent", epoch: 1, entries: [], ...side }]);
        expect(await rows(`select 1 from perdure.${source}`), source).toHaveLength(1);
      }
    });
  },
  false,
);
