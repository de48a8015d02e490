import { execFileSync } from "node:child_process";
import { chownSync, statSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { getRun, receive, send, shutdown, start, transaction } from "perdure";
import pg from "pg";
import { afterEach, beforeEach, expect, onTestFinished, test } from "vitest";
import { migrationScripts } from "../../../runtime/store/schema/migrations.js";
import { gated, gates } from "../../support/step-gates.js";
import { startPostgres } from "../../support/postgres.js";
import { eventually, TestStore, untilStatus } from "../../support/stores.js";
import { ask } from "./pair.js";
import { Proxy } from "./proxy.js";

const store = new TestStore("postgres");
// Each test starts a server of its own, and points the store at it.
beforeEach(async () => {
  await store.create("");
  store.schema = "perdure";
});
afterEach(() => store.destroy());

async function server(settings = {}) {
  const postgres = await startPostgres({ settings });
  onTestFinished(() => postgres.destroy());
  store.database = postgres.url;
  return postgres;
}

async function waits() {
  "use workflow";
  return await gated("step");
}

async function listens(count: number) {
  "use workflow";
  const messages = [];
  while (messages.length < count) messages.push(await receive());
  return messages;
}

test("while commits wait for a synchronous standby that is absent, connections do not pile up", async () => {
  const { url } = await server();
  const proxy = await Proxy.to(url);
  onTestFinished(() => proxy.close());
  await store.launch({ database: `${proxy.url}?application_name=worker` });
  const run = await start(waits, []);
  const standbys = async (names: string) => {
    await ask(url, `alter system set synchronous_standby_names = '${names}'`);
    await ask(url, "select pg_reload_conf()");
  };
  await standbys("absent");
  // Each renewal of the lease is given up after 5 seconds, and made again on a new connection.
  const renewing =
    "select pid from pg_stat_activity where application_name = 'worker' and state = 'active' and query like '%set renewed_at%' and wait_event is not null";
  const seen = new Set<number>();
  let most = 0;
  await eventually(async () => {
    const backends = await ask(url, renewing);
    for (const { pid } of backends) seen.add(pid);
    most = Math.max(most, backends.length);
    expect(seen.size).toBe(4);
  });
  expect(most).toBe(1);
  expect(store.logs).toEqual([expect.stringContaining("synchronous standby")]);
  await standbys("");
  gates.open("step");
  expect(await run.result()).toBe("step");
});

test("a certificate that signs itself is refused with the ways out, and both work", async () => {
  const postgres = await server();
  const [key, certificate] = ["server.key", "server.crt"].map((name) => join(postgres.data, name));
  const subject = ["-subj", "/CN=localhost", "-addext", "subjectAltName=DNS:localhost,IP:127.0.0.1"];
  const request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", key, "-out", certificate, ...subject];
  execFileSync("openssl", request, { stdio: "ignore" });
  chownSync(key, statSync(postgres.data).uid, statSync(postgres.data).gid);
  await ask(postgres.url, "alter system set ssl = on");
  await postgres.stop();
  await postgres.start();
  await expect(store.launch({ database: `${postgres.url}?sslmode=require` })).rejects.toThrow(
    /self.signed certificate.*sslrootcert=.*sslmode=no-verify/,
  );
  gates.open("step");
  for (const query of ["sslmode=no-verify", `sslmode=require&sslrootcert=${certificate}`]) {
    await store.relaunch({ database: `${postgres.url}?${query}` });
    expect(await waits()).toBe("step");
  }
});

test("a pool of pg.native, whose driver the store can't use, still gives its settings", async () => {
  const postgres = await server();
  execFileSync("npm", ["install", "--prefix", store.folder, "--ignore-scripts", "pg", "pg-native"], {
    stdio: "ignore",
  });
  execFileSync("npm", ["rebuild", "--prefix", store.folder, "libpq"], { stdio: "ignore" });
  const { native } = createRequire(join(store.folder, "app.js"))("pg");
  const pool = new native.Pool({ connectionString: postgres.url });
  onTestFinished(() => pool.end());
  expect((await pool.query("select 1 as one")).rows).toEqual([{ one: 1 }]);
  await store.launch({ database: pool });
  gates.open("step");
  expect(await waits()).toBe("step");
  expect((await transaction("read", (client) => client.query("select 2 as two"))).rows).toEqual([{ two: 2 }]);
}, 300_000);

test("a store that logical replication has copied, and keeps up to date, goes on as the original would", async () => {
  const origin = await server({ wal_level: "logical" });
  await store.launch({ suspendAfter: 0 });
  await ask(origin.url, "create publication everything for all tables");
  const copy = await server();
  await ask(copy.url, `create schema perdure; ${migrationScripts("postgres", 0)[0]}; delete from perdure.migrations`);
  await ask(copy.url, `create subscription copy connection '${origin.url}' publication everything`);
  await eventually(async () =>
    expect(await ask(copy.url, "select from pg_subscription_rel where srsubstate <> 'r'")).toEqual([]),
  );
  await start(listens, [4], { id: "run" });
  await untilStatus("run", "suspended");
  await send("run", 1);
  await eventually(async () => expect(await ask(origin.url, "select from perdure.entries")).toHaveLength(1));
  await store.relaunch({ database: origin.url, worker: false });
  for (const message of [2, 3]) await send("run", message);
  await eventually(async () => expect(await ask(copy.url, "select from perdure.messages")).toHaveLength(3));
  await ask(copy.url, "drop subscription copy");

  await store.relaunch({ database: copy.url, worker: false });
  await send("run", 4);
  await store.relaunch({ database: copy.url });
  expect(await getRun("run").result()).toEqual([1, 2, 3, 4]);
});

test("a server that stops while a client is idle, and starts when it is next asked, as one that scales to zero", async () => {
  const postgres = await server();
  const proxy = await Proxy.to(postgres.url);
  onTestFinished(() => proxy.close());
  await store.launch({ database: proxy.url, worker: false });
  await start(listens, [1], { id: "run" });
  await postgres.stop();
  proxy.refusing = true;
  const sent = send("run", "hello");
  await eventually(() => expect(proxy.refused).toBeGreaterThan(0));
  await postgres.start();
  proxy.refusing = false;
  await sent;
  await store.relaunch();
  expect(await getRun("run").result()).toEqual(["hello"]);
});

test("a migration that a long transaction holds up gives up, leaves a store that works, and is finished later", async () => {
  const { url } = await server();
  await ask(url, `create schema perdure; ${migrationScripts("postgres", 0, 1)[0]}`);
  await ask(
    url,
    "insert into perdure.runs (id, workflow, status, seed, epoch, created_at, input) values ('old', 'w', 'running', 's', 1, 0, '[]')",
  );
  const backup = new pg.Client(url);
  await backup.connect();
  await backup.query("begin; select from perdure.waits");
  await expect(store.launch()).rejects.toMatchObject({
    code: "STORE_UNAVAILABLE",
    message: expect.stringMatching(
      /can't be migrated now: a long transaction is using the table waits. It works as before/,
    ),
  });
  expect(await ask(url, "select max(version) from perdure.migrations")).toEqual([{ max: 1 }]);
  const append = "select perdure.append_one('old', 1, 's', 0, 'a#1', 'step', true, 1, 0, 0, null, null, '1') as done";
  expect(await ask(url, append)).toEqual([{ done: true }]);
  await backup.end();
  await store.launch();
  gates.open("step");
  expect(await waits()).toBe("step");
  await shutdown();
});
