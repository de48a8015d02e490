-- perdure's schema on SQLite, in format 2. Written by `npm run schema`: don't edit it.
-- It is for reading. To make a store, use `perdure migrate`.

CREATE TABLE perdure_admissions (
  queue text not null,
  at bigint not null,
  runs integer not null
);

CREATE INDEX perdure_admissions_by_time on perdure_admissions (queue, at);

CREATE TABLE perdure_chunks (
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

CREATE TABLE perdure_entries (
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
  payload text not null, calls text,
  primary key (run_id, seq)
) without rowid;

CREATE TABLE perdure_exclusive_slots (
  run_id text primary key,
  run_num bigint not null,
  queue text not null,
  partition_key text not null
);

CREATE INDEX perdure_exclusive_slots_by_key on perdure_exclusive_slots (queue, partition_key);

CREATE TABLE perdure_history (
  num integer primary key autoincrement,
  run_id text not null,
  at bigint not null,
  kind text not null,
  detail text,
  call_key text,
  dropped text
, warning_key text);

CREATE INDEX perdure_history_by_run on perdure_history (run_id, num);

CREATE TRIGGER perdure_clear_old_calls after insert on perdure_history when new.kind = 'continued'
begin
  update perdure_runs set calls = null where id = new.run_id and not begun and calls is not null;
end;

CREATE TRIGGER perdure_refuse_old_fork after insert on perdure_history
when new.kind = 'forked' and new.call_key is not null
begin
  select raise(abort, 'This run began under a newer perdure: upgrade perdure to fork it.')
  from perdure_runs f join perdure_runs origin on origin.id = f.forked_from
  where f.id = new.run_id and origin.pinned_version glob 'perdure rules *'
    and coalesce(f.pinned_version, '') not glob 'perdure rules *';
end;

CREATE TABLE perdure_hook_values (
  token text not null,
  key text not null,
  run_id text,
  expires_at bigint not null,
  place integer,
  payload text,
  primary key (token, key)
);

CREATE INDEX perdure_hook_values_by_expiry on perdure_hook_values (expires_at);

CREATE INDEX perdure_hook_values_by_run on perdure_hook_values (run_id) where run_id is not null;

CREATE INDEX perdure_hook_values_kept on perdure_hook_values (token, place) where run_id is null;

CREATE TABLE perdure_hooks (
  token text primary key,
  run_id text not null,
  kind text not null,
  seed text not null,
  seq integer not null
);

CREATE INDEX perdure_hooks_by_run on perdure_hooks (run_id);

CREATE TABLE perdure_joins (
  call_key text primary key,
  run_id text not null,
  at bigint not null
);

CREATE INDEX perdure_joins_by_run on perdure_joins (run_id);

CREATE TABLE perdure_knocks (
  num integer primary key autoincrement,
  run_id text not null,
  topic text not null
);

CREATE TABLE perdure_messages (
  num integer primary key autoincrement,
  run_id text not null,
  topic text not null,
  key text not null,
  sent_at bigint not null,
  taken_by integer,
  payload text not null
, answer text, answered_by integer);

CREATE UNIQUE INDEX perdure_messages_by_key on perdure_messages (run_id, key);

CREATE INDEX perdure_messages_waiting on perdure_messages (run_id, topic, num) where taken_by is null;

CREATE TABLE perdure_migrations (version integer primary key);

CREATE TABLE perdure_notes (
  run_id text not null,
  kind text not null,
  key text not null,
  epoch bigint not null default 0,
  version bigint not null default 0,
  written_at bigint not null,
  value text not null,
  primary key (run_id, kind, key)
);

CREATE TABLE perdure_partition_admissions (
  queue text not null,
  partition_key text not null,
  at bigint not null,
  runs integer not null
);

CREATE INDEX perdure_partition_admissions_by_time on perdure_partition_admissions (queue, partition_key, at);

CREATE TABLE perdure_questions (
  id text primary key,
  workflow text not null,
  instance text,
  pin text,
  due_at bigint not null,
  expires_at bigint not null,
  question text not null,
  answer text
);

CREATE INDEX perdure_questions_by_time on perdure_questions (due_at);

CREATE TABLE perdure_queue_states (
  queue text not null,
  version bigint not null,
  due_at bigint,
  calling boolean not null,
  state text not null,
  primary key (queue, version)
);

CREATE TABLE perdure_queues (
  name text primary key,
  paused boolean not null default false,
  concurrency integer,
  worker_concurrency integer,
  partition_concurrency integer,
  rate_limit integer,
  rate_period bigint,
  last_partition text not null default ''
, partition_rate_limit integer, partition_rate_period bigint, exclusive boolean not null default false, has_steps boolean not null default false, really_paused boolean);

CREATE TRIGGER perdure_close_new_queue_to_old after insert on perdure_queues
begin
  update perdure_queues set paused = paused where name = new.name;
end;

CREATE TRIGGER perdure_close_queue_to_old after update of paused on perdure_queues
begin
  update perdure_queues set really_paused = case when (exclusive or has_steps or partition_rate_limit is not null) then paused end,
    paused = paused or (exclusive or has_steps or partition_rate_limit is not null)
  where name = new.name;
end;

CREATE TABLE perdure_replacements (
  new_id text primary key,
  old_id text not null,
  -- If the new run is to take the old one's id: the id that the old one gets then.
  retired_id text,
  -- The run whose end is waited for now: the old one, or a descendant of it.
  awaited_id text not null,
  -- The end of the new run's own delay.
  due_at bigint
);

CREATE INDEX perdure_replacements_by_old on perdure_replacements (old_id);

CREATE TABLE perdure_runs (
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
, calls text, calls_version bigint, detached boolean not null default false);

CREATE UNIQUE INDEX perdure_runs_by_debounce on perdure_runs (workflow, debounce)
  where debounce is not null and status = 'delayed';

CREATE UNIQUE INDEX perdure_runs_by_dedupe on perdure_runs (workflow, dedupe) where dedupe is not null and ended_at is null;

CREATE INDEX perdure_runs_by_end on perdure_runs (ended_at, num) where ended_at is not null;

CREATE INDEX perdure_runs_by_origin on perdure_runs (forked_from) where forked_from is not null;

CREATE INDEX perdure_runs_by_parent on perdure_runs (parent) where parent is not null;

CREATE INDEX perdure_runs_by_status on perdure_runs (status, created_at, num) where nullif(status, 'completed') is not null;

CREATE INDEX perdure_runs_by_time on perdure_runs (created_at, num);

CREATE INDEX perdure_runs_by_workflow on perdure_runs (workflow, created_at, num);

CREATE INDEX perdure_runs_in_line on perdure_runs (queue, begun, partition_key, priority, num)
  where status in ('queued', 'interrupted', 'stalled') and queue is not null;

CREATE INDEX perdure_runs_in_slots on perdure_runs (queue, partition_key) where status = 'running' and queue is not null;

CREATE INDEX perdure_runs_on_last_chance on perdure_runs (workflow, num) where last_chance and status = 'interrupted';

CREATE INDEX perdure_runs_ready on perdure_runs (workflow, num) where status in ('queued', 'interrupted', 'stalled') and queue is null;

CREATE INDEX perdure_runs_timed on perdure_runs (due_at) where status in ('delayed', 'suspended') and due_at is not null;

CREATE TABLE perdure_schedules (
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

CREATE INDEX perdure_schedules_by_time on perdure_schedules (next_at) where not paused;

CREATE TABLE perdure_step_partitions (
  queue text not null,
  partition_key text not null,
  version bigint not null,
  turn bigint,
  head bigint,
  primary key (queue, partition_key, version)
);

CREATE INDEX perdure_step_partitions_by_turn on perdure_step_partitions (queue, turn) where turn is not null;

CREATE TABLE perdure_step_waits (
  run_id text not null,
  queue text not null,
  partition_key text not null,
  line text not null,
  since bigint not null,
  ticket bigint not null,
  epoch bigint not null,
  worker text not null,
  wanted integer not null,
  primary key (run_id, line, since)
);

CREATE INDEX perdure_step_waits_in_line on perdure_step_waits (queue, partition_key, since, ticket);

CREATE TABLE perdure_waits (
  run_id text not null,
  target text not null,
  kind text not null,
  key text not null,
  position integer not null
);

CREATE INDEX perdure_waits_by_run on perdure_waits (run_id);

CREATE INDEX perdure_waits_by_target on perdure_waits (target);

CREATE TABLE perdure_witnesses (worker text primary key, server_start bigint not null) without rowid;

CREATE TABLE perdure_workers (
  id text primary key,
  name text not null,
  app_version text,
  holds_lock boolean not null,
  started_at bigint not null,
  renewed_at bigint not null,
  lease bigint not null
, renewals bigint not null default 0, lineage text);

CREATE TABLE perdure_workflows (
  name text primary key,
  queue text,
  timeout bigint,
  max_recoveries integer not null
);
