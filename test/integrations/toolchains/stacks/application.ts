// A user's application, with the packed package and a framework from the registry in it.
import { type ChildProcess, spawn } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import * as fs from "node:fs";
import { type AddressInfo, createConnection, createServer } from "node:net";
import { delimiter, dirname, join } from "node:path";
import { expect, onTestFinished, vi } from "vitest";
import { Project, root } from "../../../compiler/project.js";

type Files = Record<string, string | object>;

/** A folder that keeps what was installed, for work on these tests. perdure itself is then copied from dist/. */
const KEPT = process.env.TEST_INSTALLS;
const QUIET = { NEXT_TELEMETRY_DISABLED: "1", DENO_NO_UPDATE_CHECK: "1", DO_NOT_TRACK: "1", NO_COLOR: "1" };

const system = `${process.platform}-${process.arch}`;
/** Their makers' packages of other runtimes, which need no install script, and the folder of the program in each. */
export const runtimes = {
  node: { name: `node-${system.replace("darwin", "bin-darwin")}`, bin: "bin" },
  bun: { name: `@oven/bun-${system.replace("arm64", "aarch64")}`, bin: "bin" },
  deno: { name: `@deno/${system}${process.platform === "linux" ? "-glibc" : ""}`, bin: "." },
};

/** Frameworks are slow to start, above all beside other work. */
export function atLast<T>(check: () => T | Promise<T>) {
  return vi.waitFor(check, { timeout: 200_000, interval: 100 });
}

export class Application extends Project {
  private kept: string | undefined;

  async install(packages: string[]) {
    this.kept = KEPT && join(KEPT, createHash("sha256").update(packages.join()).digest("hex").slice(0, 12));
    if (this.kept && fs.existsSync(this.kept)) {
      fs.renameSync(this.kept, this.path("node_modules"));
      for (const name of ["dist", "package.json"]) {
        fs.rmSync(this.path(`node_modules/perdure/${name}`), { recursive: true });
        fs.cpSync(join(root, name), this.path(`node_modules/perdure/${name}`), { recursive: true });
      }
      return;
    }
    const packed = await this.succeed(`npm pack --silent ${KEPT ? "--ignore-scripts" : ""} "${root}"`);
    const tarball = packed.trim().split("\n").at(-1)!;
    await this.succeed(`npm install --ignore-scripts --no-audit --no-fund ./${tarball} ${packages.join(" ")}`);
  }

  /** Leaves only what is installed, and these files. */
  reset(files: Files) {
    for (const name of fs.readdirSync(this.folder)) {
      if (name !== "node_modules") fs.rmSync(this.path(name), { recursive: true, force: true });
    }
    return this.write({ "package.json": { name: "shop", type: "module" }, "effects.txt": "", ...files });
  }

  read(name: string) {
    return fs.readFileSync(this.path(name), "utf8");
  }

  edit(name: string, change: (text: string) => string) {
    this.write({ [name]: change(this.read(name)) });
  }

  /** What the steps have done. */
  get effects() {
    return this.read("effects.txt").split("\n").slice(0, -1);
  }

  /** Starts a command line as an npm script would. */
  start(command: string, env: Record<string, string> = {}) {
    const folders = [...Object.values(runtimes).map(({ name, bin }) => join(name, bin)), ".bin"];
    const PATH = [...folders.map((folder) => this.path(`node_modules/${folder}`)), dirname(process.execPath)];
    // The test runner's own variables would change how a framework behaves.
    const inherited = Object.entries(process.env).filter(([name]) => !/^(VITEST|NODE_ENV|TEST$|PERDURE_)/.test(name));
    return new Command(command, this.folder, {
      ...{ ...Object.fromEntries(inherited), ...QUIET, EFFECTS: this.path("effects.txt") },
      ...{ PATH: [...PATH, process.env.PATH].join(delimiter), ...env },
    });
  }

  /** All that a command prints. */
  async succeed(command: string, env?: Record<string, string>) {
    const started = this.start(command, env);
    expect(await started.exited, started.output).toBe(0);
    return started.output;
  }

  /** Starts a server on the port that `$PORT` names, and waits until that is open. It ends with the test. */
  async serve(command: string, env: Record<string, string> = {}) {
    const port = Number(env.PORT ?? (await freePort()));
    const server = this.start(command, { PORT: `${port}`, HOST: "127.0.0.1", HOSTNAME: "127.0.0.1", ...env });
    onTestFinished(({ task }) => {
      if (task.result?.state === "fail") console.log(server.output);
      return server.kill();
    });
    const url = `http://127.0.0.1:${port}`;
    await atLast(() => server.hasEnded || connect(port));
    expect(server.hasEnded, server.output).toBe(false);
    const get = async (path: string) => (await fetch(url + path)).text();
    return Object.assign(server, { url, get });
  }

  override remove() {
    if (this.kept && fs.existsSync(this.path("node_modules/perdure"))) {
      fs.mkdirSync(KEPT!, { recursive: true });
      fs.renameSync(this.path("node_modules"), this.kept);
    }
    super.remove();
  }
}

/** A shell command, with all the processes that it starts. */
export class Command {
  output = "";
  hasEnded = false;
  readonly exited: Promise<number | string>;
  private readonly child: ChildProcess;

  constructor(command: string, cwd: string, env: NodeJS.ProcessEnv) {
    this.child = spawn("sh", ["-ec", command], { cwd, env, detached: true, stdio: ["pipe", "pipe", "pipe"] });
    for (const stream of [this.child.stdout!, this.child.stderr!]) {
      stream.setEncoding("utf8").on("data", (text) => (this.output += text));
    }
    this.exited = once(this.child, "close").then(([code, signal]) => ((this.hasEnded = true), code ?? signal));
  }

  says(pattern: string | RegExp) {
    return atLast(() => this.hasEnded || expect(this.output).toMatch(pattern)).then(() =>
      expect(this.output).toMatch(pattern),
    );
  }

  async kill(signal: NodeJS.Signals = "SIGKILL") {
    try {
      if (!this.hasEnded) process.kill(-this.child.pid!, signal);
    } catch {
      // It has only just ended.
    }
    await this.exited;
  }
}

async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

async function connect(port: number) {
  const socket = createConnection(port, "127.0.0.1");
  await once(socket, "connect");
  socket.destroy();
}
