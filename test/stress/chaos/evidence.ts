// What a chaos run leaves behind, read with plain SQL: the checker takes nothing on the engine's word.
import { createReadStream } from "node:fs";
import { createInterface } from "node:readline";
import { systemClock } from "../../../dist/runtime/base/clock.js";
import { raw } from "../../../dist/runtime/store/sql.js";
import { openDatabase } from "../../../dist/runtime/store/store.js";
import type { Posting } from "./orders.js";

/** One execution of a step. */
export interface Effect {
  run: string;
  step: string;
  attempt: number;
  /** Which claim of the run it belongs to. Each change of hands raises it. */
  epoch: number;
  /** Differs only if the run, or its parent, was started again from outside, after the store had lost it. */
  start?: string;
  key: string;
  token: string;
  /** The tokens of the outcomes that the workflow had seen when it called the step. */
  seen: string[];
}

export interface Evidence {
  /** In the order in which they happened. */
  effects: Effect[];
  runs: { id: string; status: string; output: string | null }[];
  entries: { run: string; seq: number; operation: string; kind: string; took: number; payload: string }[];
  messages: { run: string; taken: number | null }[];
  ledger: (Posting & { run: string; token: string })[];
  accounts: { id: number; balance: number }[];
}

export async function openBooks(database: string) {
  const books = await openDatabase(database, { schema: "perdure", migrate: true }, systemClock);
  return { query: (text: string) => books.query(raw(text)) as Promise<never[]>, close: () => books.close() };
}

export async function gather(database: string, effectsLog: string): Promise<Evidence> {
  const effects: Effect[] = [];
  for await (const line of createInterface(createReadStream(effectsLog))) {
    // A kill can cut a write short where it crosses a page. That step had no effect, and the next line follows on.
    effects.push(JSON.parse(line.slice(line.lastIndexOf('{"run":'))));
  }
  const { query, close } = await openBooks(database);
  try {
    return {
      effects,
      runs: await query("select id, status, output from perdure.runs"),
      entries: await query(`
        select run_id as run, seq, operation, kind, ended_at - started_at as took, payload
        from perdure.entries order by run_id, seq`),
      messages: await query("select run_id as run, taken_by as taken from perdure.messages"),
      ledger: await query("select run, leg, account, amount, token from ledger"),
      accounts: await query("select id, balance from accounts"),
    };
  } finally {
    await close();
  }
}
