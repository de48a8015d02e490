/* eslint-disable @typescript-eslint/no-explicit-any -- they match whatever a library has in those places */

/**
 * The type of the transaction that a database of Prisma, postgres.js, Kysely, Drizzle or Knex hands to its callback, with
 * the application's schema. For a helper that takes one: `function debit(tx: TransactionOf<typeof db>)`.
 */
export type TransactionOf<Db> = Db extends { $transaction(fn: (tx: infer Tx) => any, ...rest: any[]): any }
  ? Tx
  : Db extends { begin(options: string, fn: (tx: infer Tx) => any): any }
    ? Tx
    : Db extends { selectFrom: any; transaction(): { execute(fn: (tx: infer Tx) => any): any } }
      ? Tx
      : Db extends { transaction(fn: (tx: infer Tx) => any, ...rest: any[]): any }
        ? Tx
        : never;
