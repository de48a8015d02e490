/** Format 1 on Postgres. It is released, and never edited. */
export const POSTGRES_1 = `
create table perdure.runs (
  num bigint generated always as identity,
  id text collate "C" not null primary key,
  workflow text collate "C" not null,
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
  parent text collate "C",
  forked_from text collate "C",
  watched boolean not null default false,
  cancel_cause text,
  -- Its parent awaits it to clean up, so cancelling the parent leaves it alone.
  shielded boolean not null default false,
  queue text collate "C",
  partition_key text collate "C" not null default '',
  priority integer not null default 0,
  dedupe text collate "C",
  debounce text collate "C",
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
) with (autovacuum_vacuum_scale_factor = 0.02, vacuum_index_cleanup = on);
-- Listing and retention. The odd predicate keeps the planner from using runs_by_status for claims.
create index runs_by_time on perdure.runs (created_at, num);
create index runs_by_workflow on perdure.runs (workflow, created_at, num);
create index runs_by_status on perdure.runs (status, created_at, num) where nullif(status, 'completed') is not null;
create index runs_by_end on perdure.runs (ended_at, num) where ended_at is not null;
create index runs_by_parent on perdure.runs (parent) where parent is not null;
create index runs_by_origin on perdure.runs (forked_from) where forked_from is not null;
-- Claiming. None of these holds a finished run.
create index runs_timed on perdure.runs (due_at) where status in ('delayed', 'suspended') and due_at is not null;
create index runs_ready on perdure.runs (workflow, num) where status in ('queued', 'interrupted', 'stalled') and queue is null;
create index runs_in_line on perdure.runs (queue, begun, partition_key, priority, num)
  where status in ('queued', 'interrupted', 'stalled') and queue is not null;
create index runs_in_slots on perdure.runs (queue, partition_key) where status = 'running' and queue is not null;
create index runs_on_last_chance on perdure.runs (workflow, num) where last_chance and status = 'interrupted';
create unique index runs_by_dedupe on perdure.runs (workflow, dedupe) where dedupe is not null and ended_at is null;
create unique index runs_by_debounce on perdure.runs (workflow, debounce)
  where debounce is not null and status = 'delayed';

create table perdure.entries (
  run_id text collate "C" not null,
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
) ;

create table perdure.notes (
  run_id text collate "C" not null,
  kind text collate "C" not null,
  key text collate "C" not null,
  epoch bigint not null default 0,
  version bigint not null default 0,
  written_at bigint not null,
  value text not null,
  primary key (run_id, kind, key)
);

create table perdure.chunks (
  run_id text collate "C" not null,
  key text collate "C" not null,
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
  num bigint generated always as identity primary key,
  run_id text collate "C" not null,
  topic text collate "C" not null,
  key text collate "C" not null,
  sent_at bigint not null,
  taken_by integer,
  payload text not null
);
create unique index messages_by_key on perdure.messages (run_id, key);
create index messages_waiting on perdure.messages (run_id, topic, num) where taken_by is null;

-- Messages sent in a user's transaction, whose runs a worker has yet to wake.
create table perdure.knocks (
  num bigint generated always as identity primary key,
  run_id text collate "C" not null,
  topic text collate "C" not null
);

-- Starts that joined another run through dedupe or debounce, so that a repeat of one gives that run again.
create table perdure.joins (
  call_key text collate "C" primary key,
  run_id text collate "C" not null,
  at bigint not null
);
create index joins_by_run on perdure.joins (run_id);

-- What each suspended run waits for.
create table perdure.waits (
  run_id text collate "C" not null,
  target text collate "C" not null,
  kind text not null,
  key text collate "C" not null,
  position integer not null
);
create index waits_by_run on perdure.waits (run_id);
create index waits_by_target on perdure.waits (target);

-- What happened to a run outside its journal, for people. call_key tells a repeated call from a new one, and dropped
-- holds the entries that a resume took out of the journal, as JSON.
create table perdure.history (
  num bigint generated always as identity primary key,
  run_id text collate "C" not null,
  at bigint not null,
  kind text not null,
  detail text,
  call_key text,
  dropped text
);
create index history_by_run on perdure.history (run_id, num);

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
  name text collate "C" primary key,
  queue text,
  timeout bigint,
  max_recoveries integer not null
);

create table perdure.queues (
  name text collate "C" primary key,
  paused boolean not null default false,
  concurrency integer,
  worker_concurrency integer,
  partition_concurrency integer,
  rate_limit integer,
  rate_period bigint,
  last_partition text collate "C" not null default ''
);

create table perdure.admissions (
  queue text collate "C" not null,
  at bigint not null,
  runs integer not null
);
create index admissions_by_time on perdure.admissions (queue, at);

create table perdure.schedules (
  name text collate "C" primary key,
  workflow text collate "C" not null,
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
create index schedules_by_time on perdure.schedules (next_at) where not paused;

create function perdure.append(
  worker_id text, now_ms bigint, repeated boolean, create_count integer, creates json,
  -- Runs to lock. The first are those written to, each with the epoch and the seed that it must still have.
  ids text[], epochs bigint[], seeds text[],
  -- Entries and finishes, each with the place of its write among those, from 0.
  e_write integer[], e_run text[], e_seq integer[], e_operation text[], e_kind text[], e_ok boolean[],
  e_attempts integer[], e_started bigint[], e_ended bigint[], e_location text[], e_digest bigint[], e_payload text[],
  f_write integer[], f_run text[], f_status text[], f_payload text[]
) returns json language plpgsql
set enable_seqscan = off set enable_hashjoin = off set enable_mergejoin = off set enable_bitmapscan = off
set jit = off set plan_cache_mode = force_generic_plan set lock_timeout = '2s'
as $body$
declare
  inserted text[];
  worker_gone boolean := false;
  lost integer[] := '{}';
  awaited text[];
  woke boolean := false;
begin
  if creates is not null then
    -- Whoever takes this worker for dead waits for the lock, and so finds the runs created here.
    perform from perdure.workers where id = worker_id for key share;
    worker_gone := not found;
  end if;

  if ids is not null then
    -- Locks are taken in order of id, so that two batches can't deadlock. "No key" lets senders in.
    lost := array(
      select f.place - 1
      from (
        select * from unnest(ids, epochs, seeds) with ordinality as f(id, epoch, seed, place) order by id collate "C") f
      left join lateral (select epoch, seed from perdure.runs where id = f.id for no key update) r on true
      where (f.epoch = r.epoch and f.seed = r.seed or f.epoch is null) is not true);
  end if;

  if creates is not null then
    -- Waiting for a parent that is being cancelled could deadlock, so its child is left out and tried again by itself.
    with made as (
      insert into perdure.runs (
        id, workflow, instance, status, seed, epoch, worker, begun, parent, queue, partition_key, priority, dedupe,
        debounce, created_at, started_at, due_at, timeout, deadline_at, app_version, fingerprint, trace,
        unchecked, shielded, input)
      select c.id, c.workflow, c.instance, c.status, c.seed, o.owned::integer, case when o.owned then worker_id end,
        o.owned, c.parent, c.queue, coalesce(c.partition, ''), coalesce(c.priority, 0), c.dedupe, c.debounce,
        c."createdAt", case when o.owned then c."createdAt" end, c."dueAt", c.timeout,
        case when o.owned then c."createdAt" + c.timeout end, c."appVersion", c.fingerprint, c.trace,
        c.unchecked is true, c.shielded is true, c.input
      from json_to_recordset(creates) as c(
        id text, workflow text, instance text, status text, seed text, parent text, queue text, partition text,
        priority integer, dedupe text, debounce text, "createdAt" bigint, "dueAt" bigint, timeout bigint,
        "appVersion" text, fingerprint text, trace text, unchecked boolean, shielded boolean, "callKey" text, input text),
        lateral (select c.status = 'running' as owned) o
      where not (o.owned and worker_gone)
        and (c.queue is null or exists (select from perdure.queues q where q.name = c.queue for key share))
        and (c.parent is null or exists (
          select from perdure.runs p where p.id = c.parent and p.ended_at + 0 is null for key share skip locked))
        and (c."callKey" is null or not exists (select from perdure.joins j where j.call_key = c."callKey"))
      on conflict do nothing
      returning seed)
    select case when count(*) < create_count then coalesce(array_agg(seed), '{}') end into inserted from made;
  end if;

  -- Allowing for a conflict costs a third more, and only an earlier try of the same batch can be in the way.
  if e_run is not null and repeated then 
    insert into perdure.entries (run_id, seq, operation, kind, ok, attempts, started_at, ended_at, location, digest, payload)
    select r, s, o, k, y, a, b, d, l, g, p from (
      select unnest(e_write), unnest(e_run), unnest(e_seq), unnest(e_operation), unnest(e_kind), unnest(e_ok),
        unnest(e_attempts), unnest(e_started), unnest(e_ended), unnest(e_location), unnest(e_digest), unnest(e_payload)
    ) as e(w, r, s, o, k, y, a, b, d, l, g, p) where w <> all (lost) on conflict do nothing;
  elsif e_run is not null then 
    insert into perdure.entries (run_id, seq, operation, kind, ok, attempts, started_at, ended_at, location, digest, payload)
    select r, s, o, k, y, a, b, d, l, g, p from (
      select unnest(e_write), unnest(e_run), unnest(e_seq), unnest(e_operation), unnest(e_kind), unnest(e_ok),
        unnest(e_attempts), unnest(e_started), unnest(e_ended), unnest(e_location), unnest(e_digest), unnest(e_payload)
    ) as e(w, r, s, o, k, y, a, b, d, l, g, p) where w <> all (lost);
  end if;

  if f_run is not null then
    with ended as (
      update perdure.runs r
      set status = f.status, output = f.payload, ended_at = now_ms, epoch = r.epoch + 1, waiting = null
      from unnest(f_write, f_run, f_status, f_payload) as f(w, id, status, payload)
      where r.id = f.id and f.w <> all (lost)
      returning r.id, r.watched)
    select array_agg(id) filter (where watched) into awaited from ended;
    if awaited is not null then
      update perdure.runs set status = 'queued', due_at = now_ms
      where id = any (array(
        select id from perdure.runs
        where id = any (array(select run_id from perdure.waits where target = any (awaited))) and status = 'suspended'
        order by id for no key update));
      woke := found;
    end if;
  end if;

  return json_build_object('inserted', inserted, 'workerGone', worker_gone, 'lost', lost, 'woke', woke);
end
$body$;

create function perdure.create_one(text, text, text, text, text, bigint, bigint, text, text, text, text)
returns boolean language plpgsql set enable_seqscan = off set lock_timeout = '2s'
as $body$
begin
  insert into perdure.runs (
    id, workflow, instance, status, seed, epoch, worker, begun, created_at, started_at, timeout, deadline_at,
    app_version, fingerprint, trace, input)
  select $2, $3, $4, 'running', $5, 1, id, true, $6, $6, $7, $6 + $7, $8, $9, $10, $11
  from (select id from perdure.workers where id = $1 for key share) alive on conflict (id) do nothing;
  return found;
end
$body$;

create function perdure.append_one(text, bigint, text, integer, text, text, boolean, integer, bigint, bigint, text, bigint, text)
returns boolean language plpgsql set enable_seqscan = off set lock_timeout = '2s'
as $body$
begin
  insert into perdure.entries (run_id, seq, operation, kind, ok, attempts, started_at, ended_at, location, digest, payload)
  select id, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13
  from (select id from perdure.runs where id = $1 and epoch = $2 and seed = $3 for no key update) owned;
  return found;
end
$body$;

create function perdure.finish_one(text, bigint, text, integer, text, text, boolean, integer, bigint, bigint, text, bigint, text, text, text, bigint)
returns boolean language plpgsql set enable_seqscan = off set lock_timeout = '2s'
as $body$
begin
  update perdure.runs set status = $14, output = $15, ended_at = $16, epoch = epoch + 1, waiting = null
  where id = $1 and epoch = $2 and seed = $3 and not watched;
  if not found then return false; end if;
  insert into perdure.entries (run_id, seq, operation, kind, ok, attempts, started_at, ended_at, location, digest, payload) values ($1, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13);
  return true;
end
$body$;
`;
