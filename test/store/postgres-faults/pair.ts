// A primary and a real streaming standby, behind one address that moves when the standby is promoted.
import { spawnSync } from "node:child_process";
import { chownSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as pause } from "node:timers/promises";
import pg from "pg";
import { startPostgres, type TestPostgres } from "../../support/postgres.js";
import { Proxy } from "./proxy.js";

/** Settings for a server that has a standby. */
export const REPLICATING = { wal_keep_size: "128MB", wal_retrieve_retry_interval: "100ms" };

async function connected<T>(url: string, work: (client: pg.Client) => Promise<T>) {
  const client = new pg.Client({ connectionString: url, application_name: "pair" }).on("error", () => {});
  try {
    await client.connect();
    return await work(client);
  } finally {
    await client.end();
  }
}

export async function ask(url: string, statement: string) {
  return connected(url, async (client) => (await client.query(statement)).rows);
}

/** Copies a running server, as `pg_basebackup` does. Files come and go meanwhile, which the log makes up for. */
function backUp(primary: TestPostgres, data: string, source: URL) {
  return connected(primary.url, async (client) => {
    await client.query("select pg_backup_start('standby', true)");
    spawnSync("cp", ["-a", primary.data, data]);
    const { rows } = await client.query("select labelfile from pg_backup_stop(false)");
    spawnSync("sh", ["-c", "rm -r pg_wal/0*"], { cwd: data });
    spawnSync("sh", ["-c", 'cp -a pg_wal/*.history "$0/pg_wal"', data], { cwd: primary.data });
    rmSync(join(data, "postmaster.pid"));
    const { uid, gid } = statSync(data);
    const files = {
      backup_label: rows[0].labelfile,
      "standby.signal": "",
      "postgresql.auto.conf": `primary_conninfo = 'host=${source.hostname} port=${source.port} user=postgres'\n`,
    };
    for (const [name, text] of Object.entries(files)) {
      writeFileSync(join(data, name), text);
      chownSync(join(data, name), uid, gid);
    }
  });
}

export class Pair {
  standby!: TestPostgres;
  private stream!: Proxy;

  private constructor(
    public primary: TestPostgres,
    private readonly address: Proxy,
    private readonly settings: object,
  ) {}

  /** The primary must have been started with `REPLICATING`, and with these settings. */
  static async of(primary: TestPostgres, settings: object = {}) {
    const pair = new Pair(primary, await Proxy.to(primary.url), settings);
    await pair.addStandby();
    return pair;
  }

  get url() {
    return this.address.url;
  }

  async addStandby() {
    this.stream = await Proxy.to(this.primary.url);
    const fill = (data: string) => backUp(this.primary, data, new URL(this.stream.url));
    this.standby = await startPostgres({ settings: { ...this.settings, ...REPLICATING }, fill });
    await this.caughtUp();
  }

  async caughtUp() {
    const [{ place }] = await ask(this.primary.url, "select pg_current_wal_flush_lsn() as place");
    const replayed = `select 1 where pg_last_wal_replay_lsn() >= '${place}'`;
    // A standby takes no connection until it is consistent.
    while ((await ask(this.standby.url, replayed).catch(() => [])).length === 0) await pause(20);
  }

  /** From now on the standby gets nothing. */
  lag() {
    this.stream.stall(true);
  }

  /** The address moves to the standby, which is still in recovery. */
  async moveAddress() {
    await this.primary.destroy();
    this.address.target = new URL(this.standby.url);
  }

  async failOver() {
    await this.primary.destroy();
    await this.stream.close();
    await ask(this.standby.url, "select pg_promote()");
    this.primary = this.standby;
    this.address.target = new URL(this.primary.url);
  }

  async close() {
    await Promise.all([this.primary.destroy(), this.standby.destroy(), this.address.close()]);
    await this.stream.close();
  }
}
