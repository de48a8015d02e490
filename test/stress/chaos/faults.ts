// Each fault breaks something, and mends it again. It resolves to false if it found nothing to break, and is not counted.
import { setTimeout as pause } from "node:timers/promises";
import pg from "pg";
import type { Proxy } from "../../store/postgres-faults/proxy.js";
import { type Cluster, type StoreKind, STORES, type Worker } from "./cluster.js";

export interface Scene {
  cluster: Cluster;
  worker: Worker;
  /** The worker's, or now and then the client's. */
  proxy: Proxy;
  between(least: number, most: number): number;
}

export interface Fault {
  stores: readonly StoreKind[];
  weight: number;
  /** What it has to itself while it lasts. Faults that hold nothing overlap with all others. */
  holds?: "worker" | "proxy" | "store";
  inject(scene: Scene): Promise<boolean>;
}

const NETWORKED = STORES.filter((store) => store !== "sqlite");
/** Those with one server, whose disk and process a fault can aim at. */
const SINGLE = STORES.filter((store) => store !== "standby");
/** The kinds of commit: entries, a user's transaction, a claim, a message, a suspension and a new run. */
const COMMITS = [
  /consult#\d/,
  /insert into ledger/,
  /set status = 'running'/,
  /into perdure.messages|send_one/,
  /'suspended'/,
  /"seed"|create_one/,
];

async function restart(worker: Worker, signal: "SIGKILL" | "SIGTERM") {
  await worker.end(signal);
  await worker.start();
  return true;
}

async function crash({ cluster: { postgres }, between }: Scene) {
  await postgres!.stop("immediate");
  await pause(between(0, 500));
  await postgres!.start();
  return true;
}

export async function asAdministrator(url: string, statement: string) {
  const client = new pg.Client({ connectionString: url, connectionTimeoutMillis: 2000 }).on("error", () => {});
  try {
    await client.connect();
    return (await client.query(statement)).rowCount;
  } catch {
    // Another fault has the server down.
    return 0;
  } finally {
    await client.end();
  }
}

export const faults: Record<string, Fault> = {
  kill: { stores: STORES, weight: 5, holds: "worker", inject: ({ worker }) => restart(worker, "SIGKILL") },

  shutdown: { stores: STORES, weight: 1, holds: "worker", inject: ({ worker }) => restart(worker, "SIGTERM") },

  // A worker is taken for dead after about 1.7 seconds, so this falls on both sides of that.
  freeze: {
    stores: STORES,
    weight: 4,
    holds: "worker",
    async inject({ worker: { child }, between }) {
      child!.kill("SIGSTOP");
      await pause(between(500, 3000));
      return child!.kill("SIGCONT");
    },
  },

  "full-disk": {
    stores: SINGLE,
    weight: 1,
    holds: "store",
    async inject({ cluster: { disk, postgres }, between }) {
      if (!disk!.fill()) return false;
      let filled = false;
      for (const until = Date.now() + between(300, 1200); Date.now() < until; await pause(20)) filled ||= disk!.full;
      disk!.free();
      // Postgres stops if it can't write its log, and may be on its way out even now.
      await pause(300);
      await postgres?.start();
      return filled;
    },
  },

  "crash-postgres": { stores: ["postgres", "pgbouncer"], weight: 1, holds: "store", inject: crash },

  "crash-unflushed": { stores: ["unflushed"], weight: 12, holds: "store", inject: crash },

  failover: {
    stores: ["standby"],
    weight: 12,
    holds: "store",
    async inject({ cluster: { pair }, between }) {
      pair!.lag();
      await pause(between(50, 900));
      await pair!.failOver();
      await pair!.addStandby();
      return true;
    },
  },

  "kill-pooler": {
    stores: ["pgbouncer"],
    weight: 1,
    holds: "store",
    async inject({ cluster: { bouncer } }) {
      await bouncer!.kill();
      await bouncer!.start();
      return true;
    },
  },

  "terminate-backends": {
    stores: NETWORKED,
    weight: 4,
    async inject({ cluster, between }) {
      const busiest = `
        select pid from pg_stat_activity where backend_type = 'client backend' and pid <> pg_backend_pid()
          and application_name <> 'pair'
        order by state = 'idle', random() limit ${between(1, 8)}`;
      return Boolean(
        await asAdministrator(cluster.database, `select pg_terminate_backend(pid) from (${busiest}) chosen`),
      );
    },
  },

  cut: {
    stores: NETWORKED,
    weight: 4,
    holds: "proxy",
    async inject({ proxy, between }) {
      if (proxy.links.size === 0) return false;
      proxy.refusing = true;
      proxy.cut();
      await pause(between(0, 1) * between(0, 2500));
      proxy.refusing = false;
      return true;
    },
  },

  stall: {
    stores: NETWORKED,
    weight: 2,
    holds: "proxy",
    async inject({ proxy, between }) {
      if (proxy.links.size === 0) return false;
      proxy.stall(true);
      await pause(between(200, 2500));
      proxy.stall(false);
      return true;
    },
  },

  "half-open": {
    stores: NETWORKED,
    weight: 2,
    async inject({ proxy, between }) {
      const links = [...proxy.links].filter((link) => link.said !== "" && !link.silent);
      for (const link of links) link.halfOpen();
      await pause(links.length > 0 ? between(200, 2000) : 0);
      for (const link of links) link.cut();
      return links.length > 0;
    },
  },

  "lost-reply": {
    stores: NETWORKED,
    weight: 12,
    inject: ({ proxy, between }) => proxy.loseReply(COMMITS[between(0, COMMITS.length - 1)], AbortSignal.timeout(1500)),
  },
};
