import { writeFileSync } from "node:fs";
import { runs, shutdown, start, step, transaction } from "perdure";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { Proxy } from "../../store/postgres-faults/proxy.js";
import { startPostgres, type TestPostgres } from "../../support/postgres.js";
import { sharedPostgres } from "../../support/shared-postgres.js";
import { eventually, TestStore } from "../../support/stores.js";
import { Bank, type Body, failure, saving, sendTo } from "./bank.js";
import { install, VERSIONS } from "./install.js";
import { connect, type Fixture } from "./libraries.js";
import { overdrawn, usualCases } from "./usual-cases.js";

const given = { db: {}, body: overdrawn as Body, debits: 0 };

async function debitThenCredit() {
  "use workflow";
  await step("debit", () => debit());
  await credit();
}

const debit = () => void given.debits++;
const credit = () => transaction("credit", given.body, { db: given.db });

let otherServer: TestPostgres;
beforeAll(async () => void (otherServer = await startPostgres()));
afterAll(() => otherServer.destroy());

describe.each(VERSIONS)("$title", ({ name, packages }) => {
  let folder: string | undefined;
  beforeAll(async () => void (folder = packages && (await install(packages))));
  const bank = new Bank(name, () => folder);
  const { store } = bank;
  // `libraries.test.ts` does these with the others.
  if (packages) usualCases(bank);

  test.runIf(packages && name !== "Prisma")("the version is not this repository's", async () => {
    const { db } = await connect(name, bank.url).then((own) => own.close().then(() => own));
    const classOf = (db: Fixture["db"]) =>
      name === "postgres.js" ? db.PostgresError : (db.context?.client ?? db).constructor;
    expect(classOf(bank.library.db)).not.toBe(classOf(db));
  });

  const withUrl = (change: Partial<URL>) => Object.assign(new URL(bank.url), change).href;
  const openTransactions = () =>
    store.query("select pid from pg_stat_activity where datname = current_database() and state like 'idle in%'");

  async function behindProxy() {
    const proxy = await Proxy.to(bank.url);
    onTestFinished(() => proxy.close());
    return { proxy, library: await bank.connect(proxy.url) };
  }

  async function asRole(setUp: string) {
    const role = `${store.schema}_app`;
    await store.query(`create role ${role} login; grant all on accounts to ${role}; ${setUp.replaceAll("ROLE", role)}`);
    return { role, library: await bank.connect(withUrl({ username: role })) };
  }

  test("when the reply to the commit is lost, the function is not run again", async () => {
    const { proxy, library } = await behindProxy();
    const lost = proxy.loseReply(/paid on try/);
    const body: Body = (tx) => library.open(tx, `try ${bank.tries}`).then(() => `paid on try ${bank.tries}`);
    expect(await bank.run(body, { db: library.db })).toBe("paid on try 1");
    expect([await lost, bank.tries, await bank.balances()]).toEqual([true, 1, { "try 1": 0 }]);
  });

  test("a lost connection has it run again, and what the function still sends goes nowhere", async () => {
    const { open, raw, list, db } = bank.library;
    await bank.run(async (tx) => {
      await open(tx, `first ${bank.tries}`);
      if (bank.tries === 1) await raw(tx, "select pg_terminate_backend(pg_backend_pid())").then(String, String);
      if (bank.tries === 2)
        for (const { pid } of await openTransactions()) await store.query(`select pg_terminate_backend(${pid}, 5000)`);
      await open(tx, `second ${bank.tries}`).then(String, String);
    });
    expect([bank.tries, await bank.balances()]).toEqual([3, { "first 3": 0, "second 3": 0 }]);
    expect(await list(db)).toHaveLength(2);
  });

  // It waits out perdure's 30 seconds, which no adapter has a part in.
  test.runIf(name === "Kysely" && !packages)("a connection that falls silent is given up", async () => {
    const { proxy, library } = await behindProxy();
    void proxy.intercept(/insert into \S+notes/, (link) => (link.silent = true));
    await bank.run((tx) => library.open(tx, "ann", bank.tries), { db: library.db });
    expect(await bank.balances()).toEqual({ ann: 2 });
    proxy.cut();
  });

  test("while the db can't be reached the run waits", async () => {
    const { proxy, library } = await behindProxy();
    proxy.refusing = true;
    const saved = bank.run((tx) => library.open(tx, "ann"), { db: library.db });
    await eventually(() => expect(proxy.refused).toBeGreaterThan(2));
    proxy.refusing = false;
    await saved;
    expect([bank.tries, await bank.balances()]).toEqual([1, { ann: 0 }]);
  });

  test("a worker that has lost the run commits nothing", async () => {
    let returned = false;
    bank.prepare(async (tx) => {
      await bank.library.open(tx, "ann");
      await store.query("update perdure.runs set epoch = epoch + 1");
      returned = true;
    });
    await start(saving, []);
    await eventually(async () => expect([returned, await openTransactions()]).toEqual([true, []]));
    expect([await bank.balances(), await store.query("select 1 from perdure.notes")]).toEqual([{}, []]);
  });

  test("it does not go ahead of a step that the database has forgotten", async () => {
    const { proxy, library } = await behindProxy();
    proxy.refusing = true;
    const body: Body = (tx) => library.open(tx, "debits", given.debits);
    Object.assign(given, { db: library.db, body, debits: 0 });
    const done = debitThenCredit();
    await eventually(() => expect(proxy.refused).toBeGreaterThan(0));
    await store.query("delete from perdure.entries");
    proxy.refusing = false;
    await done;
    expect(await bank.balances()).toEqual({ debits: 2 });
  });

  test("a conflict at the commit has it run again", async () => {
    await store.query(`
      create sequence perdure.commits;
      create function perdure.conflict() returns trigger language plpgsql as $$ begin
        if nextval('perdure.commits') % 2 = 1 then raise serialization_failure; end if; return null; end $$;
      create constraint trigger late after insert on accounts initially deferred
      for each row execute function perdure.conflict()`);
    try {
      await bank.run((tx) => bank.library.open(tx, "inside", bank.tries));
      await bank.call((tx) => bank.library.open(tx, "outside", bank.tries));
    } finally {
      await store.query("drop trigger late on accounts");
    }
    expect(await bank.balances()).toEqual({ inside: 2, outside: 2 });
  });

  test("a shutdown rolls it back without waiting for the function, and the next worker does it", async () => {
    let opened = false;
    bank.prepare(async (tx) => {
      await bank.library.open(tx, "ann", bank.tries);
      opened = true;
      if (bank.tries === 1) await new Promise(() => {});
    });
    const run = await start(saving, []);
    await eventually(() => expect(opened).toBe(true));
    await shutdown({ timeout: 0 });
    await eventually(async () => expect(await openTransactions()).toEqual([]));
    await store.launch();
    await run.result();
    expect(await bank.balances()).toEqual({ ann: 2 });
  });

  test("the function's own errors reach the workflow after one try", async () => {
    const { open, raw, list, add } = bank.library;
    const codeOf = async (body: Body, options?: object) => {
      const error = await failure(bank.run(body, options));
      expect(bank.tries).toBe(1);
      return `${error.code} ${error.message} ${error.cause?.code} ${error.cause?.message}`;
    };
    for (const code of ["28P01", "57P01", "08006"])
      expect(
        await codeOf((tx) => raw(tx, `do $$ begin raise exception 'no' using errcode = '${code}'; end $$`)),
      ).toMatch(/\bno\b/);
    expect(await codeOf((tx) => raw(tx, "insert into accounts values ('a', 0, 'nobody')"))).toMatch(/^23503/);
    expect(await codeOf((tx) => open(tx, "a").then(() => open(tx, "a").then(String, String)))).toMatch(
      /^25P02 Transaction "save" was rolled back.*duplicate key/s,
    );
    expect(await codeOf((tx) => open(tx, "a"), { readOnly: true })).toMatch(/read-only/);
    expect(await codeOf((tx) => raw(tx, "set transaction isolation level serializable"))).toMatch(/\{ isolation: /);
    expect(await bank.run(async (tx) => (await list(tx)).length, { readOnly: true })).toBe(0);
    await bank.run(async (tx) => void open(tx, "a").then(() => add(tx, "a", 1)));
    expect(await bank.balances()).toEqual({ a: 1 });
  });

  test("the database's idle limit is no outage", async () => {
    const { library } = await asRole(
      `alter role ROLE superuser; alter role ROLE set idle_in_transaction_session_timeout = '2s'`,
    );
    const idle: Body = async (tx) => {
      await library.open(tx, "ann");
      await eventually(async () => expect(await openTransactions()).toEqual([]));
    };
    const message = expect.stringMatching(/"save" was rolled back.*idle_in_transaction/);
    await expect(bank.run(idle, { db: library.db })).rejects.toMatchObject({ code: "25P03", message });
    expect([bank.tries, await bank.balances()]).toEqual([1, {}]);
  });

  test("a role of its own works with the grants that the refusal names, and so does one that the function takes", async () => {
    const { role, library } = await asRole("");
    const body: Body = (tx) => library.open(tx, "ann");
    const { message } = await failure(bank.run(body, { db: library.db }));
    await bank.run(async (tx) => {
      await bank.library.raw(tx, `set local role ${role}`);
      await start(saving, [], { id: "later", delay: "1h" });
      await bank.library.open(tx, "bob");
    });
    await store.query(/Run: (.*)\.$/.exec(message)![1].replaceAll("<role>", role));
    await bank.run((tx) => body(tx).then(() => start(saving, [], { delay: "1h" })), { db: library.db });
    expect(await bank.balances()).toEqual({ ann: 0, bob: 0 });
  });

  test("a db on another database is refused, even if that has a store too", async () => {
    const elsewhere = await sharedPostgres();
    const twin = new TestStore("postgres");
    await twin.create(elsewhere);
    twin.schema = store.schema;
    await twin.query("select 1");
    const { db, transact } = await bank.connect(elsewhere);
    const refused = {
      code: "INVALID_ARGUMENT",
      message: expect.stringMatching(/"postgres", which is not the store's/),
    };
    await expect(bank.run(overdrawn, { db })).rejects.toMatchObject(refused);
    await expect(bank.call(overdrawn, { db })).rejects.toMatchObject(refused);
    await expect(transact((transaction) => start(saving, [], { transaction }))).rejects.toMatchObject(refused);
    expect([bank.tries, await twin.query("select 1 from perdure.runs")]).toEqual([0, []]);
    await twin.destroy();
  });

  test("a worker whose db is refused still gives the result that another has committed", async () => {
    for (const db of [(await bank.connect(await sharedPostgres())).db, undefined]) {
      bank.prepare(overdrawn, { db });
      const run = await start(saving, [], { delay: "1h" });
      await store.query(`insert into perdure.notes (run_id, kind, key, written_at, value)
        values ('${run.id}', 'outcome', 'save#1', 0, '"paid"')`);
      await store.query(`update perdure.runs set due_at = 0 where id = '${run.id}'`);
      expect(await run.result()).toBe("paid");
      await expect(bank.run(overdrawn, { db })).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
    }
  });

  test("a db on a copy of the database makes the run wait, and says why", async () => {
    const copy = Object.assign(new URL(otherServer.url), { pathname: new URL(bank.url).pathname }).href;
    await sendTo(otherServer.url, `create database ${new URL(copy).pathname.slice(1)}`);
    await sendTo(copy, `create schema ${store.schema}`);
    bank.prepare(overdrawn, { db: (await bank.connect(copy)).db });
    await start(saving, []);
    await eventually(() => expect(store.logs).toEqual([expect.stringMatching(/is on another server than the store/)]));
    expect([bank.tries, await runs.list({ status: "running" })]).toEqual([0, [expect.anything()]]);
  });

  test("a store on SQLite is refused", async () => {
    await store.relaunch({ database: `${store.folder}/store.db` });
    const refused = {
      code: "INVALID_ARGUMENT",
      message: expect.stringMatching(/this store is on SQLite\. Give launch/),
    };
    await expect(bank.run(overdrawn)).rejects.toMatchObject(refused);
    await expect(bank.library.transact((transaction) => start(saving, [], { transaction }))).rejects.toMatchObject(
      refused,
    );
  });

  test("more transactions than the db has connections all go through", async () => {
    const { open, add, db } = bank.library;
    await open(db, "ann");
    bank.prepare((tx) => add(tx, "ann", 1));
    await Promise.all([1, 2, 3, 4, 5].map(() => saving()));
    expect(await bank.balances()).toEqual({ ann: 5 });
  });

  test.runIf(packages && (name === "Kysely" || name === "Knex"))("a stream sees what was sent before it", async () => {
    const read: Body = async (tx) => {
      void bank.library.open(tx, "ann").then(String);
      const query = name === "Knex" ? tx("accounts") : tx.selectFrom("accounts").selectAll();
      const seen = [];
      await bank.library.open(tx, "bob");
      for await (const row of query.stream()) seen.push(row.id);
      await bank.library.open(tx, "cat");
      return seen.sort();
    };
    expect([await bank.run(read), await bank.balances()]).toEqual([["ann", "bob"], { ann: 0, bob: 0, cat: 0 }]);
  });

  test.runIf(name === "Prisma")("an extension that moves a query to a transaction of its own is refused", async () => {
    const { db: base, open } = bank.library;
    type Call = { args: object; query(args: object): unknown };
    const $allOperations = async ({ args, query }: Call) =>
      (await base.$transaction([base.$executeRaw`select set_config('app.tenant', 'a', true)`, query(args)]))[1];
    const db = base.$extends({ query: { $allModels: { $allOperations } } });
    await expect(bank.run((tx) => open(tx, "ann"), { db })).rejects.toThrow(/used its Prisma db/);
    expect(await bank.balances()).toEqual({});
  });

  test.runIf(name === "Knex")("commit() does nothing, and rollback() undoes all or fails it", async () => {
    const { open } = bank.library;
    await expect(bank.run((trx) => open(trx, "a").then(trx.commit).then(overdrawn))).rejects.toThrow("Overdrawn.");
    await expect(bank.run((trx) => open(trx, "a").then(overdrawn).catch(trx.rollback))).rejects.toThrow("Overdrawn.");
    expect(await bank.run(async (trx) => (await open(trx, "a"), await trx.rollback(), "declined"))).toBe("declined");
    expect(await bank.balances()).toEqual({});
  });

  test.runIf(name === "postgres.js")("a cursor works, and a COMMIT that can't be held back is reported", async () => {
    const read: Body = async (sql) => {
      const seen = [];
      for await (const [row] of sql`select generate_series(1, 3) as n`.cursor()) seen.push(row.n);
      return seen;
    };
    expect(await bank.run(read)).toEqual([1, 2, 3]);
    const { open } = bank.library;
    await expect(bank.run((sql) => open(sql, "a").then(() => sql`${sql`commit`}`.then(overdrawn)))).rejects.toThrow(
      "Overdrawn.",
    );
    await expect(
      bank.run(async (sql) => void (await open(sql, "a"), sql`select ${undefined}`.execute())),
    ).rejects.toThrow(/UNDEFINED_VALUE|ndefined/);
    expect(await bank.balances()).toEqual({});
    writeFileSync(`${store.folder}/script.sql`, "commit; begin");
    await expect(bank.run((sql) => sql.file(`${store.folder}/script.sql`))).rejects.toThrow(/may have been committed/);
  });

  test.runIf(name === "Prisma")("Prisma's timeout reaches the workflow, with the remedy", async () => {
    const library = await bank.connect(bank.url, { transactionOptions: { timeout: 2000, maxWait: 60_000 } });
    const slow: Body = async (tx) => {
      await library.open(tx, "ann");
      await eventually(async () => expect(await openTransactions()).toEqual([]));
    };
    await expect(bank.run(slow, { db: library.db })).rejects.toThrow(/"save" was rolled back.*transactionOptions/);
    expect([bank.tries, await bank.balances()]).toEqual([1, {}]);
  });
});
