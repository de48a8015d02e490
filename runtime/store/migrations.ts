import { PerdureError } from "../errors.js";
import { APPEND_FUNCTION } from "./postgres/append.js";
import { SHORTCUT_FUNCTIONS } from "./postgres/shortcuts.js";
import { type Dialect, NOT_COMPLETED, READY, render, TIMED } from "./sql.js";

type DialectName = Dialect["name"];

/** Keys compare as bytes on both stores. A serial is never used twice, so it keeps order through deletions. */
const TYPES = {
  postgres: {
    key: 'text collate "C"',
    serial: "bigint generated always as identity",
    serialKey: "bigint generated always as identity primary key",
    index: "",
    table: "",
    // Claims read from the front of small indexes, past every dead entry. By default those would stay until a fifth of
    // the table is dead, however large it is.
    churning: "with (autovacuum_vacuum_scale_factor = 0.02, vacuum_index_cleanup = on)",
  },
  sqlite: {
    key: "text",
    serial: "integer primary key autoincrement",
    serialKey: "integer primary key autoincrement",
    index: "perdure_",
    table: "without rowid",
    churning: "",
  },
};

function first(dialect: DialectName): string {
  const { key, serial, serialKey, index, table, churning } = TYPES[dialect];
  const ready = render(READY, []);
  return `
create table perdure.runs (
  num ${serial},
  id ${key} not null ${dialect === "postgres" ? "primary key" : "unique"},
  workflow ${key} not null,
  instance text,
  status text not null,
  seed text not null,
  -- Ownership. Every write is conditional on the epoch, and each change of hands raises it.
  epoch bigint not null default 0,
  worker text,
  claim text,
  begun boolean not null default false,
  fresh boolean not null default false,
  -- Recovery. recovered_length is the journal's length at the last interruption: more entries are progress.
  interrupted boolean not null default false,
  recoveries integer not null default 0,
  recovered_length integer not null default 0,
  last_chance boolean not null default false,
  refused_by text,
  -- Relations. watched: a suspended run may be waiting for this one.
  parent ${key},
  forked_from ${key},
  watched boolean not null default false,
  cancel_cause text,
  -- Its parent awaits it to clean up, so cancelling the parent leaves it alone.
  shielded boolean not null default false,
  queue ${key},
  partition_key ${key} not null default '',
  priority integer not null default 0,
  dedupe ${key},
  debounce ${key},
  created_at bigint not null,
  started_at bigint,
  ended_at bigint,
  due_at bigint,
  timeout bigint,
  deadline_at bigint,
  app_version text,
  pinned_version text,
  fingerprint text,
  trace text,
  waiting text,
  -- The input was stored by a process that could not check it against the workflow's schema.
  unchecked boolean not null default false,
  input text not null,
  output text
) ${churning};
-- Listing and retention. The odd predicate keeps the planner from using runs_by_status for claims.
create index ${index}runs_by_time on perdure.runs (created_at, num);
create index ${index}runs_by_workflow on perdure.runs (workflow, created_at, num);
create index ${index}runs_by_status on perdure.runs (status, created_at, num) where ${render(NOT_COMPLETED, [])};
create index ${index}runs_by_end on perdure.runs (ended_at, num) where ended_at is not null;
create index ${index}runs_by_parent on perdure.runs (parent) where parent is not null;
create index ${index}runs_by_origin on perdure.runs (forked_from) where forked_from is not null;
-- Claiming. None of these holds a finished run.
create index ${index}runs_timed on perdure.runs (due_at) where ${render(TIMED, [])};
create index ${index}runs_ready on perdure.runs (workflow, num) where ${ready} and queue is null;
create index ${index}runs_in_line on perdure.runs (queue, begun, partition_key, priority, num)
  where ${ready} and queue is not null;
create index ${index}runs_in_slots on perdure.runs (queue, partition_key) where status = 'running' and queue is not null;
create index ${index}runs_on_last_chance on perdure.runs (workflow, num) where last_chance and status = 'interrupted';
create unique index ${index}runs_by_dedupe on perdure.runs (workflow, dedupe) where dedupe is not null and ended_at is null;
create unique index ${index}runs_by_debounce on perdure.runs (workflow, debounce)
  where debounce is not null and status = 'delayed';

create table perdure.entries (
  run_id ${key} not null,
  seq integer not null,
  operation text not null,
  kind text not null,
  ok boolean not null,
  attempts integer not null,
  started_at bigint not null,
  ended_at bigint not null,
  location text,
  digest bigint,
  payload text not null,
  primary key (run_id, seq)
) ${table};

create table perdure.notes (
  run_id ${key} not null,
  kind ${key} not null,
  key ${key} not null,
  epoch bigint not null default 0,
  version bigint not null default 0,
  written_at bigint not null,
  value text not null,
  primary key (run_id, kind, key)
);

create table perdure.chunks (
  run_id ${key} not null,
  key ${key} not null,
  position integer not null,
  operation text not null,
  attempt integer not null,
  epoch bigint not null,
  written_at bigint not null,
  payload text,
  primary key (run_id, key, position)
);

-- A message stays after it is received, so that its key still counts. taken_by is the seq of the entry that took it,
-- or -1 once continueAsNew has dropped that journal.
create table perdure.messages (
  num ${serialKey},
  run_id ${key} not null,
  topic ${key} not null,
  key ${key} not null,
  sent_at bigint not null,
  taken_by integer,
  payload text not null
);
create unique index ${index}messages_by_key on perdure.messages (run_id, key);
create index ${index}messages_waiting on perdure.messages (run_id, topic, num) where taken_by is null;

-- Messages sent in a user's transaction, whose runs a worker has yet to wake.
create table perdure.knocks (
  num ${serialKey},
  run_id ${key} not null,
  topic ${key} not null
);

-- Starts that joined another run through dedupe or debounce, so that a repeat of one gives that run again.
create table perdure.joins (
  call_key ${key} primary key,
  run_id ${key} not null,
  at bigint not null
);
create index ${index}joins_by_run on perdure.joins (run_id);

-- What each suspended run waits for.
create table perdure.waits (
  run_id ${key} not null,
  target ${key} not null,
  kind text not null,
  key ${key} not null,
  position integer not null
);
create index ${index}waits_by_run on perdure.waits (run_id);
create index ${index}waits_by_target on perdure.waits (target);

-- What happened to a run outside its journal, for people. call_key tells a repeated call from a new one, and dropped
-- holds the entries that a resume took out of the journal, as JSON.
create table perdure.history (
  num ${serialKey},
  run_id ${key} not null,
  at bigint not null,
  kind text not null,
  detail text,
  call_key text,
  dropped text
);
create index ${index}history_by_run on perdure.history (run_id, num);

-- A row for each life of a process: one that is taken for dead comes back under a new id.
create table perdure.workers (
  id text primary key,
  name text not null,
  app_version text,
  holds_lock boolean not null,
  started_at bigint not null,
  renewed_at bigint not null,
  lease bigint not null
);

-- The settings of each workflow as last loaded, for processes that don't have its code.
create table perdure.workflows (
  name ${key} primary key,
  queue text,
  timeout bigint,
  max_recoveries integer not null
);

create table perdure.queues (
  name ${key} primary key,
  paused boolean not null default false,
  concurrency integer,
  worker_concurrency integer,
  partition_concurrency integer,
  rate_limit integer,
  rate_period bigint,
  last_partition ${key} not null default ''
);

create table perdure.admissions (
  queue ${key} not null,
  at bigint not null,
  runs integer not null
);
create index ${index}admissions_by_time on perdure.admissions (queue, at);

create table perdure.schedules (
  name ${key} primary key,
  workflow ${key} not null,
  instance text,
  cron text not null,
  timezone text not null,
  context text not null,
  backfill boolean not null,
  overlap text not null,
  queue text,
  paused boolean not null default false,
  next_at bigint not null,
  last_at bigint,
  last_run text
);
create index ${index}schedules_by_time on perdure.schedules (next_at) where not paused;
${dialect === "postgres" ? APPEND_FUNCTION + SHORTCUT_FUNCTIONS : ""}`;
}

/** A released migration is never edited: add the next one. */
const MIGRATIONS = [first];

export const SCHEMA_VERSION = MIGRATIONS.length;

/** The script that takes a store from version `from` to the current one. Run it in one transaction. */
export function migrationScript(dialect: DialectName, from: number): string {
  const steps = MIGRATIONS.slice(from).map(
    (migration, index) =>
      `${migration(dialect)}\ninsert into perdure.migrations (version) values (${from + index + 1});\n`,
  );
  return `create table if not exists perdure.migrations (version integer primary key);\n${steps.join("")}`;
}

/** Whether a store at `version` has to be migrated. Throws if it can't be used. */
export function needsMigration(version: number, mayMigrate: boolean, label: string): boolean {
  if (version > SCHEMA_VERSION) {
    throw new PerdureError(
      "STORE_TOO_NEW",
      `The store at ${label} has format ${version}, and this perdure knows formats up to ${SCHEMA_VERSION}. ` +
        "Upgrade perdure. The store was not changed.",
    );
  }
  if (version < SCHEMA_VERSION && !mayMigrate) throw missingStore(label, version);
  return version < SCHEMA_VERSION;
}

export function missingStore(label: string, version = 0): PerdureError {
  return new PerdureError(
    "NOT_FOUND",
    version === 0
      ? `There is no perdure store at ${label}. Check the database setting, or create one with \`perdure migrate\`.`
      : `The store at ${label} has the older format ${version}. Bring it up to date with \`perdure migrate\`.`,
  );
}
