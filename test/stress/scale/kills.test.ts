import { randomInt } from "node:crypto";
import { appendFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { getRun, queues, type Run, send, start } from "perdure";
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
    const ended = event === "leave" ? busy.findIndex((other) => other.slice(0, 3).join() === step.join()) : -1;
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

/** The most of these times that fall in any one period. */
function densest(times: number[], period: number) {
  const sorted = times.toSorted((a, b) => a - b);
  return Math.max(...sorted.map((time, last) => last + 1 - sorted.findIndex((other) => other > time - period)));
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

    test.runIf(full)(
      "three workers keep the limits on steps, the order of keys and atMostOnce",
      { timeout },
      async () => {
        const [count, kills] = [1000, 50];
        const log = join(store.folder, "steps.log");
        const hire = await bundle("gateway", [log], store.env);
        const rates = { rateLimit: { limit: 12, per: 500 }, partitionRateLimit: { limit: 5, per: 500 } };
        await queues.define("api", { concurrency: 5, workerConcurrency: 3, partitionConcurrency: 2, ...rates });
        await queues.define("accounts", { partitionConcurrency: 1, exclusive: true });
        await queues.define("payments");
        const workers = await Promise.all(range(3).map(hire));

        const [payments, postings]: Run<string>[][] = [[], []];
        for (let kill = 0; kill < kills; kill++) {
          for (let n = payments.length; n < (count * (kill + 1)) / kills; n++) {
            const account = `account-${n % 7}`;
            payments.push(await start("payment", [`tenant-${n % 4}`, n], { queue: "payments" }));
            postings.push(await start("posting", [account, n, 1 + (n % 2)], { queue: "accounts", partition: account }));
          }
          await setTimeout(randomInt(3000));
          const [victim] = workers.splice(randomInt(3), 1);
          appendFileSync(log, `dead ${victim!.pid}\n`);
          await victim!.kill();
          workers.push(await hire());
        }
        const outcomes = await Promise.all(payments.map((run) => run.result()));
        await Promise.all(postings.map((run) => run.result()));

        const text = readFileSync(log, "utf8");
        const lines = (event: string) =>
          text.split("\n").flatMap((line) => (line.startsWith(event) ? [line.split(" ").slice(1)] : []));
        const wired = lines("wired").map(([n]) => Number(n));
        expect(wired).toEqual([...new Set(wired)]);
        const unexplained = outcomes.filter((one, n) => one !== "IN_DOUBT" && !(one === "sent" && wired.includes(n)));
        expect(unexplained).toEqual([]);
        for (const account of range(7).map((n) => `account-${n}`)) {
          const order = lines(`touched ${account}`).map(([, n]) => Number(n));
          expect(order, account).toEqual(order.toSorted((a, b) => a - b));
        }
        expect(new Set(lines("touched").map(([, n]) => n)).size).toBe(count);

        const starts = (tenant = "tenant") =>
          lines("enter").flatMap(([, , one, at]) => (one!.startsWith(tenant) ? Number(at) : []));
        const byTenant = range(4).map((n) => densest(starts(`tenant-${n}`), 500));
        const most = { ...peaks(text), rate: densest(starts(), 500), "partition rate": Math.max(...byTenant) };
        const limits = { api: 5, "api worker": 3, "api partition": 2, rate: 12, "partition rate": 5 };
        for (const [key, limit] of Object.entries(limits))
          expect(Reflect.get(most, key), key).toBeLessThanOrEqual(limit);
        const doubted = outcomes.filter((one) => one === "IN_DOUBT").length;
        report(
          `${store.kind}: ${starts().length} attempts, ${kills} kills, ${doubted} in doubt, ${JSON.stringify(most)}`,
        );
      },
    );
  },
  { worker: false },
);
