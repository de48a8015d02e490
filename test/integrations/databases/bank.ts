/* eslint-disable @typescript-eslint/no-explicit-any -- a transaction of any library */
import { randomBytes } from "node:crypto";
import { transaction, type TransactionOptions } from "perdure";
import pg from "pg";
import { afterAll, afterEach, beforeAll, beforeEach, expect } from "vitest";
import { sharedPostgres } from "../../support/shared-postgres.js";
import { TestStore } from "../../support/stores.js";
import { connect, type Fixture, type LibraryName, TABLE } from "./libraries.js";

export type Body = (tx: any) => PromiseLike<unknown>;
type Options = TransactionOptions & { db?: object };

const given = { body: (async () => {}) as Body, options: {} as Options, tries: 0 };

function callBody(tx: unknown) {
  // An error that is taken for an outage would otherwise be tried for ever.
  if (++given.tries > 5) throw new Error("tried too often");
  return given.body(tx);
}

function transact() {
  return transaction("save", callBody, given.options as { db: object });
}

export async function saving() {
  "use workflow";
  return await transact();
}

export function failure(promise: PromiseLike<unknown>): PromiseLike<any> {
  return promise.then(
    () => expect.unreachable(),
    (error) => error,
  );
}

export async function sendTo(url: string, text: string) {
  const client = new pg.Client(url);
  await client.connect();
  return client.query(text).finally(() => client.end());
}

export async function createDatabase() {
  const url = new URL(await sharedPostgres());
  const name = `bank_${randomBytes(6).toString("hex")}`;
  await sendTo(url.href, `create database ${name}`);
  url.pathname = name;
  await sendTo(url.href, TABLE);
  return url.href;
}

/** For each test of a suite: an empty table of accounts, a store beside it, and a library that is connected to it. */
export class Bank {
  readonly store = new TestStore("postgres");
  url = "";
  library!: Fixture;
  private opened: Fixture[] = [];

  constructor(
    readonly name: LibraryName,
    readonly folder: () => string | undefined = () => undefined,
  ) {
    beforeAll(async () => void (this.url = await createDatabase()));
    afterAll(() =>
      sharedPostgres().then((url) => sendTo(url, `drop database ${new URL(this.url).pathname.slice(1)} (force)`)),
    );
    beforeEach(async () => {
      await this.store.create(this.url);
      await this.store.launch();
      await this.store.query("delete from accounts");
      this.library = await this.connect(this.url);
    });
    afterEach(async () => {
      await this.store.destroy();
      for (const library of this.opened.splice(0)) await library.close();
    });
  }

  get tries() {
    return given.tries;
  }

  async connect(url: string, options?: object) {
    const library = await connect(this.name, url, this.folder(), options);
    this.opened.push(library);
    return library;
  }

  /** Says what the next transaction does. */
  prepare(body: Body, options?: Options) {
    Object.assign(given, { body, options: { db: this.library.db, ...options }, tries: 0 });
  }

  /** In a workflow. */
  run(body: Body, options?: Options): Promise<any> {
    this.prepare(body, options);
    return saving();
  }

  /** Outside any. */
  call(body: Body, options?: Options): Promise<any> {
    this.prepare(body, options);
    return transact();
  }

  /** As `{ id: cents }`. */
  async balances() {
    const rows = await this.store.query("select id, in_cents from accounts");
    return Object.fromEntries(rows.map((row) => [row.id, row.in_cents]));
  }
}
