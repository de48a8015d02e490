// What every benchmark needs: a durable Postgres, fresh databases in it, and processes that report JSON.
import { execFile } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { type AddressInfo, connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import pg from "pg";
import { startPostgres } from "../support/postgres.js";
import { quantile } from "./workloads.js";

export const here = (path: string) => fileURLToPath(new URL(path, import.meta.url));
export const run = promisify(execFile);
export const scratch = mkdtempSync(join(tmpdir(), "perdure-bench-"));
process.on("exit", () => rmSync(scratch, { recursive: true, force: true }));

const server = await startPostgres({ settings: { fsync: "on", synchronous_commit: "on" } });
let databases = 0;

export async function query(url: string, text: string) {
  const client = new pg.Client(url);
  await client.connect();
  try {
    return (await client.query(text)).rows;
  } finally {
    await client.end();
  }
}

/** Calls `work` with the URL of an empty database. Dropping it keeps its vacuuming out of the next measurement. */
export async function withDatabase<T>(work: (url: string) => Promise<T>): Promise<T> {
  const name = `bench_${++databases}`;
  await query(server.url, `create database ${name}`);
  const result = await work(new URL(name, server.url).href);
  await query(server.url, `drop database ${name} with (force)`);
  return result;
}

/** Adds `delay` to every round trip. */
export async function withDelay<T>(url: string, delay: number, work: (url: string) => Promise<T>) {
  const target = new URL(url);
  const proxy = createServer({ noDelay: true }, (client) => {
    const server = connect({ host: target.hostname, port: Number(target.port), noDelay: true });
    client.pipe(server);
    server.on("data", (data) => setTimeout(() => client.write(data), delay));
    for (const socket of [client, server])
      socket.on("error", () => {}).on("close", () => (client.destroy(), server.destroy()));
  }).listen(0, "127.0.0.1");
  await once(proxy, "listening");
  return work(Object.assign(new URL(url), { port: (proxy.address() as AddressInfo).port }).href).finally(() =>
    proxy.close(),
  );
}

/** Installs the peer in that folder, once. */
export async function install(folder: string) {
  if (!existsSync(here(`${folder}/node_modules`))) await run("npm", ["install"], { cwd: here(folder) });
}

export function sqliteFile() {
  return join(scratch, `${++databases}.db`);
}

export async function report(script: string, database: string, ...args: string[]) {
  const env = { ...process.env, PERDURE_DATABASE_URL: database, BENCH_DATABASE_URL: database };
  const { stdout, stderr } = await run(process.execPath, ["--expose-gc", here(script), ...args], { env });
  process.stderr.write(stderr);
  return JSON.parse(stdout.trim().split("\n").at(-1)!);
}

export const median = (values: number[]) => quantile(values, 0.5);

export function figure(value: number) {
  return value.toLocaleString("en", { maximumSignificantDigits: 3 });
}

export function spread(values: number[]) {
  return `${figure(median(values))} (${figure(Math.min(...values))}–${figure(Math.max(...values))})`;
}
