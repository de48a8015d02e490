import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { onTestFinished } from "vitest";
import { eventually, programs } from "./stores.js";

const root = fileURLToPath(new URL("../..", import.meta.url));

/** A real process on the built package, with its TypeScript compiled by the loader. It is killed when the test ends. */
export class Program {
  stdout = "";
  stderr = "";
  readonly child: ChildProcess;
  /** The exit code, or the signal that ended it. */
  readonly exited: Promise<number | string>;

  constructor(file: URL | string, args: string[] = [], env: Record<string, string> = {}, cwd = root) {
    const path = file instanceof URL ? fileURLToPath(file) : file;
    // Loading the runtime before the loader's hooks are in its way halves the cost of a start.
    const preloads = ["--import", "perdure/compiled", "--import", "perdure/register"];
    this.child = spawn(process.execPath, [...preloads, path, ...args], {
      cwd,
      env: { ...process.env, ...env },
    });
    this.child.stdout!.setEncoding("utf8").on("data", (text) => (this.stdout += text));
    this.child.stderr!.setEncoding("utf8").on("data", (text) => (this.stderr += text));
    this.exited = once(this.child, "close").then(([code, signal]) => code ?? signal);
    programs.set(this, env.PERDURE_DATABASE_URL);
    this.child.once("close", () => programs.delete(this));
    onTestFinished(async () => void (await this.kill()));
  }

  get lines() {
    return this.stdout.split("\n").slice(0, -1);
  }

  /** Waits for a line of standard output, and gives it. */
  line(pattern: string | RegExp) {
    return eventually(() => {
      const line = this.lines.find((text) => (typeof pattern === "string" ? text === pattern : pattern.test(text)));
      if (line === undefined) throw new Error(`No line ${pattern} in:\n${this.stdout}\n${this.stderr}`);
      return line;
    });
  }

  kill(signal: NodeJS.Signals = "SIGKILL") {
    this.child.kill(signal);
    return this.exited;
  }
}
