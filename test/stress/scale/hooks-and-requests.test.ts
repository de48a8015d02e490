import { randomInt, randomUUID } from "node:crypto";
import { setTimeout } from "node:timers/promises";
import { createHook, defineQuery, defineRequest, resumeHook, runs, start } from "perdure";
import { expect, test } from "vitest";
import { withRuntime } from "../../../runtime/api/launch.js";
import { applySideWrites } from "../../../runtime/store/commit/side-writes.js";
import { HOOK_TOPIC } from "../../../runtime/store/records.js";
import { sql } from "../../../runtime/store/sql.js";
import { storeOn } from "../../../runtime/store/store.js";
import type { Runtime } from "../../../runtime/worker/runtime.js";
import { range } from "../../support/extra-workers.js";
import { eventually, onBothStores, untilStatus } from "../../support/stores.js";
import { bundle } from "./bundles.js";
import type { Tally } from "./fixtures/counters.js";
import { heap } from "./heap.js";
import { type Cost, explaining } from "./plans.js";
import { full, report, timeout } from "./size.js";

const put = defineRequest<[n: number], number>("put");
const tally = defineQuery<[], Tally>("tally");
const BATCH = 10;

async function waiter(token: string) {
  "use workflow";
  return await createHook({ token });
}

async function addWaiters({ worker }: Runtime, from: number, to: number) {
  for (let done = from; done < to; done += 1000) {
    await Promise.all(range(Math.min(1000, to - done)).map((n) => start(waiter, [`token-${done + n}`])));
    await eventually(() => expect(worker!.activeRuns.count(null)).toBe(0));
  }
}

/** The plans of all that it takes to find a hook, store a value and wake its run, and of what that run then writes. */
async function costOfResuming({ store }: Runtime, token: string) {
  const cost: Cost = { buffers: 0, rows: 0, scans: [] };
  const { hooks, waitLookups, database } = storeOn(explaining(store.database, cost));
  const { runId } = (await hooks.holderOf(token))!;
  expect(await hooks.deliver({ token, key: randomUUID(), payload: "1" })).toMatchObject({ kind: "sent", woke: true });
  const [next, key] = [`after ${token}`, randomUUID()];
  await hooks.deliver({ token: next, key, payload: "2", keepFor: 60_000 });
  const changes = [{ token: next, kind: "plain", seq: 0 } as const];
  const answers = [{ key, seq: 0, outcome: { ok: true, payload: "3" } }];
  const [{ seed }] = await store.database.query<{ seed: string }>(
    sql`select seed from perdure.runs where id = ${runId}`,
  );
  const write = { id: runId, epoch: 0, seed, entries: [], hooks: { changes, whole: true }, answers };
  await database.transaction((connection) => applySideWrites(connection, database.dialect, [write], 0));
  await database.transaction((connection) => applySideWrites(connection, database.dialect, [write], 0));
  const found = await waitLookups.look([{ kind: "message", runId, key: `${HOOK_TOPIC}none` }]);
  expect(found.get(0)).toMatchObject({ kind: "taken" });
  return cost;
}

onBothStores(
  "hooks and requests at scale",
  (store) => {
    test.runIf(full || store.kind === "sqlite")(
      "three workers, killed at random, handle each once and in order",
      { timeout },
      async () => {
        const [count, rounds] = full ? [10, 50] : [2, 4];
        await store.launch({ worker: false });
        const hire = await bundle("counters", [], store.env);
        const workers = await Promise.all(range(3).map(hire));
        const seen = { kills: 0, suspended: 0, forks: 0, moves: 0 };
        const tallyOf = (id: string) => tally.call(id, [], { timeout: "1m" });
        const caughtUp = (id: string, sent: number) =>
          eventually(async () => expect(await tallyOf(id)).toEqual({ requests: sent, values: sent, faults: [] }));

        /** Sends a batch of each, not awaiting one before the next, and then a repeat of each. */
        async function sendBatch(id: string, token: string, from: number) {
          const numbers = [...range(BATCH), randomInt(BATCH)].map((n) => from + n);
          const starts = { workflow: "counter", args: [token, 0, 0, []] };
          const answers = numbers.map((n) => put.call(id, [n], { idempotencyKey: `${n}`, start: starts }));
          await Promise.all(numbers.map((n) => resumeHook(token, n, { idempotencyKey: `${n}`, keepFor: "1h" })));
          expect(await Promise.all(answers)).toEqual(numbers.map((n) => -n));
        }

        async function drive(index: number) {
          const token = `token-${index}`;
          let id = `run-${index}`;
          for (let round = 0; round < rounds; round++) {
            await sendBatch(id, token, round * BATCH);
            const turn = (round + index) % (full ? 10 : 4);
            if (turn === 1) {
              await untilStatus(id, "suspended");
              seen.suspended++;
            } else if (turn === 2) {
              // A fork gets no message that its origin had yet to receive.
              await caughtUp(id, (round + 1) * BATCH);
              await runs.cancel(id, { force: true });
              id = (await runs.fork(id, { from: (await runs.get(id))!.entries })).id;
              seen.forks++;
            } else if (turn === 3) {
              await caughtUp(id, (round + 1) * BATCH);
              await untilStatus(id, "suspended");
              const snapshot = JSON.stringify(await runs.export(id));
              await runs.delete(id, { force: true });
              await runs.import(snapshot);
              seen.moves++;
            }
          }
          await caughtUp(id, rounds * BATCH);
        }

        let over = false;
        const driving = Promise.all(range(count).map(drive)).finally(() => (over = true));
        driving.catch(() => {});
        while (!over && (full || seen.kills < 2)) {
          await setTimeout(randomInt(full ? 2000 : 300));
          await workers.splice(randomInt(3), 1)[0]!.kill();
          seen.kills++;
          workers.push(await hire());
        }
        await driving;
        const each = count * rounds * BATCH;
        report(`${store.kind}: ${each} requests and ${each} hook values, ${JSON.stringify(seen)}`);
      },
    );

    test("runs that wait on hooks take no memory, and one is found as among 100", { timeout }, async () => {
      const [count, bytes] = full ? [100_000, 10e6] : [600, 2e6];
      await store.launch({ suspendAfter: 0 });
      const runtime = await withRuntime(async (own) => own);
      await addWaiters(runtime, 0, 100);
      const few = await costOfResuming(runtime, "token-50");
      const before = heap();
      await addWaiters(runtime, 100, count);
      const growth = heap() - before;
      const many = await costOfResuming(runtime, `token-${count / 2}`);
      report(
        `${store.kind}: ${count} runs on hooks add ${(growth / 1e6).toFixed(2)} MB; a value costs ` +
          `${JSON.stringify(few)} among 100, ${JSON.stringify(many)} among all`,
      );
      const [waiting] = await store.query("select count(*) as runs from perdure.runs where status = 'suspended'");
      expect(waiting).toEqual({ runs: count - 2 });
      expect(growth).toBeLessThan(bytes);
      expect(many.scans).toEqual([]);
      expect(many.rows).toBeLessThan(few.rows + 50);
    });
  },
  false,
);
