/** Format 1 on SQLite. It is released, and never edited. */
export const SQLITE_1 = `
create table perdure.runs (
  num integer primary key autoincrement,
  id text not null unique,
  workflow text not null,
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
  parent text,
  forked_from text,
  watched boolean not null default false,
  cancel_cause text,
  -- Its parent awaits it to clean up, so cancelling the parent leaves it alone.
  shielded boolean not null default false,
  queue text,
  partition_key text not null default '',
  priority integer not null default 0,
  dedupe text,
  debounce text,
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
) ;
-- Listing and retention. The odd predicate keeps the planner from using runs_by_status for claims.
create index perdure_runs_by_time on perdure.runs (created_at, num);
create index perdure_runs_by_workflow on perdure.runs (workflow, created_at, num);
create index perdure_runs_by_status on perdure.runs (status, created_at, num) where nullif(status, 'completed') is not null;
create index perdure_runs_by_end on perdure.runs (ended_at, num) where ended_at is not null;
create index perdure_runs_by_parent on perdure.runs (parent) where parent is not null;
create index perdure_runs_by_origin on perdure.runs (forked_from) where forked_from is not null;
-- Claiming. None of these holds a finished run.
create index perdure_runs_timed on perdure.runs (due_at) where status in ('delayed', 'suspended') and due_at is not null;
create index perdure_runs_ready on perdure.runs (workflow, num) where status in ('queued', 'interrupted', 'stalled') and queue is null;
create index perdure_runs_in_line on perdure.runs (queue, begun, partition_key, priority, num)
  where status in ('queued', 'interrupted', 'stalled') and queue is not null;
create index perdure_runs_in_slots on perdure.runs (queue, partition_key) where status = 'running' and queue is not null;
create index perdure_runs_on_last_chance on perdure.runs (workflow, num) where last_chance and status = 'interrupted';
create unique index perdure_runs_by_dedupe on perdure.runs (workflow, dedupe) where dedupe is not null and ended_at is null;
create unique index perdure_runs_by_debounce on perdure.runs (workflow, debounce)
  where debounce is not null and status = 'delayed';

create table perdure.entries (
  run_id text not null,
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
) without rowid;

create table perdure.notes (
  run_id text not null,
  kind text not null,
  key text not null,
  epoch bigint not null default 0,
  version bigint not null default 0,
  written_at bigint not null,
  value text not null,
  primary key (run_id, kind, key)
);

create table perdure.chunks (
  run_id text not null,
  key text not null,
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
  num integer primary key autoincrement,
  run_id text not null,
  topic text not null,
  key text not null,
  sent_at bigint not null,
  taken_by integer,
  payload text not null
);
create unique index perdure_messages_by_key on perdure.messages (run_id, key);
create index perdure_messages_waiting on perdure.messages (run_id, topic, num) where taken_by is null;

-- Messages sent in a user's transaction, whose runs a worker has yet to wake.
create table perdure.knocks (
  num integer primary key autoincrement,
  run_id text not null,
  topic text not null
);

-- Starts that joined another run through dedupe or debounce, so that a repeat of one gives that run again.
create table perdure.joins (
  call_key text primary key,
  run_id text not null,
  at bigint not null
);
create index perdure_joins_by_run on perdure.joins (run_id);

-- What each suspended run waits for.
create table perdure.waits (
  run_id text not null,
  target text not null,
  kind text not null,
  key text not null,
  position integer not null
);
create index perdure_waits_by_run on perdure.waits (run_id);
create index perdure_waits_by_target on perdure.waits (target);

-- What happened to a run outside its journal, for people. call_key tells a repeated call from a new one, and dropped
-- holds the entries that a resume took out of the journal, as JSON.
create table perdure.history (
  num integer primary key autoincrement,
  run_id text not null,
  at bigint not null,
  kind text not null,
  detail text,
  call_key text,
  dropped text
);
create index perdure_history_by_run on perdure.history (run_id, num);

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
  name text primary key,
  queue text,
  timeout bigint,
  max_recoveries integer not null
);

create table perdure.queues (
  name text primary key,
  paused boolean not null default false,
  concurrency integer,
  worker_concurrency integer,
  partition_concurrency integer,
  rate_limit integer,
  rate_period bigint,
  last_partition text not null default ''
);

create table perdure.admissions (
  queue text not null,
  at bigint not null,
  runs integer not null
);
create index perdure_admissions_by_time on perdure.admissions (queue, at);

create table perdure.schedules (
  name text primary key,
  workflow text not null,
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
create index perdure_schedules_by_time on perdure.schedules (next_at) where not paused;
`;
