import { randomUUID } from "node:crypto";
import { queues } from "perdure";
import { expect, test } from "vitest";
import { withRuntime } from "../../../runtime/api/launch.js";
import type { Database } from "../../../runtime/store/database.js";
import { raw } from "../../../runtime/store/sql.js";
import { storeOn } from "../../../runtime/store/store.js";
import { onBothStores } from "../../support/stores.js";
import { type Cost, explaining } from "./plans.js";
import { full, report, timeout } from "./size.js";

const [MANY, FINISHED] = full ? [100_000, 1_000_000] : [1500, 5000];
const CLAIMED = 10;
const ROUNDS = full ? 20 : 0;
const claimant = {
  worker: "worker",
  name: "worker",
  appVersion: "1",
  workflows: new Map([
    ["job", ""],
    ["other", ""],
  ]),
  instances: [],
  stallMark: "mark",
};

/** Makes runs by SQL, in pieces that stay within the store's time limit. `n` in `values` counts them. */
async function fill(database: Database, count: number, values: string) {
  for (let done = 0; done < count; done += 20_000) {
    await database.query(
      raw(`
        with recursive numbers (n) as (
          select ${done} union all select n + 1 from numbers where n + 1 < ${Math.min(count, done + 20_000)})
        insert into perdure.runs (id, workflow, seed, input, created_at, status, queue, partition_key, due_at, ended_at)
        select '${randomUUID()}-' || n, 'job', '', '[]', n, ${values} from numbers`),
    );
  }
}

/** This many on a plain queue, on one with 50 partitions, on none, and asleep. */
async function addWaiting(database: Database, count: number) {
  await fill(database, count, "'queued', 'plain', '', null, null");
  await fill(database, count, "'queued', 'tenants', 'tenant-' || (n % 50), null, null");
  await fill(database, count, "'queued', null, '', null, null");
  await fill(database, count, `'suspended', null, '', ${Date.now() + 1e9} + n, null`);
}

/** All that a dispatcher asks in one pass. Gives the ids of the runs that it got. */
async function pass(database: Database) {
  const { claims } = storeOn(database);
  const survey = await claims.survey(claimant, "ordinary");
  await claims.promote(Date.now());
  await claims.neglected(Date.now());
  const ids = [];
  for (const admission of [undefined, ...survey.queues.map((line) => ({ ...line, held: 0, mostHeld: 100 }))]) {
    const request = { token: randomUUID(), repeated: false, recovering: "ordinary", most: CLAIMED, admission } as const;
    ids.push(...(await claims.claim(claimant, request)).runs.map((run) => `'${run.id}'`));
  }
  expect(ids).toHaveLength(3 * CLAIMED);
  return ids;
}

async function putBack(database: Database, ids: string[]) {
  await database.query(raw(`update perdure.runs set status = 'queued', begun = false, epoch = 0 where id in (${ids})`));
}

async function measure(database: Database, state: string) {
  const cost: Cost = { buffers: 0, rows: 0, scans: [] };
  await putBack(database, await pass(explaining(database, cost)));
  if (database.dialect.name === "postgres") {
    report(`postgres, ${state}: ${cost.buffers} buffers, ${cost.rows} rows`);
  } else {
    const before = process.cpuUsage();
    for (let round = 0; round < ROUNDS; round++) await putBack(database, await pass(database));
    const { user, system } = process.cpuUsage(before);
    report(`sqlite, ${state}: ${((user + system) / ROUNDS / 1000).toFixed(1)} ms of CPU`);
  }
  return cost;
}

onBothStores(
  "claiming",
  (store) => {
    async function prepare() {
      const { database, workers } = await withRuntime(async (runtime) => runtime.store);
      if (store.kind === "postgres") await store.query("alter table perdure.runs set (autovacuum_enabled = false)");
      await workers.register({ id: "worker", name: "worker", appVersion: "1", lease: 1e9 });
      await queues.define("plain", { concurrency: 100, rateLimit: { limit: 1e6, per: "1s" } });
      await queues.define("tenants", { partitionConcurrency: 2 });
      await addWaiting(database, 100);
      const base = await measure(database, "100 waiting, no statistics");
      const expectSameCost = async (state: string) => {
        const cost = await measure(database, state);
        expect.soft(cost.scans, state).toEqual([]);
        // The indexes gain a level or two.
        expect.soft(cost.buffers, state).toBeLessThanOrEqual(3 * base.buffers);
      };
      return { database, expectSameCost, analyze: () => database.query(raw("analyze perdure.runs")) };
    }

    test.for(["no", "stale"])("costs the same with a backlog and %s statistics", { timeout }, async (statistics) => {
      const { database, expectSameCost, analyze } = await prepare();
      if (statistics === "stale") await analyze();
      await addWaiting(database, MANY);
      await expectSameCost(`${MANY} waiting, ${statistics} statistics`);
      await analyze();
      await expectSameCost(`${MANY} waiting, fresh statistics`);
    });

    test("costs the same among finished runs", { timeout }, async () => {
      const { database, expectSameCost, analyze } = await prepare();
      await fill(database, FINISHED, "'completed', 'plain', '', null, n");
      await expectSameCost(`100 waiting, ${FINISHED} finished, no statistics`);
      await analyze();
      await expectSameCost(`100 waiting, ${FINISHED} finished, fresh statistics`);
      await addWaiting(database, MANY);
      await expectSameCost(`${MANY} waiting, ${FINISHED} finished, stale statistics`);
      await analyze();
      await expectSameCost(`${MANY} waiting, ${FINISHED} finished, fresh statistics`);
    });
  },
  { worker: false },
);
