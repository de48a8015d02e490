import { once } from "node:events";
import { Kysely, PostgresDialect } from "kysely";
import { start, transaction, type TransactionClient, type TransactionOptions } from "perdure";
import pg from "pg";
import { beforeEach, expect, test } from "vitest";
import { onBothStores } from "../../support/stores.js";

type Body = (client: TransactionClient) => Promise<unknown>;

const given: { body: Body; tries: number } = { body: async () => {}, tries: 0 };
let ledger = "";

function callBody(client: TransactionClient) {
  // An error that is taken for an outage would otherwise be tried for ever.
  if (++given.tries > 5) throw new Error("tried too often");
  return given.body(client);
}

async function saving(options?: TransactionOptions) {
  "use workflow";
  return await transaction("save", callBody, options);
}

function run(body: Body, options?: TransactionOptions) {
  Object.assign(given, { body, tries: 0 });
  return saving(options);
}

async function closures(table: string) {
  "use workflow";
  const all = [];
  let n = 0;
  for (; n < 2; n++)
    all.push(
      transaction("save", (c) => c.query(`insert into ${table} values ($1)`, [n]), { isolation: "serializable" }),
    );
  await Promise.all(all);
}

async function other() {
  "use workflow";
  return "ran";
}

const book = (client: TransactionClient, n: number) => client.query(`insert into ${ledger} (n) values ($1)`, [n]);
const failure = (promise: Promise<unknown>) =>
  promise.then(
    () => expect.unreachable(),
    (error) => error,
  );
const overdrawn = () => Promise.reject(new RangeError("Overdrawn."));

onBothStores("the SQL of a transaction", (store) => {
  const booked = async () => (await store.query("select n from perdure.ledger order by n")).map((row) => row.n);

  beforeEach(async () => {
    ledger = store.kind === "postgres" ? `${store.schema}.ledger` : "perdure_ledger";
    await store.query("create table perdure.ledger (n integer primary key)");
  });

  test("no spelling of COMMIT commits early", async () => {
    const spellings = [
      ["begin", "commit"],
      ["BEGIN IMMEDIATE TRANSACTION;", "END TRANSACTION;"],
      ["/* orm */ start transaction read write", "-- done\nCOMMIT WORK"],
      ["begin", "commit and chain"],
      ["select 1", "select ';'; commit; select 2"],
    ];
    for (const [begin, commit] of spellings) {
      const sent = run(async (c) => {
        await c.query(begin);
        await book(c, 1);
        await c.query({ text: commit } as never);
        await book(c, 2);
        await overdrawn();
      });
      await expect(sent).rejects.toThrow("Overdrawn.");
      expect(await booked()).toEqual([]);
    }
    const prepared = await failure(run((c) => book(c, 1).then(() => c.query("prepare transaction 'x'").catch(String))));
    expect([prepared.message, await booked()]).toEqual([expect.stringMatching(/"save" sent PREPARE/), []]);
  });

  test("an inner transaction commits or rolls back its own part", async () => {
    await run(async (c) => {
      await book(c, 1);
      await c.query(
        `begin; insert into ${ledger} values (2); begin; insert into ${ledger} values (3); rollback; commit`,
      );
      await transaction("twice", () => book(c, 4).then(() => book(c, 1))).catch(() => {});
      await Promise.all([5, 6].map((n) => transaction("beside", () => book(c, n))));
      await c.query(`savepoint own; insert into ${ledger} values (7); rollback to own; begin`);
      await book(c, 8);
    });
    expect(await booked()).toEqual([1, 2, 5, 6, 8]);
  });

  test("statements that belong together are never half committed, even if the error is caught", async () => {
    const both = `insert into ${ledger} values (1); insert into ${ledger} values (1)`;
    const halves: Body[] = [
      (c) => c.query(`begin; ${both}; commit`).catch(String),
      (c) => c.query(both).catch(String),
      (c) => c.query("begin").then(() => book(c, 1).then(() => book(c, 1).catch(String))),
      (c) => c.query(`begin; ${both}`).catch(() => c.query("commit").catch(String)),
    ];
    for (const body of halves)
      expect(await failure(run(body))).toMatchObject({ code: "25P02", message: expect.stringMatching(/"save"/) });
    expect(await booked()).toEqual([]);
    await run((c) => c.query(`begin; ${both}; commit`).catch(() => c.query("rollback").then(() => book(c, 2))));
    await run((c) => c.query(`savepoint own; ${both}`).catch(() => c.query("rollback to own").then(() => book(c, 3))));
    expect(await booked()).toEqual([2, 3]);
  });

  test("going on after a bare ROLLBACK is warned of, and under strict refused", async () => {
    const restarting: Body = (c) => book(c, 1).then(() => c.query("rollback").then(() => book(c, 2)));
    await store.relaunch({ defaults: { workflow: { strict: true } } });
    await expect(run(restarting)).rejects.toThrow(/undid all that it had done/);
    expect(await run((c) => book(c, 1).then(() => c.query("rollback").then(() => "declined")))).toBe("declined");
    expect(await booked()).toEqual([]);
    await store.relaunch({ defaults: {} });
    await run(restarting);
    expect([await booked(), store.logs.splice(0)]).toEqual([[2], [expect.stringMatching(/save#1 .*undid all/)]]);
  });

  test("a bare ROLLBACK undoes all, and one that could undo too much fails the transaction", async () => {
    expect(await run((c) => book(c, 1).then(() => c.query("rollback").then(() => "declined")))).toBe("declined");
    await expect(run((c) => book(c, 1).then(() => c.query("commit; rollback").catch(String)))).rejects.toThrow(
      /no BEGIN/,
    );
    const twice = run((c) => book(c, 1).then(() => c.query("begin; rollback; rollback").catch(String)));
    await expect(twice).rejects.toThrow(/no BEGIN/);
    const overlapping = run(async (c) => {
      const inner = [transaction("a", () => book(c, 1)), transaction("b", overdrawn)];
      await Promise.allSettled(inner);
    });
    await expect(overlapping).rejects.toThrow(/"save" has inner transactions that overlap/);
    expect(await booked()).toEqual([]);
  });

  test("queries that are not awaited are part of it, and a client that is kept is refused", async () => {
    let kept!: TransactionClient;
    await run(async (c) => [1, 3].forEach(async (n) => (await book((kept = c), n), await book(c, n + 1))));
    await expect(book(kept, 5)).rejects.toMatchObject({ code: "WRONG_CONTEXT" });
    await expect(start(other, [], { transaction: kept })).rejects.toMatchObject({ code: "WRONG_CONTEXT" });
    expect(await booked()).toEqual([1, 2, 3, 4]);
  });

  test("results, values and several statements are alike on both stores", async () => {
    expect(await run((c) => book(c, 1))).toMatchObject({ rows: [], rowCount: 1 });
    const both = await run((c) => c.query(`insert into ${ledger} values (2); select n from ${ledger} where n > 1;`));
    expect(both).toMatchObject([{ rowCount: 1 }, { rows: [{ n: 2 }] }]);
    const blob = store.kind === "postgres" ? "bytea" : "blob";
    const text = `select cast($2 as ${blob}) as bytes, cast($1 as text) as json, '$3?' as text, cast($3 as ${blob}) as empty`;
    const { rows } = await run((c) => c.query(text, [{ a: 1 }, Buffer.from("é"), Buffer.alloc(0)]));
    expect(rows).toStrictEqual([{ bytes: Buffer.from("é"), json: '{"a":1}', text: "$3?", empty: Buffer.alloc(0) }]);
    const refused: [string, unknown[]?][] = [
      [`delete from ${ledger} where $1 is null`],
      [`delete from ${ledger} where n = $1 or n = $2`, [1]],
      [`delete from ${ledger} where n = $1`, [1, 2]],
      [`delete from ${ledger} where n = $1; select 1`, [1]],
      [`delete from ${ledger} where :n is null`],
    ];
    for (const [text, values] of refused) {
      await expect(run((c) => c.query(text, values))).rejects.toThrow(/value|parameter|multiple commands|syntax/);
    }
    expect(await booked()).toEqual([1, 2]);
  });

  test("read only holds for the function, and the result is still recorded", async () => {
    const read: Body = async (c) => (await c.query("select 1 as n")).rows;
    expect(await run(read, { readOnly: true })).toEqual([{ n: 1 }]);
    expect(await run((c) => c.query("set transaction read only").then(() => read(c)))).toEqual([{ n: 1 }]);
    for (const first of ["select 1", "begin; commit", "rollback"])
      await expect(run((c) => c.query(first).then(() => book(c, 1)), { readOnly: true })).rejects.toThrow(/read-?only/);
    await expect(run((c) => c.query("begin read only").then(() => book(c, 1)))).rejects.toThrow(/read-?only/);
    await run((c) => c.query("begin read only; select 1; commit").then(() => book(c, 2)));
    expect(await booked()).toEqual([2]);
  });

  test("an isolation level is given as an option, and is never dropped in silence", async () => {
    for (const text of ["set transaction isolation level serializable", "begin isolation level serializable"]) {
      const body: Body = (c) => c.query(text).then(() => "done", String);
      await expect(run(body)).rejects.toThrow(/"save" asked .* \{ isolation: "serializable" \}/);
      expect(await run(body, { isolation: "serializable" })).toBe("done");
    }
    await expect(run(overdrawn, { isolation: "Serializable" as never })).rejects.toThrow(/Did you mean "serializable"/);
    await expect(run(overdrawn, { readonly: true } as never)).rejects.toThrow(/Did you mean "readOnly"/);
    await closures(ledger);
    expect(await booked()).toEqual([0, 1]);
  });

  test.runIf(store.kind === "sqlite")("SQLite's own forms work, and its errors are not outages", async () => {
    const { rows } = await run(async (c) => {
      await c.query(`create trigger twin after insert on ${ledger} when new.n = 1 begin
        insert into ${ledger} values (case when 1 then 2 end); insert into ${ledger} values (3); end`);
      await c.query(`insert into ${ledger} values (?)`, [1]);
      return c.query("select :n as n", [{ n: 7 }]);
    });
    expect([rows, await booked()]).toEqual([[{ n: 7 }], [1, 2, 3]]);
    await expect(run((c) => c.query("select $1, $1::int", [1]))).rejects.toThrow(/cast\(\$1 as type\)/);
    await expect(run((c) => c.query("pragma query_only = on").then(() => book(c, 4)))).rejects.toThrow(/readonly/);
    await expect(run((c) => c.query("attach ? as gone", [`${store.folder}/no/such.db`]))).rejects.toThrow(
      /unable to open/,
    );
    const ended = run((c) => c.query(`insert or rollback into ${ledger} values (1)`).catch(String));
    await expect(ended).rejects.toThrow(/"save" has ended/);
  });

  if (store.kind === "sqlite") return;
  const raise = (code: string) => `begin raise exception 'no' using errcode = '${code}'; end`;
  const setting = async (c: TransactionClient, name: string) => (await c.query(`show ${name}`)).rows[0][name];

  test("an ORM's transaction, a callback and a query object all go through it", async () => {
    const withKysely = async (c: TransactionClient) => {
      const db = new Kysely<Record<string, { n: number }>>({
        dialect: new PostgresDialect({ pool: { connect: async () => c } as never }),
      });
      const insert = (n: number) => db.transaction().execute((tx) => tx.insertInto(ledger).values({ n }).execute());
      await insert(1);
      await insert(1).catch(() => insert(2));
    };
    await expect(run((c) => withKysely(c).then(overdrawn))).rejects.toThrow("Overdrawn.");
    const byCallback = (c: TransactionClient, query: unknown) =>
      new Promise((resolve, reject) =>
        (c as pg.Client).query(query, (error: unknown) => (error ? reject(error) : resolve(0))),
      );
    await expect(run((c) => book(c, 3).then(() => byCallback(c, "commit").then(overdrawn)))).rejects.toThrow(
      "Overdrawn.",
    );
    await expect(run((c) => book(c, 3).then(() => byCallback(c, new pg.Query("commit"))))).rejects.toThrow(
      /query object/,
    );
    expect(await booked()).toEqual([]);
    await run((c) => withKysely(c).then(() => byCallback(c, new pg.Query(`insert into ${ledger} values (3)`))));
    expect(await booked()).toEqual([1, 2, 3]);
    expect(await run(async (c) => c instanceof pg.Client)).toBe(true);
  });

  test("what a library has committed inside it is not there twice after a lost connection", async () => {
    await run(async (c) => {
      await c.query(`begin; insert into ${ledger} values (${given.tries}); commit`);
      if (given.tries === 1) await c.query("select pg_terminate_backend(pg_backend_pid())");
    });
    expect(await booked()).toEqual([2]);
  });

  test("the function's own errors reach the workflow after one try", async () => {
    for (const code of ["28P01", "58P01", "25006", "53100", "57P01", "08006"]) {
      expect([(await failure(run((c) => c.query(`do $$ ${raise(code)} $$`)))).code, given.tries]).toEqual([code, 1]);
    }
    const idle = run(async (c) => {
      await c.query("set local idle_in_transaction_session_timeout = 1");
      await new Promise((resolve) => (c as pg.Client).once("end", resolve));
    });
    await expect(idle).rejects.toMatchObject({ code: "25P03", message: expect.stringMatching(/"save".*idle_in/) });
    const caught = await failure(run((c) => book(c, 1).then(() => book(c, 1).catch(String))));
    expect(caught).toMatchObject({ code: "25P02", cause: { code: "23505" } });
    expect(caught.message).toMatch(/"save" was rolled back.*duplicate key.*transaction\(\) of its own/);
    await expect(run((c) => c.query("set transaction_read_only = on"))).rejects.toThrow(/\{ readOnly: true \}/);
    await store.query(`
      create function perdure.refuse() returns trigger language plpgsql as $$ ${raise("58P01")} $$;
      create constraint trigger late after insert on perdure.ledger initially deferred
      for each row execute function perdure.refuse()`);
    expect([(await failure(run((c) => book(c, 1)))).code, given.tries]).toEqual(["58P01", 1]);
  });

  test.each([
    ["in a workflow", run],
    [
      "outside one",
      (body: Body, options: TransactionOptions) => (
        (given.tries = 0),
        (given.body = body),
        transaction("save", callBody, options)
      ),
    ],
  ])("a conflict has it run again %s, though the function hides the error", async (_, transact) => {
    await store.query("insert into perdure.ledger values (1)");
    const body: Body = async (c) => {
      if (given.tries === 1) await store.query("update perdure.ledger set n = n + 10");
      await c.query(`begin; update ${ledger} set n = n + 1; commit`).catch(() => c.query("rollback").catch(String));
      return setting(c, "transaction_isolation");
    };
    expect(await transact(body, { isolation: "repeatable read" })).toBe("repeatable read");
    expect([given.tries, await booked()]).toEqual([2, [12]]);
  });

  test("a conflict in a query object has it run again too", async () => {
    await store.query("insert into perdure.ledger values (1)");
    const body: Body = async (c) => {
      if (given.tries === 1) await store.query("update perdure.ledger set n = n + 10");
      await once((c as pg.Client).query(new pg.Query(`update ${ledger} set n = n + 1`)), "end");
    };
    await run(body, { isolation: "serializable" });
    expect([given.tries, await booked()]).toEqual([2, [12]]);
  });

  test("a role or a setting holds for the function's own SQL, and no longer", async () => {
    const tenant = `${store.schema}_tenant`;
    await store.query(`
      create role ${tenant}; grant usage on schema ${store.schema} to ${tenant}; grant insert on perdure.ledger to ${tenant};
      create function perdure.check_role() returns trigger language plpgsql
      as $$ begin assert current_user = '${tenant}'; return null; end $$;
      create constraint trigger late after insert on perdure.ledger initially deferred
      for each row execute function perdure.check_role()`);
    const ways = [
      `set local role ${tenant}`,
      `set role ${tenant}; set session search_path = nowhere`,
      `set session authorization ${tenant}`,
      `do $$ begin set role ${tenant}; end $$`,
      `select set_config('role', '${tenant}', true), set_config('search_path', 'nowhere', false)`,
    ];
    const pool = new pg.Pool({ connectionString: store.database, max: 4 });
    await store.relaunch({ database: pool });
    for (const [n, way] of ways.entries()) {
      const started = await run(async (c) => {
        await c.query(way);
        const started = await start(other, []);
        await book(c, n);
        return started;
      });
      expect(await started.result()).toBe("ran");
      const clients = await Promise.all([1, 2, 3, 4].map(() => pool.connect()));
      for (const client of clients) {
        const { rows } = await client.query("select current_user, current_setting('search_path')");
        client.release();
        expect(JSON.stringify(rows)).not.toMatch(/tenant|nowhere/);
      }
    }
    expect(await booked()).toEqual([0, 1, 2, 3, 4]);
    await store.relaunch();
    await pool.end();
  });
});
