import { type Adapter, hasMethods, NOT_POSTGRES } from "./adapter.js";
import { watchMethod, watchOnce } from "./open-transactions.js";
import { guardedClient, listeningTo, type PgClient } from "./pg-client.js";

interface Knex {
  isTransaction?: boolean;
  client: {
    dialect: string;
    acquireConnection(): Promise<PgClient>;
    releaseConnection(connection: PgClient): Promise<unknown>;
  };
  transaction(work: (trx: Transaction) => Promise<void>, config: { connection: PgClient }): Promise<unknown>;
}

interface Transaction extends Knex {
  commit: () => unknown;
  rollback: (error?: unknown) => unknown;
  isCompleted(): boolean;
}

export const knex: Adapter = {
  name: "Knex",

  roleOf(value) {
    if (!hasMethods(value, "transaction", "raw") || !hasMethods((value as Knex).client, "acquireConnection")) return;
    return (value as Knex).isTransaction ? "transaction" : "db";
  },

  problemWith: (db) => ((db as Knex).client.dialect === "postgresql" ? undefined : NOT_POSTGRES),

  watch(db) {
    const { client } = db as Knex;
    watchOnce(client, () => watchMethod(client, "acquireConnection", client));
    return client;
  },

  async transact(db, guard, work) {
    const { client } = db as Knex;
    const connection = await client.acquireConnection();
    const hold = async (trx: Transaction): Promise<void> => {
      const { commit, rollback } = trx;
      const asStatement = (text: string): Promise<unknown> => guard.statement(text, async () => {});
      trx.commit = () => asStatement("commit");
      // With an error, Knex rejects the transaction with it.
      trx.rollback = async (error) => (error === undefined ? asStatement("rollback") : guard.fail(error));
      try {
        await work(trx);
      } finally {
        Object.assign(trx, { commit, rollback });
      }
    };
    try {
      return await listeningTo(connection, guard, () =>
        (db as Knex).transaction(hold, { connection: guardedClient(connection, guard) }),
      );
    } finally {
      await client.releaseConnection(connection);
    }
  },

  // Not by `raw`, which would take a question mark for a parameter, and hand the rows to `postProcessResponse`.
  async send(tx, text) {
    const trx = tx as Transaction;
    if (trx.isCompleted()) throw new Error("The Knex transaction is already complete.");
    return (await (await trx.client.acquireConnection()).query(text)).rows;
  },
};
