import { type ChildProcess, fork, spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { cpSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { LaunchOptions } from "perdure";
import pg from "pg";
import { expect, inject, onTestFinished } from "vitest";
import { sharedPostgres } from "../../support/shared-postgres.js";
import { eventually } from "../../support/stores.js";
import type { Build } from "./build.js";

export const STORES = ["sqlite", "postgres"] as const;

/** Something that a step did. */
export interface Effect {
  run: string;
  what: string;
  step: string;
  key: string;
  value?: unknown;
}

/** A database that nothing has opened, so that whichever release comes first makes it. Or a copy of one that is not in use. */
export async function newDatabase(kind: (typeof STORES)[number], original?: string) {
  if (kind === "sqlite") {
    const folder = mkdtempSync(join(tmpdir(), "perdure-released-"));
    onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
    if (original) cpSync(join(original, ".."), folder, { recursive: true });
    return join(folder, "perdure.db");
  }
  const server = await sharedPostgres();
  const administer = async (statement: string) => {
    const client = new pg.Client(server);
    await client.connect();
    await client.query(statement).finally(() => client.end());
  };
  const name = `released_${randomBytes(6).toString("hex")}`;
  await administer(`create database ${name} ${original ? `template ${new URL(original).pathname.slice(1)}` : ""}`);
  onTestFinished(() => administer(`drop database ${name} with (force)`));
  return Object.assign(new URL(server), { pathname: name }).href;
}

/** A process of the application in `fixtures/`. It is killed when the test ends. */
export class App {
  readonly effects: Effect[] = [];
  /** What perdure has logged as warnings and errors. */
  readonly logs: string[] = [];
  private readonly child: ChildProcess;
  private readonly exited: Promise<unknown>;
  private readonly replies = new Map<number, { resolve(value: unknown): void; reject(error: Error): void }>();

  /** With `stuck`, its steps stop at the places where the runs are to be stored. */
  static async launch(
    build: Build,
    database: string,
    { stuck = false, ...options }: LaunchOptions & { stuck?: boolean } = {},
  ) {
    const app = new App(build, stuck);
    await app.call("launch", { database, suspendAfter: 50, ...options });
    return app;
  }

  private constructor(build: Build, stuck: boolean) {
    const env = { ...process.env, STUCK: stuck ? "yes" : "" };
    this.child = fork("dist/main.js", { cwd: inject("folders")[build], env, execArgv: [] });
    this.exited = once(this.child, "exit");
    this.child.on("message", ({ effect, log, id, value, error }: Record<string, never>) => {
      if (effect) this.effects.push(effect);
      else if (log) this.logs.push(log);
      else if (error) this.replies.get(id)!.reject(new Error(error));
      else this.replies.get(id)!.resolve(value);
    });
    onTestFinished(() => this.kill());
  }

  /** Calls one of the commands of `fixtures/main.ts`. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any
  call(name: string, ...args: unknown[]): Promise<any> {
    const id = this.replies.size;
    const reply = new Promise((resolve, reject) => this.replies.set(id, { resolve, reject }));
    this.child.send({ id, name, args });
    return Promise.race([reply, this.exited.then(() => Promise.reject(new Error(`The process ended in ${name}.`)))]);
  }

  /** Waits until the run's description has these fields, and gives it. */
  until(id: string, fields: object) {
    return eventually(async () => {
      const run = await this.call("get", id);
      expect(run, `${id}: ${run?.error ?? ""}`).toMatchObject(fields);
      return run;
    });
  }

  did(run: string, what: string) {
    return eventually(() => expect(this.effects).toContainEqual(expect.objectContaining({ run, what })));
  }

  async kill() {
    this.child.kill("SIGKILL");
    await this.exited;
  }
}

export function check(build: Build, database: string) {
  const args = ["node_modules/perdure/dist/runtime/cli/bin.js", "check", "dist/workflows.js", "--database", database];
  const { status, stdout, stderr } = spawnSync(process.execPath, args, {
    cwd: inject("folders")[build],
    encoding: "utf8",
  });
  return { status, output: stdout + stderr };
}
