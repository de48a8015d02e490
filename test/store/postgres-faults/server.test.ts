import { readFileSync, writeFileSync } from "node:fs";
import { inspect } from "node:util";
import { getRun, launch, receive, send, shutdown, sleep, start, step, transaction } from "perdure";
import pg from "pg";
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, onTestFinished, test } from "vitest";
import { startPostgres, type TestPostgres } from "../../support/postgres.js";
import { Program } from "../../support/processes.js";
import { eventually, TestStore, untilStatus } from "../../support/stores.js";
import "./fixtures/tally.js";
import { ask } from "./pair.js";
import { Proxy } from "./proxy.js";

const store = new TestStore("postgres");
let postgres: TestPostgres;

beforeAll(async () => void (postgres = await startPostgres({ settings: { fsync: "off" } })));
afterAll(() => postgres.destroy());
beforeEach(async () => {
  await store.create(postgres.url);
  await store.query(`
    create table perdure.tally (total integer); insert into perdure.tally values (0)`);
});
afterEach(() => store.destroy());

const total = async () => (await store.query<{ total: number }>("select total from perdure.tally"))[0].total;

async function connectedClient() {
  const client = new pg.Client(postgres.url);
  await client.connect();
  onTestFinished(() => client.end());
  return client;
}

async function blockedBackend() {
  return eventually(async () => {
    const rows = await store.query<{ pid: number }>("select pid from pg_stat_activity where wait_event_type = 'Lock'");
    expect(rows).toHaveLength(1);
    return rows[0].pid;
  });
}

let executions: string[] = [];
let onSecondStep: () => Promise<void>;

async function threeSteps(n: number, schema: string) {
  "use workflow";
  await step("first", () => void executions.push(`first ${n}`));
  await step("second", () => onSecondStep());
  await transaction(
    "count",
    async (client) => void (await client.query(`update ${schema}.tally set total = total + 1`)),
  );
  return n;
}

test("Postgres crashes twice while 250 runs recover, and all finish", async () => {
  const numbers = Array.from({ length: 250 }, (_, n) => n);
  let waiting = 0;
  executions = [];
  onSecondStep = () => new Promise(() => waiting++);
  await store.launch();
  await Promise.all(numbers.map((n) => start(threeSteps, [n, store.schema], { id: `run-${n}` })));
  await eventually(() => expect(waiting).toBe(250));
  await shutdown({ timeout: 0 });

  const proxy = await Proxy.to(postgres.url);
  onTestFinished(() => proxy.close());
  const crashAt = async (statement: RegExp) => {
    await proxy.intercept(statement, (link) => (link.silent = true));
    await postgres.stop("immediate");
    proxy.cut();
    await postgres.start();
  };
  onSecondStep = async () => {};
  const crashes = crashAt(/select seq, operation/).then(() => crashAt(/total \+ 1/));
  await store.launch({ database: proxy.url });
  const results = await Promise.all(numbers.map((n) => getRun(`run-${n}`).result()));
  await crashes;

  expect(results).toEqual(numbers);
  expect(executions).toHaveLength(250);
  await eventually(async () => expect(await total()).toBe(250));
});

let tries = 0;

async function child() {
  "use workflow";
  return "child done";
}

describe("a backend that is ended in mid-transaction", () => {
  async function swallowing(schema: string) {
    "use workflow";
    return await transaction("count", async (client) => {
      await client.query(`update ${schema}.tally set total = total + 1`);
      if (++tries > 1) return "committed";
      return client.query("select pg_terminate_backend(pg_backend_pid())").then(String, () => "swallowed");
    });
  }

  test("rolls the user's SQL back, and it is made again, even if the user's code hides the error", async () => {
    await store.launch();
    expect(await swallowing(store.schema)).toBe("committed");
    expect(await total()).toBe(1);
  });

  async function startsChild() {
    "use workflow";
    await receive();
    return await (await start(child, [], { id: "child" })).result();
  }

  test.each(["pg_terminate_backend", "pg_cancel_backend"])("by %s does not fail a child's start", async (end) => {
    await store.launch();
    const rival = await connectedClient();
    await rival.query("begin");
    await start(child, [], { id: "child", transaction: rival });
    const run = await start(startsChild, []);
    await send(run.id, "go");
    await store.query(`select ${end}(${await blockedBackend()})`);
    await rival.query("rollback");
    expect(await run.result()).toBe("child done");
  });
});

test("a backend that is ended as it greets its client does not end the process", async () => {
  const proxy = await Proxy.to(postgres.url);
  onTestFinished(() => proxy.close());
  // Held back, the greeting and the error arrive together.
  void proxy.intercept(/greeted/, (link) => link.client.cork());
  const launched = store.launch({ database: `${proxy.url}?application_name=greeted` }).catch((error) => error);
  const end =
    "select pg_terminate_backend(pid) from pg_stat_activity where application_name = 'greeted' and state = 'idle'";
  await eventually(async () => expect(await store.query(end)).toHaveLength(1));
  expect(await launched).toMatchObject({ code: "STORE_UNAVAILABLE" });
});

describe("a worker that freezes", () => {
  const worker = new URL("fixtures/freezing-worker.ts", import.meta.url);

  test("inside a transaction loses it, and can't commit it when it wakes", async () => {
    const frozen = new Program(worker, ["transaction"], store.env);
    await frozen.line("freezing");
    await store.launch();
    expect(await getRun("tally").result()).toBe(process.pid);

    frozen.child.kill("SIGCONT");
    await frozen.line(`result ${process.pid}`);
    expect(await total()).toBe(1);
  });

  test("in the middle of a message, where no timeout of the server runs, loses its locks too", async () => {
    const proxy = await Proxy.to(postgres.url);
    onTestFinished(() => proxy.close());
    const frozen = new Program(worker, ["claim"], { ...store.env, PERDURE_DATABASE_URL: proxy.url });
    await proxy.intercept(/set status = 'running'[^]*commit\0/, (link) => {
      frozen.child.kill("SIGSTOP");
      link.silent = true;
      // A Flush message ends the idling, and nothing follows it.
      link.server.write("H\0\0\0\x04");
    });
    await store.launch();
    expect(await getRun("tally").result()).toBe(process.pid);
    expect(await total()).toBe(1);
  });
});

describe("where transactions are serializable by default", () => {
  async function napper() {
    "use workflow";
    await sleep(1);
    return await step("hold", () => onSecondStep());
  }

  async function waiter(id: string) {
    "use workflow";
    await getRun(id).result();
  }

  test("a run that goes to sleep just as the run that it awaits ends is woken", async () => {
    const proxy = await Proxy.to(postgres.url);
    onTestFinished(() => proxy.close());
    let finish!: () => void;
    const finished = new Promise<void>((resolve) => (finish = resolve));
    onSecondStep = () => finished;
    const options = encodeURIComponent("-c default_transaction_isolation=serializable");
    await store.launch({ database: `${proxy.url}?options=${options}`, suspendAfter: 50 });
    const awaited = await start(napper, []);
    await untilStatus((await start(waiter, [awaited.id])).id, "suspended");
    // Its report of where it waits must not get into the commit that is held back, or its end would queue behind that.
    await eventually(async () =>
      expect(await store.query("select 1 from perdure.runs where waiting like '%hold#1%'")).toHaveLength(1),
    );

    let commit!: () => void;
    const held = proxy.intercept(/insert into \S+waits[^]*commit\0/, (link) => {
      link.server.cork();
      commit = () => link.server.uncork();
    });
    const late = await start(waiter, [awaited.id]);
    await held;
    finish();
    await blockedBackend();
    commit();
    await untilStatus(late.id, "completed");
  });
});

describe("a role with a password", () => {
  const PASSWORD = "hunter2-s3cret";
  const urlWith = (password: string) => postgres.url.replace("postgres@", `app:${password}@`);

  beforeAll(async () => {
    const admin = new pg.Client(postgres.url);
    await admin.connect();
    await admin.query(`create role app login password '${PASSWORD}'`);
    const file = (await admin.query("show hba_file")).rows[0].hba_file;
    await admin.end();
    writeFileSync(file, `host all app 127.0.0.1/32 scram-sha-256\n${readFileSync(file, "utf8")}`);
    await postgres.stop();
    await postgres.start();
  });

  async function plain() {
    "use workflow";
    return await transaction("who", async (client) => (await client.query("select current_user as name")).rows[0].name);
  }

  const everything = (value: unknown) => inspect(value, { depth: Infinity, showHidden: true });

  test("needs no right but to own its schema", async () => {
    await store.query("create schema owned authorization app");
    await store.launch({ database: urlWith(PASSWORD), schema: "owned" });
    expect(await plain()).toBe("app");
  });

  test("can work in a schema that another role has migrated, with the rights that the manual lists", async () => {
    await store.query(`
      grant usage on schema ${store.schema} to app;
      grant select, insert, update, delete on all tables in schema ${store.schema} to app`);
    await store.launch({ database: urlWith(PASSWORD) });
    expect(await plain()).toBe("app");
  });

  test.each([
    ["a wrong password", () => urlWith(`${PASSWORD}-old`), /password authentication failed/],
    ["a missing database", () => `${urlWith(PASSWORD)}_missing`, /does not exist/],
    ["a missing right", () => urlWith(PASSWORD), /permission denied/],
    ["a missing certificate", () => `${urlWith(PASSWORD)}?sslrootcert=${store.folder}/none`, /can't be read/],
    ["a server without TLS", () => `${urlWith(PASSWORD)}?sslmode=verify-full`, /does not support SSL/],
    ["a port that is no number", () => urlWith(PASSWORD).replace(/:\d+\//, ":port/"), /not a valid URL/],
  ])("is told of %s, without the password", async (_, url, reason) => {
    const error = await launch({ database: url(), schema: "fresh" }).catch((thrown) => thrown);
    expect(error.message).toMatch(reason);
    expect(everything(error)).not.toContain(PASSWORD);
  });

  test.each(["p@ss", "p%40ss", "100%", "a%zz@b"])("can have the password %s, encoded or as it is", async (password) => {
    await store.query(`create schema if not exists odd authorization app; alter role app password '${password}'`);
    onTestFinished(async () => void (await ask(postgres.url, `alter role app password '${PASSWORD}'`)));
    await store.launch({ database: urlWith(encodeURIComponent(password)), schema: "odd" });
    expect(await plain()).toBe("app");
    const raw = store.relaunch({ database: urlWith(password), schema: "odd" });
    // That one reads as p@ss.
    if (password === "p%40ss") await expect(raw).rejects.toThrow("write a password's % as %25");
    else await raw;
  });

  test.each(["URL", "pool"])("given by a %s, does not see it in the log of an outage", async (form) => {
    await store.query(`create schema "logged_${form}" authorization app`);
    const { hostname: host, port } = new URL(postgres.url);
    const pool = new pg.Pool({ host, port: Number(port), user: "app", password: PASSWORD, database: "postgres" });
    onTestFinished(() => pool.end());
    const logged: unknown[] = [];
    const log = (...parts: unknown[]) => void logged.push(parts);
    const logger = { debug() {}, info() {}, warn: log, error: log };
    await launch({ database: form === "URL" ? urlWith(PASSWORD) : pool, schema: `logged_${form}`, logger });
    await postgres.stop("immediate");
    const result = plain();
    await eventually(() => expect(everything(logged)).toContain("can't be used"));
    await postgres.start();
    expect(await result).toBe("app");
    expect(everything(logged)).not.toContain(PASSWORD);
  });
});
