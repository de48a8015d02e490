import { getEvent, receive, send, start, transaction, type TransactionClient } from "perdure";
import { beforeEach, expect, test, vi } from "vitest";
import { PerdureError } from "../../../runtime/base/errors.js";
import { onBothStores } from "../../support/stores.js";
import { gated, gates, mark } from "../../support/step-gates.js";
import { addWorker, range } from "../../support/extra-workers.js";

let ledger = "";

async function book(client: TransactionClient, n: number) {
  gates.arrivals.push(`book ${n}`);
  const { rows } = await client.query(`insert into ${ledger} (n) values ($1) returning n`, [n]);
  return rows[0];
}

async function deposits(count: number) {
  "use workflow";
  const rows = await Promise.all(range(count).map((n) => transaction("deposit", (client) => book(client, n))));
  await gated("after");
  return rows;
}

async function failing() {
  "use workflow";
  const thrown = await transaction("thrown", async (client) => {
    await book(client, 1);
    throw new RangeError("Overdrawn.");
  }).catch((error) => error instanceof RangeError);
  const refused = await transaction("refused", async (client) => [await book(client, 2), await book(client, 2)]).catch(
    (error) => /unique/i.test(error.message),
  );
  const unstorable = await transaction("unstorable", async (client) => [await book(client, 3), () => {}]).catch(
    (error) => error instanceof PerdureError,
  );
  const waiting = await transaction("waiting", () => getEvent("any", "key")).catch((error) => error.code);
  return { thrown, refused, unstorable, waiting };
}

async function listener() {
  "use workflow";
  return [await receive(), await receive({ timeout: 50 })];
}

async function outbox() {
  "use workflow";
  const run = await transaction("order", async (client) => {
    await book(client, 1);
    const child = await start(listener, []);
    await send(child.id, "ordered");
    return child;
  });
  await gated("after");
  return run.result();
}

async function refundable() {
  "use workflow";
  let paid = false;
  try {
    paid = Boolean(await transaction("pay", (client) => book(client, 1)));
    await gated("after");
    await receive();
  } finally {
    if (paid) await mark("refund");
  }
}

onBothStores(
  "transactions",
  (store) => {
    const booked = async () => (await store.query("select n from perdure.ledger order by n")).map((row) => row.n);

    beforeEach(async () => {
      ledger = store.kind === "postgres" ? `${store.schema}.ledger` : "perdure_ledger";
      await store.query("create table perdure.ledger (n integer primary key)");
    });

    /** Leaves the store as a crash between a transaction's commit and its entry does. */
    async function crashBeforeEntries<T>(begin: () => Promise<T>) {
      const first = await addWorker(store);
      const run = await begin();
      await gates.reached("after");
      await first.end(0);
      await store.query("delete from perdure.entries where kind = 'transaction'");
      gates.open("after");
      return run;
    }

    test("more at once than there are connections each happen once, though their entries are lost", async () => {
      const run = await crashBeforeEntries(() => start(deposits, [25]));
      await addWorker(store);
      expect(await run.result()).toEqual(range(25).map((n) => ({ n })));
      expect(await booked()).toEqual(range(25));
      expect(gates.arrivals.filter((name) => name.startsWith("book"))).toHaveLength(25);
    });

    test("a failure rolls back, and the workflow catches it", async () => {
      await addWorker(store);
      expect(await failing()).toEqual({ thrown: true, refused: true, unstorable: true, waiting: "WRONG_CONTEXT" });
      expect(await booked()).toEqual([]);
    });

    test("start and send inside it happen once with it", async () => {
      const run = await crashBeforeEntries(() => start(outbox, []));
      await addWorker(store);
      expect(await run.result()).toEqual(["ordered", undefined]);
      expect(await store.query("select 1 from perdure.runs where workflow = 'listener'")).toHaveLength(1);
    });

    test("a run that is cancelled after a crash learns that it had committed", async () => {
      const run = await crashBeforeEntries(() => start(refundable, []));
      await run.cancel();
      await addWorker(store);
      await expect(run.result()).rejects.toMatchObject({ code: "CANCELLED" });
      expect([gates.arrivals.at(-1), await booked()]).toEqual(["refund", [1]]);
    });

    test("when the reply to its commit is lost, it happens once", async () => {
      const { database } = (await addWorker(store)).store;
      const real = database.userTransaction.bind(database);
      vi.spyOn(database, "userTransaction").mockImplementationOnce(async (owner, work) => {
        await real(owner, work);
        throw new PerdureError("STORE_UNAVAILABLE", "The connection broke.");
      });
      gates.open("after");
      expect(await deposits(1)).toEqual([{ n: 0 }]);
      expect(gates.arrivals).toEqual(["book 0", "after"]);
    });

    test("a worker that has lost the run commits nothing", async () => {
      const { transactions } = (await addWorker(store)).store;
      const run = await start(listener, [], { delay: "1h" });
      const owner = { worker: "former", runId: run.id, epoch: -1, operation: "deposit#1" };
      expect(await transactions.once(owner, (client) => book(client, 1).then(String))).toBeUndefined();
      expect(await booked()).toEqual([]);
    });
  },
  { worker: false },
);
