// A store, its workers and the network between them: all that faults are aimed at.
import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import { chmodSync, mkdtempSync, openSync, rmSync, symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import perdure from "perdure/esbuild";
import { Pair, REPLICATING } from "../../store/postgres-faults/pair.js";
import { Proxy } from "../../store/postgres-faults/proxy.js";
import { startPostgres, type TestPostgres } from "../../support/postgres.js";
import { Disk } from "./disk.js";
import { PgBouncer } from "./pgbouncer.js";

export const STORES = ["sqlite", "postgres", "pgbouncer", "standby", "unflushed"] as const;
export type StoreKind = (typeof STORES)[number];
/** These lose commits: one fails over to a standby that lags, and one crashes with synchronous_commit off. */
export const FORGETFUL: readonly StoreKind[] = ["standby", "unflushed"];

const WORKERS = 3;
/** Frequent checkpoints keep recovery from a crash short. */
const POSTGRES = { max_connections: 200, max_wal_size: "64MB", min_wal_size: "32MB", deadlock_timeout: "200ms" };

/** The server makes its folder in the temporary directory. */
async function startPostgresIn(folder: string, store: StoreKind) {
  const usual = tmpdir();
  process.env.TMPDIR = folder;
  try {
    const own = { standby: REPLICATING, unflushed: { synchronous_commit: "off" } }[store as string];
    return await startPostgres({ settings: { ...POSTGRES, ...own } });
  } finally {
    process.env.TMPDIR = usual;
  }
}

/** Workers are started hundreds of times, and one compiled file starts several times sooner than the loader. */
async function bundleWorker(outfile: string) {
  const path = (relative: string) => fileURLToPath(new URL(relative, import.meta.url));
  symlinkSync(path("../../../node_modules"), join(dirname(outfile), "node_modules"));
  await build({
    entryPoints: [path("worker.ts")],
    outfile,
    bundle: true,
    platform: "node",
    format: "esm",
    packages: "external",
    alias: {
      perdure: path("../../../dist/runtime/index.js"),
      "perdure/compiled": path("../../../dist/runtime/compiled.js"),
    },
    plugins: [perdure()],
  });
}

export class Worker {
  child: ChildProcess | undefined;
  private ending = false;

  constructor(
    private readonly cluster: Cluster,
    readonly proxy: Proxy | undefined,
  ) {}

  /** Resolves once it has launched, or has died. */
  async start() {
    const { program, effectsLog, sabotage, database, log, deaths } = this.cluster;
    if (this.cluster.closed) return;
    this.ending = false;
    const child = fork(program, [effectsLog, sabotage ?? ""], {
      execArgv: [],
      env: { ...process.env, PERDURE_DATABASE_URL: this.proxy?.url ?? database, PERDURE_SCHEMA: "perdure" },
      stdio: ["ignore", log, log, "ipc"],
    });
    this.child = child;
    child.on("exit", (code, signal) => this.ending || deaths.push(`a worker ended by itself with ${code ?? signal}`));
    await Promise.race([once(child, "message"), once(child, "exit")]);
  }

  async end(signal: "SIGKILL" | "SIGTERM") {
    this.ending = true;
    if (this.child?.kill(signal)) await once(this.child, "exit");
  }
}

export class Cluster {
  readonly folder = mkdtempSync(join(tmpdir(), "perdure-chaos-"));
  readonly program = join(this.folder, "worker.mjs");
  readonly effectsLog = join(this.folder, "effects.log");
  readonly workersLog = join(this.folder, "workers.log");
  readonly log = openSync(this.workersLog, "a");
  readonly workers: Worker[] = [];
  /** Workers that ended though no fault ended them. */
  readonly deaths: string[] = [];
  /** The store, with nothing in between. */
  database = "";
  /** The way to the store of the client that starts runs. */
  clientProxy: Proxy | undefined;
  disk: Disk | undefined;
  postgres: TestPostgres | undefined;
  bouncer: PgBouncer | undefined;
  pair: Pair | undefined;
  closed = false;

  constructor(readonly sabotage?: string) {}

  async open(store: StoreKind, ownDisk: boolean) {
    process.on("exit", this.discard);
    // Postgres may run as another user.
    chmodSync(this.folder, 0o755);
    await bundleWorker(this.program);
    if (ownDisk) this.disk = new Disk(join(this.folder, "disk"));
    this.database = join(this.disk?.path ?? this.folder, "bank.db");
    if (store !== "sqlite") {
      this.postgres = await startPostgresIn(this.disk?.path ?? tmpdir(), store);
      this.database = this.postgres.url;
    }
    if (store === "standby") {
      this.pair = await Pair.of(this.postgres!, POSTGRES);
      this.database = this.pair.url;
    }
    if (store === "pgbouncer") this.bouncer = await PgBouncer.before(this.database, this.folder);
    const proxy = () => this.postgres && Proxy.to(this.bouncer?.url ?? this.database);
    this.clientProxy = await proxy();
    while (this.workers.length < WORKERS) this.workers.push(new Worker(this, await proxy()));
  }

  async stopWorkers() {
    this.closed = true;
    await Promise.all(this.workers.map((worker) => worker.end("SIGKILL")));
  }

  async close() {
    await this.stopWorkers();
    for (const proxy of [this.clientProxy, ...this.workers.map((worker) => worker.proxy)]) await proxy?.close();
    await this.bouncer?.kill();
    await this.pair?.close();
    await this.postgres?.destroy();
    process.off("exit", this.discard);
    this.discard();
  }

  /** All of the cleaning up that can be done as the process exits. */
  private readonly discard = () => {
    for (const worker of this.workers) void worker.end("SIGKILL");
    void this.bouncer?.kill();
    void this.postgres?.stop("immediate");
    this.disk?.remove();
    rmSync(this.folder, { recursive: true, force: true });
  };
}
