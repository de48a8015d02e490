import { type ChildProcess, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { delimiter, join } from "node:path";

/** Debian puts it in /usr/sbin, which is not on every user's path. */
const env = { PATH: `${process.env.PATH}${delimiter}/usr/sbin` };

export function requirePgBouncer() {
  if (spawnSync("pgbouncer", ["--version"], { env }).status === 0) return;
  throw new Error("pgbouncer is not installed. Install it (`apt-get install pgbouncer`), or choose another --store.");
}

/** A PgBouncer in transaction mode, on loopback, with fewer server connections than it has clients. */
export class PgBouncer {
  private process: ChildProcess | undefined;

  private constructor(
    readonly url: string,
    private readonly config: string,
  ) {}

  static async before(postgres: string, folder: string) {
    const url = new URL(postgres);
    const probe = createServer().listen(0, "127.0.0.1");
    await once(probe, "listening");
    const { port } = probe.address() as AddressInfo;
    await once(probe.close(), "close");
    const settings = [
      "[databases]",
      `postgres = host=${url.hostname} port=${url.port} user=${url.username}`,
      "[pgbouncer]",
      "listen_addr = 127.0.0.1",
      `listen_port = ${port}`,
      "unix_socket_dir =",
      "auth_type = any",
      "pool_mode = transaction",
      "default_pool_size = 30",
      "max_client_conn = 500",
      "server_login_retry = 0.2",
      "log_connections = 0",
      "log_disconnections = 0",
    ];
    const config = join(folder, "pgbouncer.ini");
    writeFileSync(config, `${settings.join("\n")}\n`);
    url.port = String(port);
    const bouncer = new PgBouncer(url.href, config);
    await bouncer.start();
    return bouncer;
  }

  start() {
    // It refuses to run as root.
    const user = process.getuid?.() === 0 ? ["-u", "nobody"] : [];
    const child = spawn("pgbouncer", [...user, this.config], { env, stdio: ["ignore", "ignore", "pipe"] });
    this.process = child;
    return new Promise<void>((resolve, reject) => {
      let log = "";
      child.stderr.on("data", (text) => (log = (log + text).slice(-4000)).includes("process up") && resolve());
      child.on("exit", () => reject(new Error(`PgBouncer did not start:\n${log}`)));
    });
  }

  async kill() {
    if (this.process?.kill("SIGKILL")) await once(this.process, "exit");
  }
}
