import { randomInt } from "node:crypto";
import { appendFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { getRun, queues, send, start } from "perdure";
import { expect, test } from "vitest";
import { onBothStores } from "../../support/stores.js";
import { range } from "../../support/extra-workers.js";
import { bundle } from "./bundles.js";
import { full, report, timeout } from "./size.js";

/** The most steps that were at work at once, by queue, by queue and worker, and by queue and partition. */
function peaks(log: string) {
  const most: Record<string, number> = {};
  const dead = new Set<string>();
  let busy: string[][] = [];
  for (const line of log.trim().split("\n")) {
    const [event, ...step] = line.split(" ");
    const [pid, queue, partition] = step;
    if (event === "dead") dead.add(pid!);
    if (event === "enter") busy.push(step);
    const ended = event === "leave" ? busy.findIndex((other) => other.join() === step.join()) : -1;
    busy = busy.filter((other, index) => index !== ended && !dead.has(other[0]!));
    if (event !== "enter") continue;
    const ours = busy.filter((other) => other[1] === queue);
    const counts = {
      [queue!]: ours.length,
      [`${queue} worker`]: ours.filter((other) => other[0] === pid).length,
      [`${queue} partition`]: ours.filter((other) => other[2] === partition).length,
    };
    for (const [key, count] of Object.entries(counts)) most[key] = Math.max(most[key] ?? 0, count);
  }
  return most;
}

onBothStores(
  "killed at random",
  (store) => {
    test("a transfer moves the money once", { timeout }, async () => {
      const kills = full ? 100 : 3;
      const tables = store.kind === "postgres" ? `${store.schema}.` : "perdure_";
      await store.query("create table perdure.accounts (id integer primary key, balance integer)");
      await store.query("create table perdure.ledger (payer integer, n integer)");
      await store.query("create table perdure.closed (at integer)");
      await store.query("insert into perdure.accounts values (0, 0), (1, 0), (2, 0), (3, 0)");

      const openBank = await bundle("bank", [tables], store.env);
      let betweenCommitAndEntry = 0;
      for (let kill = 0; kill < kills; kill++) {
        const bank = await openBank();
        await setTimeout(randomInt(25));
        await bank.kill();
        const unjournaled = await store.query(`
          select 1 from perdure.runs r where (select count(*) from perdure.notes where run_id = r.id) >
            (select count(*) from perdure.entries where run_id = r.id)`);
        if (unjournaled.length > 0) betweenCommitAndEntry++;
      }
      await openBank();
      await store.query("insert into perdure.closed values (1)");

      let total = 0;
      for (const payer of [0, 2]) {
        const moved = await getRun<number>(`payer-${payer}`).result();
        total += moved;
        const ledger = await store.query(`select n from perdure.ledger where payer = ${payer} order by n`);
        expect(ledger.map((row) => row.n)).toEqual(range(moved));
        const accounts = await store.query(`select balance from perdure.accounts order by id limit 2 offset ${payer}`);
        expect(accounts.map((row) => row.balance)).toEqual([0 - moved, moved]);
      }
      report(`${store.kind}: ${total} transfers, ${kills} kills, ${betweenCommitAndEntry} between commit and entry`);
    });

    test("three workers exceed no limit, and lose or double no run or message", { timeout }, async () => {
      const [count, kills] = full ? [1000, 20] : [60, 2];
      const log = join(store.folder, "steps.log");
      const hire = await bundle("shop", [log], store.env);
      await queues.define("mixed", { concurrency: 5, workerConcurrency: 2, partitionConcurrency: 2 });
      await queues.define("single", { partitionConcurrency: 3 });
      const workers = await Promise.all(range(3).map(hire));
      const collector = await start<number[]>("collector", [[]], { id: "collector" });

      const place = async (n: number) => {
        const [queue, partition] = n % 2 ? ["mixed", `tenant-${n % 5}`] : ["single", "all"];
        const run = await start("order", [n, queue, partition], { queue, partition });
        for (const message of ["first", "second"]) {
          await setTimeout(randomInt(200));
          await send(run.id, `${message} ${n}`);
        }
        return run.result();
      };
      const results: Promise<unknown>[] = [];
      for (let kill = 0; kill < kills; kill++) {
        for (let n = 0; n < count / kills; n++) results.push(place(results.length));
        await setTimeout(randomInt(400));
        const [victim] = workers.splice(randomInt(3), 1);
        // Noted first, so that a step that takes a freed slot is never counted together with the dead one.
        appendFileSync(log, `dead ${victim!.pid}\n`);
        await victim!.kill();
        workers.push(await hire());
      }

      expect(await Promise.all(results)).toEqual(range(count).map((n) => [`first ${n}`, `second ${n}`, undefined]));
      await send("collector", "end");
      expect((await collector.result()).sort((a, b) => a - b)).toEqual(range(count));
      const most = peaks(readFileSync(log, "utf8"));
      const limits = { mixed: 5, "mixed worker": 2, "mixed partition": 2, "single partition": 3 };
      for (const [key, limit] of Object.entries(limits)) expect(most[key], key).toBeLessThanOrEqual(limit);
      const recoveries = await store.query("select 1 from perdure.history where kind = 'recovered'");
      report(`${store.kind}: ${count} runs, ${kills} kills, ${recoveries.length} recoveries, ${JSON.stringify(most)}`);
    });
  },
  { worker: false },
);
