import { getRun, type LaunchOptions } from "perdure";
import { expect } from "vitest";
import { sql } from "../../runtime/store/sql.js";
import { eventually, type TestStore } from "./stores.js";

export function journalOf(store: TestStore, id: string) {
  return store.query<{ operation: string; kind: string; attempts: number; location: string }>(
    sql`select operation, kind, attempts, location from perdure.entries where run_id = ${id} order by seq`,
  );
}

export async function operationsOf(store: TestStore, id: string) {
  return (await journalOf(store, id)).map((entry) => entry.operation);
}

/** Makes a copy of a run as a crash would have left it after `length` entries. A worker then recovers the copy. */
export async function crashedCopy(store: TestStore, id: string, length: number) {
  const copy = `${id} cut at ${length}`;
  await store.query(sql`
    insert into perdure.entries (run_id, seq, operation, kind, ok, attempts, started_at, ended_at, location, digest, calls, payload)
    select ${copy}, seq, operation, kind, ok, attempts, started_at, ended_at, location, digest, calls, payload
    from perdure.entries where run_id = ${id} and seq < ${length}`);
  await store.query(sql`
    insert into perdure.runs (id, workflow, status, seed, epoch, begun, interrupted, created_at, started_at, pinned_version, calls, input)
    select ${copy}, workflow, 'interrupted', seed, 2, true, true, created_at, started_at, pinned_version, calls, input
    from perdure.runs where id = ${id}`);
  return copy;
}

export function untilJournaled(store: TestStore, id: string, length: number) {
  return eventually(async () => expect((await journalOf(store, id)).length).toBeGreaterThanOrEqual(length));
}

/** Crashed copies of a run, one for each prefix of its journal from the empty one to the whole, and their results. */
export async function recoverEveryPrefix(store: TestStore, id: string) {
  const { length } = await journalOf(store, id);
  const copies = await Promise.all(Array.from({ length: length + 1 }, (_, cut) => crashedCopy(store, id, cut)));
  await store.relaunch();
  return Promise.all(copies.map((copy) => getRun(copy).result()));
}

/** The result of a run whose worker died just before it ended, so that all of it is replayed. */
export async function replayed(store: TestStore, id: string, options?: LaunchOptions) {
  const copy = await crashedCopy(store, id, (await journalOf(store, id)).length);
  await store.relaunch(options);
  return getRun(copy).result();
}
