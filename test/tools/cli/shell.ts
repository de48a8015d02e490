import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, onTestFinished } from "vitest";
import { eventually } from "../../support/stores.js";

export const root = fileURLToPath(new URL("../../..", import.meta.url));

/** The built `perdure` command as a real process. It is killed when the test ends. */
export class Invocation {
  stdout = "";
  stderr = "";
  readonly child: ChildProcess;
  readonly exited: Promise<{ code: number | string; stdout: string; stderr: string }>;

  constructor(args: string[], cwd: string, env: Record<string, string>, input = "") {
    const bin = join(root, "dist/runtime/cli/bin.js");
    this.child = spawn(process.execPath, [bin, ...args], { cwd, env: { ...process.env, ...env } });
    this.child.stdin!.on("error", () => {}).end(input);
    this.child.stdout!.setEncoding("utf8").on("data", (text) => (this.stdout += text));
    this.child.stderr!.setEncoding("utf8").on("data", (text) => (this.stderr += text));
    this.exited = once(this.child, "close").then(([code, signal]) => {
      return { code: code ?? signal, stdout: this.stdout, stderr: this.stderr };
    });
    onTestFinished(async () => void (await this.kill("SIGKILL")));
  }

  says(pattern: string | RegExp) {
    return eventually(() => expect(this.stdout + this.stderr).toMatch(pattern));
  }

  kill(signal: NodeJS.Signals) {
    this.child.kill(signal);
    return this.exited;
  }
}

/** A user's folder, with perdure installed in it. */
export class Project {
  readonly folder = mkdtempSync(join(tmpdir(), "perdure-cli-"));

  constructor(private readonly env: Record<string, string> = {}) {
    onTestFinished(() => rmSync(this.folder, { recursive: true, force: true }));
    this.write("package.json", '{ "type": "module" }');
    mkdirSync(this.path("node_modules"));
    symlinkSync(root, this.path("node_modules/perdure"));
  }

  path(name: string) {
    return join(this.folder, name);
  }

  write(name: string, content: string | Buffer) {
    mkdirSync(dirname(this.path(name)), { recursive: true });
    writeFileSync(this.path(name), content);
  }

  spawn(...args: string[]) {
    return new Invocation(args, this.folder, this.env);
  }

  run(...args: string[]) {
    return this.spawn(...args).exited;
  }

  pipe(input: string, ...args: string[]) {
    return new Invocation(args, this.folder, this.env, input).exited;
  }

  /** What a command that must succeed prints. */
  async output(...args: string[]) {
    const { code, stdout, stderr } = await this.run(...args);
    expect(code, stderr).toBe(0);
    return stdout;
  }

  async json(...args: string[]) {
    return JSON.parse(await this.output(...args, "--json"));
  }

  /** The one line with which a command refuses. */
  async refusal(...args: string[]) {
    const { code, stdout, stderr } = await this.run(...args);
    expect({ code, stdout, stderr }).toEqual({ code: 2, stdout: "", stderr: expect.stringMatching(/^perdure: .+\n$/) });
    return stderr;
  }
}
