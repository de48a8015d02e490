// A real, throw-away Postgres on a free loopback port, from the programs that are installed on this machine.
import { type ChildProcess, execFile, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { findPostgres } from "./postgres-programs.js";

export interface TestPostgres {
  url: string;
  /** Its data folder. */
  data: string;
  /** "immediate" is a crash: the next start recovers from the write-ahead log. */
  stop(mode?: "fast" | "immediate"): Promise<void>;
  /** Starts it again, with the same data and port. */
  start(): Promise<void>;
  /** Stops it and deletes its files. This also happens when the process exits. */
  destroy(): Promise<void>;
}

type Settings = Record<string, string | number | boolean>;

/** Postgres refuses to run as root, so root runs it as `nobody`. */
const NOBODY = 65534;
const account = process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : undefined;
const env = { PATH: process.env.PATH, LC_ALL: "C" };

interface Options {
  settings?: Settings;
  /** Fills the data folder, in place of `initdb`. */
  fill?: (data: string) => Promise<void>;
}

export async function startPostgres({ settings = {}, fill }: Options = {}): Promise<TestPostgres> {
  const home = fs.mkdtempSync(join(reachableTmpdir(), "perdure-postgres-"));
  const data = join(home, "data");
  let server: ChildProcess | undefined;
  let port = 0;
  let bin = "";

  const removeFiles = () => fs.rmSync(home, { recursive: true, force: true, maxRetries: 5 });
  const onExit = () => {
    server?.kill("SIGQUIT");
    removeFiles();
  };
  const isRunning = () => server?.pid !== undefined && server.exitCode === null && server.signalCode === null;

  async function start() {
    if (isRunning()) return;
    const all = { listen_addresses: "127.0.0.1", unix_socket_directories: "", ...settings, port };
    const flags = Object.entries(all).flatMap(([name, value]) => ["-c", `${name}=${value}`]);
    const log = fs.openSync(join(home, "log"), "w");
    server = spawn(join(bin, "postgres"), ["-D", data, ...flags], {
      ...account,
      cwd: home,
      env,
      stdio: ["ignore", log, log],
    });
    fs.closeSync(log);
    await once(server, "spawn");
    // A script that forgets the server still ends.
    server.unref();
    while (!isReady(data, server.pid!)) {
      if (!isRunning()) throw new Error(`Postgres did not start:\n${fs.readFileSync(join(home, "log"), "utf8")}`);
      await new Promise((resolve) => setTimeout(resolve, 10));
    }
  }

  async function stop(mode: "fast" | "immediate" = "fast") {
    if (!server || !isRunning()) return;
    server.ref();
    const exited = once(server, "exit");
    server.kill(mode === "fast" ? "SIGINT" : "SIGQUIT");
    await exited;
  }

  async function destroy() {
    await stop("immediate");
    process.off("exit", onExit);
    removeFiles();
  }

  process.on("exit", onExit);
  try {
    if (account) fs.chownSync(home, account.uid, account.gid);
    bin = runnablePrograms(home);
    const flags = ["-D", data, "-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"];
    await (fill ? fill(data) : promisify(execFile)(join(bin, "initdb"), flags, { ...account, cwd: home, env }));
    for (let attempt = 1; !isRunning(); attempt++) {
      port = await freePort();
      // Another process may take the port before Postgres does.
      await start().catch((error: Error) => {
        if (attempt === 5 || !error.message.includes("could not bind")) throw error;
      });
    }
  } catch (error) {
    await destroy();
    throw error;
  }
  return { url: `postgres://postgres@127.0.0.1:${port}/postgres`, data, start, stop, destroy };
}

/** The first line of this file is the server's process id, and the eighth its status. */
function isReady(data: string, pid: number): boolean {
  try {
    const lines = fs.readFileSync(join(data, "postmaster.pid"), "utf8").split("\n");
    return lines[0] === String(pid) && /^(ready|standby)/.test(lines[7] ?? "");
  } catch {
    return false;
  }
}

async function freePort(): Promise<number> {
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), "close");
  return port;
}

function reachableTmpdir(): string {
  return !account || spawnSync("test", ["-x", tmpdir()], account).status === 0 ? tmpdir() : "/tmp";
}

function runnablePrograms(home: string): string {
  const bin = findPostgres();
  const { status, error, stderr } = spawnSync(join(bin, "postgres"), ["--version"], { ...account, cwd: home, env });
  if (status === 0) return bin;
  throw new Error(
    `The Postgres in ${bin} can't be run${account ? " by the user nobody, and it refuses to run as root" : ""}. ` +
      `Set TEST_POSTGRES_BIN to one that can.\n${error?.message ?? stderr}`,
  );
}
