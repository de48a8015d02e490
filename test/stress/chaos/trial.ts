// One chaos run on one store: set up, place orders while faults fall, let the runs end, and call the checker.
import { execFile } from "node:child_process";
import { appendFileSync, readFileSync } from "node:fs";
import { setTimeout as pause } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { launch, queues, send, shutdown, start } from "perdure";
import { Cluster, FORGETFUL, type StoreKind } from "./cluster.js";
import { openBooks } from "./evidence.js";
import { asAdministrator } from "./faults.js";
import { Injector } from "./injector.js";
import { ACCOUNTS, messagesOf, OPENING_BALANCE, type Order, ordersFor, QUEUE } from "./orders.js";
import type { Verdict } from "./rules.js";

export interface Plan {
  store: StoreKind;
  runs: number;
  faults: number;
  seed: number;
  /** When to stop waiting, as a time. Whatever has not ended by then is lost. */
  deadline: number;
  without: string[];
  sabotage?: string;
}

/** The most orders that are open at once. */
const WINDOW = 400;
/** With nothing broken, this long without a run ending means that none will. */
const QUIET = { sabotaged: 8000, sound: 60_000 };

async function openBank(database: string) {
  const { query, close } = await openBooks(database);
  const accounts = Array.from({ length: ACCOUNTS }, (_, id) => `(${id}, ${OPENING_BALANCE})`);
  await query("create table accounts (id integer primary key, balance integer not null)");
  await query(`insert into accounts values ${accounts.join(", ")}`);
  // No key: a posting that is made twice must show, not be refused.
  await query("create table ledger (run text, leg text, account integer, amount integer, token text)");
  // As change capture does. Postgres then deletes and updates only in tables that have a key or a replica identity.
  if (database.startsWith("postgres:")) await query("create publication capture for all tables");
  await close();
}

/** A customer repeats a request that an outage has refused. */
async function insist<T>(request: () => Promise<T>): Promise<T> {
  for (;;) {
    try {
      return await request();
    } catch (error) {
      if (error.code !== "STORE_UNAVAILABLE") throw error;
    }
  }
}

async function submit(order: Order) {
  const line = order.kind === "queued" ? { queue: QUEUE, partition: `branch-${order.from % 7}` } : {};
  const run = await insist(() => start("transfer", [order], { id: order.id, ...line }));
  const [, confirmation] = messagesOf(order);
  if (confirmation) await insist(() => send(order.id, confirmation, { idempotencyKey: "confirmation" }));
  return run;
}

/** A store that forgets may lose the start or the confirmation, so there the customer repeats both until the run ends. */
async function place(order: Order, forgetful: boolean) {
  if (!forgetful) return void (await (await submit(order)).result());
  for (let result: Promise<unknown> | undefined; ;) {
    try {
      const run = await submit(order);
      if (await Promise.race([(result ??= run.result()), pause(3000, false, { ref: false })])) return;
    } catch (error) {
      if (error.code !== "NOT_FOUND" || !error.message.includes(`"${order.id}"`)) throw error;
      result = undefined;
    }
  }
}

/** Orders and faults keep pace with each other, so that every fault falls on runs in flight. */
async function drive(plan: Plan, injector: Injector, problems: string[]) {
  const orders = ordersFor(plan.seed, plan.runs);
  let [placed, open, movedAt, reportedAt, over] = [0, 0, Date.now(), Date.now(), false];
  const quiet = plan.sabotage ? QUIET.sabotaged : QUIET.sound;
  // The last faults begin while there are still orders to place.
  const due = () => Math.min(plan.faults, Math.floor((plan.faults * placed) / (orders.length * 0.9)));
  while ((placed < orders.length || open > 0) && Date.now() < Math.min(plan.deadline, movedAt + quiet)) {
    if (open > 0 && injector.count < due()) {
      await Promise.race([injector.next(), pause(Math.max(0, plan.deadline - Date.now()), 0, { ref: false })]);
      await pause(5);
    } else if (placed < orders.length && open < Math.min(WINDOW, orders.length / 4)) {
      const order = orders[placed++];
      open++;
      place(order, FORGETFUL.includes(plan.store))
        .catch((error) => over || problems.push(`${order.id}: ${error.message}`))
        .finally(() => (open--, (movedAt = Date.now())));
    } else {
      await pause(10);
    }
    if (Date.now() - reportedAt < 30_000) continue;
    reportedAt = Date.now();
    console.log(`  … ${placed - open} of ${orders.length} orders done, ${injector.count} faults`);
  }
  over = true;
}

async function check({ database, effectsLog }: Cluster, { seed, runs, store }: Plan): Promise<Verdict> {
  const checker = fileURLToPath(new URL("check.ts", import.meta.url));
  const args = ["--import", "perdure/register", checker, database, effectsLog, String(seed), String(runs), store];
  return JSON.parse((await promisify(execFile)(process.execPath, args, { maxBuffer: 2 ** 28 })).stdout);
}

export async function trial(plan: Plan) {
  const cluster = new Cluster(plan.sabotage);
  const problems: string[] = [];
  try {
    await cluster.open(plan.store, !plan.without.includes("full-disk"));
    const injector = new Injector(cluster, plan);
    await openBank(cluster.database);
    const log = (message: string) => appendFileSync(cluster.log, `client: ${message}\n`);
    const logger = { debug() {}, info() {}, warn: log, error: log };
    await launch({ database: cluster.clientProxy?.url ?? cluster.database, schema: "perdure", worker: false, logger });
    await queues.define(QUEUE, { concurrency: 40, partitionConcurrency: 10 });
    await Promise.all(cluster.workers.map((worker) => worker.start()));
    // No fault may take back the set-up.
    if (FORGETFUL.includes(plan.store)) await asAdministrator(cluster.database, "checkpoint");
    await cluster.pair?.caughtUp();

    await drive(plan, injector, problems);
    await Promise.race([injector.mended(), pause(30_000, 0, { ref: false })]);
    if (FORGETFUL.includes(plan.store)) {
      // The last faults may have taken back the end of a run whose customer had gone.
      const again = ordersFor(plan.seed, plan.runs).map((order) =>
        place(order, true).catch((error) => problems.push(`${order.id}: ${error.message}`)),
      );
      await Promise.race([Promise.all(again), pause(QUIET.sound, 0, { ref: false })]);
    }
    await shutdown();
    await cluster.stopWorkers();

    const { violations, figures } = await check(cluster, plan);
    violations["no fault ends a worker"] = cluster.deaths;
    violations["no caller sees an error"] = problems;
    const workersLog = readFileSync(cluster.workersLog, "utf8");
    const takeovers = workersLog.split("was taken for dead").length - 1;
    const startsOver = workersLog.split("may have lost its last commits").length - 1;
    return { violations, figures: { ...figures, takeovers, startsOver }, landed: injector.landed, workersLog };
  } finally {
    await shutdown();
    await cluster.close();
  }
}
