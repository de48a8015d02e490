// Costs are counted, not timed.
import pg from "pg";
import { getRun, receive, sendMany, start } from "perdure";
import { afterEach, expect, onTestFinished, test, vi } from "vitest";
import { Execution } from "../../runtime/engine/execution.js";
import { Journals } from "../../runtime/store/commit/journals.js";
import { WaitLookups } from "../../runtime/store/messaging/wait-lookups.js";
import { sql } from "../../runtime/store/sql.js";
import { eventually, onBothStores } from "../support/stores.js";
import { crashedCopy } from "../support/read-journal.js";

let executed = 0;

async function increment(n: number) {
  "use step";
  executed++;
  return n + 1;
}

async function counting(steps: number) {
  "use workflow";
  let count = 0;
  while (count < steps) count = await increment(count);
  return count;
}

async function listening() {
  "use workflow";
  return receive();
}

afterEach(() => void vi.restoreAllMocks());

onBothStores(
  "costs",
  (store) => {
    test("200 concurrent runs of three steps make ten times fewer commits than steps", async () => {
      const commit = vi.spyOn(Journals.prototype, "commit");
      expect(await Promise.all(Array.from({ length: 200 }, () => counting(3)))).toEqual(Array(200).fill(3));
      expect(await store.query("select seq from perdure.entries")).toHaveLength(600);
      expect(commit.mock.calls.length).toBeLessThanOrEqual(60);
    });

    test("the last of 20,000 steps costs what the first did, and recovery takes a turn an entry", async () => {
      const [all, live] = [20_000, 50];
      const commit = vi.spyOn(Journals.prototype, "commit");
      const entriesPerCommit = () =>
        commit.mock.calls.flatMap(([{ writes }]) => writes.map(({ entries }) => entries.length)).filter(Boolean);
      const short = await start(counting, [live]);
      await short.result();
      const first = entriesPerCommit();

      await store.relaunch({ worker: false });
      const long = await crashedCopy(store, short.id, 0);
      await store.query(sql`update perdure.runs set input = ${`[${all}]`} where id = ${long}`);
      await store.query(sql`
        with recursive numbers (n) as (select 1 union all select n + 1 from numbers where n < ${all - live})
        insert into perdure.entries (run_id, seq, operation, kind, ok, attempts, started_at, ended_at, payload)
        select ${long}, n - 1, 'increment#' || n, 'step', true, 1, 0, 0, cast(n as text) from numbers`);
      commit.mockClear();
      executed = 0;
      const [read, turn] = [vi.spyOn(Journals.prototype, "read"), vi.spyOn(Execution.prototype, "endTurn")];
      await store.relaunch();
      expect(await getRun(long).result()).toBe(all);
      expect(executed).toBe(live);
      expect([first, entriesPerCommit()]).toEqual(Array(2).fill(Array(live).fill(1)));
      expect(turn).toHaveBeenCalledTimes(all + 1);
      expect(read.mock.calls.length).toBeLessThanOrEqual(all / 1000);
    });

    test("10,000 callers that wait, on Postgres with a pool of five, share their queries and hold up no new run", async () => {
      if (store.kind === "postgres") {
        const pool = new pg.Pool({ connectionString: store.database, max: 5 });
        onTestFinished(() => pool.end());
        await store.relaunch({ database: pool, suspendAfter: 1 });
      }
      const runs = await Promise.all(Array.from({ length: 100 }, () => start(listening, [])));
      await eventually(async () =>
        expect(await store.query("select id from perdure.runs where status <> 'suspended'")).toEqual([]),
      );
      const look = vi.spyOn(WaitLookups.prototype, "look");
      const callers = Array.from({ length: 10_000 }, (_, index) => runs[index % 100].result());
      expect(await counting(3)).toBe(3);
      await sendMany(runs.map(({ id }, message) => ({ runId: id, message })));
      expect((await Promise.all(callers)).every((message, index) => message === index % 100)).toBe(true);
      expect(look.mock.calls.length).toBeLessThan(callers.length / 10);
    });
  },
  { suspendAfter: 1 },
);
