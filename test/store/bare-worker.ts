import { onTestFinished } from "vitest";
import { systemClock } from "../../runtime/base/clock.js";
import { encodeThrown } from "../../runtime/codec/index.js";
import type { Entry, NewRun, RunWrite } from "../../runtime/store/records.js";
import { openDatabase, storeOn } from "../../runtime/store/store.js";
import type { TestStore } from "../support/stores.js";

/** A worker reduced to its calls on the store, on a connection of its own. */
export async function bareWorker({ database, schema }: TestStore, id: string, appVersion = "1") {
  const store = storeOn(await openDatabase(database, { schema, migrate: true }, systemClock));
  onTestFinished(() => store.database.close());
  await store.workers.register({ id, name: id, appVersion, lease: 60_000 });
  const claimant = {
    worker: id,
    name: id,
    appVersion,
    workflows: new Map([["w", ""]]),
    instances: [],
    stallMark: id,
  };
  const commit = (creates: NewRun[], writes: RunWrite[], repeated = false) =>
    store.journals.commit({ worker: id, now: Date.now(), repeated, creates, writes });
  return {
    store,
    commit,
    create: async (run: NewRun) => (await commit([run], [])).creations[0].kind,
    write: async (write: RunWrite, repeated = false) => !(await commit([], [write], repeated)).lost.has(write),
    claim: async (repeated = false) =>
      (await store.claims.claim(claimant, { token: id, repeated, recovering: "ordinary", most: 100 })).runs,
  };
}

export function newRun(id: string, seed = id): NewRun {
  return { id, workflow: "w", instance: null, input: "[]", seed, status: "running", createdAt: Date.now() };
}

export function entry(seq: number, operation: string): Entry {
  return {
    seq,
    operation,
    kind: "step",
    ok: true,
    payload: "1",
    attempts: 1,
    startedAt: 0,
    endedAt: 0,
    location: null,
    digest: null,
    calls: null,
  };
}

/** Stores the run "caught", of a workflow that nobody has: it has had these warnings, and has stalled on an objection. */
export async function caughtRun(store: TestStore, details: string[]) {
  const worker = await bareWorker(store, "bare");
  await worker.create(newRun("caught"));
  const reason = "The step charge changed its argument, at shop.ts:31.";
  await worker.write({
    id: "caught",
    seed: "caught",
    epoch: 1,
    entries: [entry(0, "charge#1")],
    warnings: details.map((detail, index) => ({ key: `${index}`, detail })),
    notes: [{ kind: "objection", key: "changed", value: "", version: 1 }],
    departure: { kind: "stall", payload: encodeThrown(new Error(reason), "a stall"), reason, stallMark: "bare" },
  });
}
