// The rows that a commit inserts, column by column. SQLite's statements are made from these lists. The Postgres
// functions have their own, frozen with their format, and test/store/commit-paths.test.ts fails if they store other rows.
import { NEW_PIN } from "../dispatch/version-pins.js";
import type { Entry, NewRun } from "../records.js";
import type { StatusAfter } from "../runs/statuses.js";

/** A run that is created as running looks as if `worker` had claimed it as it was created. */
export const NEW_RUN_COLUMNS: Record<string, (run: NewRun, worker: string | null) => string | number | null> = {
  id: (run) => run.id,
  workflow: (run) => run.workflow,
  instance: (run) => run.instance,
  status: (run): StatusAfter<"start"> => run.status,
  seed: (run) => run.seed,
  epoch: (run) => Number(isOwned(run)),
  worker: (run, worker) => (isOwned(run) ? worker : null),
  begun: (run) => Number(isOwned(run)),
  parent: (run) => run.parent ?? null,
  queue: (run) => run.queue ?? null,
  partition_key: (run) => run.partition ?? "",
  priority: (run) => run.priority ?? 0,
  dedupe: (run) => run.dedupe ?? null,
  debounce: (run) => run.debounce ?? null,
  created_at: (run) => run.createdAt,
  started_at: (run) => (isOwned(run) ? run.createdAt : null),
  due_at: (run) => run.dueAt ?? null,
  timeout: (run) => run.timeout ?? null,
  deadline_at: (run) => (isOwned(run) && run.timeout !== undefined ? run.createdAt + run.timeout : null),
  app_version: (run) => run.appVersion ?? null,
  fingerprint: (run) => run.fingerprint ?? null,
  trace: (run) => run.trace ?? null,
  unchecked: (run) => (run.unchecked ? 1 : 0),
  shielded: (run) => (run.shielded ? 1 : 0),
  detached: (run) => (run.detached ? 1 : 0),
  input: (run) => run.input,
  calls: (run) => run.calls ?? null,
  pinned_version: () => NEW_PIN,
};

/** The column of each field of an entry. The row also has `run_id`. */
export const ENTRY_COLUMN_OF: Record<keyof Entry, string> = {
  seq: "seq",
  operation: "operation",
  kind: "kind",
  ok: "ok",
  attempts: "attempts",
  startedAt: "started_at",
  endedAt: "ended_at",
  location: "location",
  digest: "digest",
  payload: "payload",
  calls: "calls",
};

function isOwned(run: NewRun): boolean {
  return run.status === "running";
}
