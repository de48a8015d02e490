import { mkdtempSync, chmodSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as pause } from "node:timers/promises";
import { getRun, queues, runs, start } from "perdure";
import { afterEach, beforeEach, expect, onTestFinished, test } from "vitest";
import { PgBouncer, requirePgBouncer } from "../../stress/chaos/pgbouncer.js";
import { gates } from "../../support/step-gates.js";
import { startPostgres } from "../../support/postgres.js";
import { eventually, TestStore, untilStatus } from "../../support/stores.js";
import { moveMoney } from "./fixtures/ledger.js";
import { ask, Pair, REPLICATING } from "./pair.js";

const store = new TestStore("postgres");
// Each test starts servers of its own.
beforeEach(() => store.create(""));
afterEach(() => store.destroy());

async function openPair() {
  const pair = await Pair.of(await startPostgres({ settings: REPLICATING }));
  onTestFinished(() => pair.close());
  return pair;
}

async function pooler(url: string) {
  requirePgBouncer();
  const folder = mkdtempSync(join(tmpdir(), "perdure-pooler-"));
  chmodSync(folder, 0o755);
  const bouncer = await PgBouncer.before(url, folder);
  onTestFinished(() => bouncer.kill().then(() => rmSync(folder, { recursive: true })));
  return bouncer.url;
}

const open = (id: string, ...places: string[]) => gates.open(...places.map((place) => `${id} ${place}`));
const legs = async (url: string, id: string) =>
  (await ask(url, `select leg from ledger where run = '${id}' order by leg`)).map(({ leg }) => leg);

test.each(["directly", "through PgBouncer"])(
  "a standby that lags is promoted under a worker that connects %s, and each run goes on from what it has",
  async (way) => {
    const pair = await openPair();
    await ask(pair.url, "create table ledger (run text, leg text)");
    await store.launch({ database: way === "directly" ? pair.url : await pooler(pair.url) });
    await queues.define("one", { concurrency: 1 });
    const begin = (id: string, queue?: string) => start(moveMoney, [id, "ledger"], { id, queue });
    await Promise.all([begin("debited"), begin("ended", "one")]);
    await Promise.all([gates.reached("debited before"), gates.reached("ended before")]);
    await begin("claimed", "one");
    await pair.caughtUp();

    pair.lag();
    open("debited", "before");
    open("ended", "before", "between", "after");
    await Promise.all([gates.reached("debited between"), gates.reached("claimed before"), begin("started")]);
    expect(await legs(pair.url, "debited")).toEqual(["debit"]);
    await pair.failOver();
    expect(await ask(pair.url, "select * from ledger")).toEqual([]);

    for (const id of ["debited", "claimed", "started"]) open(id, "before", "between", "after");
    for (const id of ["debited", "ended", "claimed"]) {
      await untilStatus(id, "completed");
      expect(await legs(pair.url, id)).toEqual(["credit", "debit"]);
      expect((await runs.steps(id)).map(({ seq }) => seq)).toEqual([0, 1, 2, 3, 4]);
      expect(await runs.get(id)).toMatchObject({ recoveries: 0 });
    }
    await expect(getRun("started").result()).rejects.toMatchObject({ code: "NOT_FOUND" });
    expect(await legs(pair.url, "started")).toEqual([]);
    expect(await queues.get("one")).toMatchObject({ running: 0, queued: 0 });
    expect(store.logs).toContainEqual(expect.stringContaining("may have lost its last commits"));
  },
);

test.each(["directly", "through PgBouncer"])(
  "a caller that connects %s waits while the address leads to a standby that has not replayed its run",
  async (way) => {
    const pair = await openPair();
    await ask(pair.url, "create table ledger (run text, leg text)");
    await store.launch({ database: way === "directly" ? pair.url : await pooler(pair.url), worker: false });
    await pair.caughtUp();
    await ask(pair.standby.url, "select pg_wal_replay_pause()");
    const run = await start(moveMoney, ["run", "ledger"]);
    const [{ place }] = await ask(pair.url, "select pg_current_wal_flush_lsn() as place");
    const received = `select 1 where pg_last_wal_receive_lsn() >= '${place}'`;
    await eventually(async () => expect(await ask(pair.standby.url, received)).toHaveLength(1));
    await pair.moveAddress();
    const result = run.result().catch((error) => error);
    // Long enough for several looks.
    expect(await Promise.race([result, pause(4000, "waiting")])).toBe("waiting");
    await pair.failOver();
    await run.cancel();
    expect(await result).toMatchObject({ code: "CANCELLED" });
  },
);

test.each([
  ["on", "immediate", 1],
  ["on", "fast", 1],
  ["off", "immediate", 2],
] as const)(
  "with synchronous_commit %s, a step that is in flight at a %s stop of the server is executed %i time(s)",
  async (setting, mode, times) => {
    const postgres = await startPostgres({ settings: { synchronous_commit: setting } });
    onTestFinished(() => postgres.destroy());
    await ask(postgres.url, "create table ledger (run text, leg text)");
    await store.launch({ database: postgres.url });
    const run = await start(moveMoney, ["run", "ledger"]);
    open("run", "before");
    await gates.reached("run between");
    await ask(postgres.url, "checkpoint");
    await postgres.stop(mode);
    open("run", "between", "after");
    await postgres.start();
    expect(await run.result()).toBe("run after");
    expect(gates.count("run between")).toBe(times);
    expect(await legs(postgres.url, "run")).toEqual(["credit", "debit"]);
  },
);

test("a standby is refused at launch, with the reason", async () => {
  const pair = await openPair();
  await store.launch({ database: pair.url });
  await pair.caughtUp();
  for (const worker of [true, false]) {
    await expect(store.relaunch({ database: pair.standby.url, worker })).rejects.toThrow(
      /standby.*Connect to the primary/,
    );
  }
});
