import { Kysely, PostgresDialect, sql } from "kysely";
import { runs, start, step, transaction, type TransactionClient } from "perdure";
import pg from "pg";
import postgres from "postgres";
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { systemClock } from "../../../runtime/base/clock.js";
import { stallOf, STRICT, warningsOf } from "../../features/ordinary-code/expect-caught.js";
import { gates } from "../../support/step-gates.js";
import { eventually, TestStore } from "../../support/stores.js";

const store = new TestStore("postgres");
const given = { body: async (_: TransactionClient): Promise<unknown> => {} };
let pool: pg.Pool;
let table: string;

beforeEach(async () => {
  await store.create();
  await store.launch(STRICT);
  pool = new pg.Pool({ connectionString: store.database, max: 1 });
  table = `${store.schema}.orders`;
  await pool.query(`create table ${table} (id text primary key)`);
});
afterEach(async () => {
  await store.destroy();
  await pool.end();
});

function callBody(client: TransactionClient) {
  return given.body(client);
}

async function saving() {
  "use workflow";
  await transaction("save", callBody);
}

function save(body: typeof given.body) {
  given.body = body;
  return start(saving, []);
}

const insert = (id: string) => `insert into ${table} values ('${id}')`;
const ids = async () => (await pool.query(`select id from ${table} order by id`)).rows.map(({ id }) => id);

test("a function that writes only elsewhere stalls its run, which goes on once that is accepted", async () => {
  const other = postgres(store.database);
  onTestFinished(() => other.end());
  const bodies = [
    async () => void (await pool.query(insert("a"))),
    async () => void (await other.unsafe(`with made as (${insert("b")} returning id) select * from made`)),
    () => step("insert", async () => void (await pool.query(insert("c")))),
  ];
  for (const body of bodies) {
    const run = await save(body);
    // postgres.js sends a query from a microtask of its own, so only the transaction's line is known.
    const line = body === bodies[1] ? "" : String.raw` \(at .*other-connections\.test\.ts:\d+\)`;
    expect(await stallOf(run.id)).toMatch(new RegExp(`save#1 .* sent .insert into ${table}.${line} on another`));
    await runs.resume(run.id, { accept: true });
    await run.result();
  }
  expect(await ids()).toEqual(["a", "b", "c"]);
});

test("beside the transaction's own statements a write is only warned of, and in a step not at all", async () => {
  const inStep = await save(async (client) => {
    await client.query(insert("a"));
    await pool.query(`with one as (select * from ${table} for update) select 'delete', 1 as update`);
    await step("log", async () => void (await pool.query(insert("b"))));
  });
  await inStep.result();
  const plain = await save(async (client) => [await client.query(insert("c")), await pool.query(insert("d"))]);
  await plain.result();
  expect([await warningsOf(inStep.id), await warningsOf(plain.id)]).toEqual([
    [],
    [expect.stringMatching(/a step\(\)/)],
  ]);
});

test("another's write that the pool sends as the function frees a client is not taken for the function's", async () => {
  const run = await save(async () => {
    const client = await pool.connect();
    await gates.pass("holding");
    client.release();
  });
  await gates.reached("holding");
  const waiting = pool.query(insert("a"));
  gates.open("holding");
  await Promise.all([waiting, run.result()]);
  expect(store.logs).toEqual([]);
});

test("a function that expects a library's transaction is told of the option", async () => {
  const body = async (tx: unknown) => (tx as { orders: { create(): void } }).orders.create();
  await expect(transaction("plain", body)).rejects.toThrow(TypeError);
  expect(store.logs).toEqual([expect.stringMatching(/reading 'create'.* add the option \{ db \}/)]);
});

test("outside a workflow it is logged, once", async () => {
  for (const id of ["a", "b"]) await transaction("plain", () => pool.query(insert(id)));
  expect(store.logs).toEqual([expect.stringMatching(/^Outside any run, the transaction "plain" sent `insert into/)]);
});

test("the pool under a Kysely db is refused as the db is", async () => {
  const db = new Kysely({ dialect: new PostgresDialect({ pool }) });
  const mixed = transaction(
    "mixed",
    (tx) =>
      sql
        .raw(insert("a"))
        .execute(tx)
        .then(() => pool.query(insert("b"))),
    { db },
  );
  await expect(mixed).rejects.toMatchObject({ code: "WRONG_CONTEXT" });
  expect(await ids()).toEqual([]);
});

test("one that waits for its own lock is logged when its time is up", async () => {
  const after = vi.spyOn(systemClock, "after");
  onTestFinished(() => after.mockRestore());
  const run = await save(async (client) => {
    await client.query(insert("a"));
    await Promise.race([pool.query(`${insert("a")} on conflict do nothing`), gates.pass("blocked")]);
  });
  await gates.reached("blocked");
  for (const [delay, callback] of after.mock.calls.slice()) if (delay === 10_000) callback();
  await eventually(() =>
    expect(store.logs.at(-1)).toMatch(/"save" \(at .*\) of run .* open for 10 seconds.* neither will/),
  );
  gates.open("blocked");
  await run.result();
});
