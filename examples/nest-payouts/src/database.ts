import { Injectable, type OnModuleDestroy, type OnModuleInit } from "@nestjs/common";
import { Kysely, PostgresDialect, sql } from "kysely";
import pg from "pg";

export interface Payout {
  id: string;
  account: string;
  iban: string;
  cents: number;
  status: "requested" | "debited" | "paid" | "returned" | "not covered";
}

export interface Tables {
  payout_accounts: { id: string; cents: number };
  payouts: Payout;
}

export function databaseUrl() {
  const url = process.env.DATABASE_URL;
  if (url) return url;
  throw new Error("Set DATABASE_URL to a Postgres database, such as postgres://localhost/payouts.");
}

@Injectable()
export class Database extends Kysely<Tables> implements OnModuleInit, OnModuleDestroy {
  constructor() {
    super({ dialect: new PostgresDialect({ pool: new pg.Pool({ connectionString: databaseUrl() }) }) });
  }

  async onModuleInit() {
    await sql`
      create table if not exists payout_accounts (id text primary key, cents int not null);
      create table if not exists payouts (id text primary key, account text, iban text, cents int, status text);
      insert into payout_accounts values ('ada', 100000) on conflict do nothing;
    `.execute(this);
  }

  onModuleDestroy() {
    return this.destroy();
  }
}
