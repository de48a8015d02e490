-- perdure's schema on Postgres, in format 2. Written by `npm run schema`: don't edit it.
-- It is for reading. To make a store, use `perdure migrate`.

CREATE SCHEMA perdure;

CREATE TABLE perdure.admissions (
    queue text NOT NULL COLLATE pg_catalog."C",
    at bigint NOT NULL,
    runs integer NOT NULL
);

ALTER TABLE ONLY perdure.admissions REPLICA IDENTITY FULL;
CREATE INDEX admissions_by_time ON perdure.admissions USING btree (queue, at);

CREATE TABLE perdure.chunks (
    run_id text NOT NULL COLLATE pg_catalog."C",
    key text NOT NULL COLLATE pg_catalog."C",
    "position" integer NOT NULL,
    operation text NOT NULL,
    attempt integer NOT NULL,
    epoch bigint NOT NULL,
    written_at bigint NOT NULL,
    payload text
);
ALTER TABLE ONLY perdure.chunks
    ADD CONSTRAINT chunks_pkey PRIMARY KEY (run_id, key, "position");

CREATE TABLE perdure.entries (
    run_id text NOT NULL COLLATE pg_catalog."C",
    seq integer NOT NULL,
    operation text NOT NULL,
    kind text NOT NULL,
    ok boolean NOT NULL,
    attempts integer NOT NULL,
    started_at bigint NOT NULL,
    ended_at bigint NOT NULL,
    location text,
    digest bigint,
    payload text NOT NULL,
    calls text
);
ALTER TABLE ONLY perdure.entries ALTER COLUMN payload SET COMPRESSION lz4;
ALTER TABLE ONLY perdure.entries
    ADD CONSTRAINT entries_pkey PRIMARY KEY (run_id, seq);

CREATE TABLE perdure.exclusive_slots (
    run_id text NOT NULL COLLATE pg_catalog."C",
    run_num bigint NOT NULL,
    queue text NOT NULL COLLATE pg_catalog."C",
    partition_key text NOT NULL COLLATE pg_catalog."C"
);
ALTER TABLE ONLY perdure.exclusive_slots
    ADD CONSTRAINT exclusive_slots_pkey PRIMARY KEY (run_id);
CREATE INDEX exclusive_slots_by_key ON perdure.exclusive_slots USING btree (queue, partition_key);

CREATE TABLE perdure.history (
    num bigint NOT NULL,
    run_id text NOT NULL COLLATE pg_catalog."C",
    at bigint NOT NULL,
    kind text NOT NULL,
    detail text,
    call_key text,
    dropped text,
    warning_key text
);
ALTER TABLE perdure.history ALTER COLUMN num ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME perdure.history_num_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
ALTER TABLE ONLY perdure.history
    ADD CONSTRAINT history_pkey PRIMARY KEY (num);
CREATE INDEX history_by_run ON perdure.history USING btree (run_id, num);

CREATE TABLE perdure.hook_values (
    token text NOT NULL COLLATE pg_catalog."C",
    key text NOT NULL COLLATE pg_catalog."C",
    run_id text COLLATE pg_catalog."C",
    expires_at bigint NOT NULL,
    place integer,
    payload text
);
ALTER TABLE ONLY perdure.hook_values
    ADD CONSTRAINT hook_values_pkey PRIMARY KEY (token, key);
CREATE INDEX hook_values_by_expiry ON perdure.hook_values USING btree (expires_at);
CREATE INDEX hook_values_by_run ON perdure.hook_values USING btree (run_id) WHERE (run_id IS NOT NULL);
CREATE INDEX hook_values_kept ON perdure.hook_values USING btree (token, place) WHERE (run_id IS NULL);

CREATE TABLE perdure.hooks (
    token text NOT NULL COLLATE pg_catalog."C",
    run_id text NOT NULL COLLATE pg_catalog."C",
    kind text NOT NULL,
    seed text NOT NULL,
    seq integer NOT NULL
);
ALTER TABLE ONLY perdure.hooks
    ADD CONSTRAINT hooks_pkey PRIMARY KEY (token);
CREATE INDEX hooks_by_run ON perdure.hooks USING btree (run_id);

CREATE TABLE perdure.joins (
    call_key text NOT NULL COLLATE pg_catalog."C",
    run_id text NOT NULL COLLATE pg_catalog."C",
    at bigint NOT NULL
);
ALTER TABLE ONLY perdure.joins
    ADD CONSTRAINT joins_pkey PRIMARY KEY (call_key);
CREATE INDEX joins_by_run ON perdure.joins USING btree (run_id);

CREATE TABLE perdure.knocks (
    num bigint NOT NULL,
    run_id text NOT NULL COLLATE pg_catalog."C",
    topic text NOT NULL COLLATE pg_catalog."C"
);
ALTER TABLE perdure.knocks ALTER COLUMN num ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME perdure.knocks_num_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
ALTER TABLE ONLY perdure.knocks
    ADD CONSTRAINT knocks_pkey PRIMARY KEY (num);

CREATE TABLE perdure.messages (
    num bigint NOT NULL,
    run_id text NOT NULL COLLATE pg_catalog."C",
    topic text NOT NULL COLLATE pg_catalog."C",
    key text NOT NULL COLLATE pg_catalog."C",
    sent_at bigint NOT NULL,
    taken_by integer,
    payload text NOT NULL,
    answer text,
    answered_by integer
);
ALTER TABLE perdure.messages ALTER COLUMN num ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME perdure.messages_num_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
ALTER TABLE ONLY perdure.messages
    ADD CONSTRAINT messages_pkey PRIMARY KEY (num);
CREATE UNIQUE INDEX messages_by_key ON perdure.messages USING btree (run_id, key);
CREATE INDEX messages_waiting ON perdure.messages USING btree (run_id, topic, num) WHERE (taken_by IS NULL);

CREATE TABLE perdure.migrations (
    version integer NOT NULL
);
ALTER TABLE ONLY perdure.migrations
    ADD CONSTRAINT migrations_pkey PRIMARY KEY (version);

CREATE TABLE perdure.notes (
    run_id text NOT NULL COLLATE pg_catalog."C",
    kind text NOT NULL COLLATE pg_catalog."C",
    key text NOT NULL COLLATE pg_catalog."C",
    epoch bigint DEFAULT 0 NOT NULL,
    version bigint DEFAULT 0 NOT NULL,
    written_at bigint NOT NULL,
    value text NOT NULL
);
ALTER TABLE ONLY perdure.notes
    ADD CONSTRAINT notes_pkey PRIMARY KEY (run_id, kind, key);

CREATE TABLE perdure.partition_admissions (
    queue text NOT NULL COLLATE pg_catalog."C",
    partition_key text NOT NULL COLLATE pg_catalog."C",
    at bigint NOT NULL,
    runs integer NOT NULL
);

ALTER TABLE ONLY perdure.partition_admissions REPLICA IDENTITY FULL;
CREATE INDEX partition_admissions_by_time ON perdure.partition_admissions USING btree (queue, partition_key, at);

CREATE TABLE perdure.questions (
    id text NOT NULL COLLATE pg_catalog."C",
    workflow text NOT NULL,
    instance text,
    pin text,
    due_at bigint NOT NULL,
    expires_at bigint NOT NULL,
    question text NOT NULL,
    answer text
);
ALTER TABLE ONLY perdure.questions
    ADD CONSTRAINT questions_pkey PRIMARY KEY (id);
CREATE INDEX questions_by_time ON perdure.questions USING btree (due_at);

CREATE TABLE perdure.queue_states (
    queue text NOT NULL COLLATE pg_catalog."C",
    version bigint NOT NULL,
    due_at bigint,
    calling boolean NOT NULL,
    state text NOT NULL
);
ALTER TABLE ONLY perdure.queue_states
    ADD CONSTRAINT queue_states_pkey PRIMARY KEY (queue, version);

CREATE TABLE perdure.queues (
    name text NOT NULL COLLATE pg_catalog."C",
    paused boolean DEFAULT false NOT NULL,
    concurrency integer,
    worker_concurrency integer,
    partition_concurrency integer,
    rate_limit integer,
    rate_period bigint,
    last_partition text DEFAULT ''::text NOT NULL COLLATE pg_catalog."C",
    partition_rate_limit integer,
    partition_rate_period bigint,
    exclusive boolean DEFAULT false NOT NULL,
    has_steps boolean DEFAULT false NOT NULL,
    really_paused boolean
);
ALTER TABLE ONLY perdure.queues
    ADD CONSTRAINT queues_pkey PRIMARY KEY (name);

CREATE TABLE perdure.replacements (
    new_id text NOT NULL COLLATE pg_catalog."C",
    old_id text NOT NULL COLLATE pg_catalog."C",
    retired_id text COLLATE pg_catalog."C",
    awaited_id text NOT NULL COLLATE pg_catalog."C",
    due_at bigint
);
ALTER TABLE ONLY perdure.replacements
    ADD CONSTRAINT replacements_pkey PRIMARY KEY (new_id);
CREATE INDEX replacements_by_old ON perdure.replacements USING btree (old_id);

CREATE TABLE perdure.runs (
    num bigint NOT NULL,
    id text NOT NULL COLLATE pg_catalog."C",
    workflow text NOT NULL COLLATE pg_catalog."C",
    instance text,
    status text NOT NULL,
    seed text NOT NULL,
    epoch bigint DEFAULT 0 NOT NULL,
    worker text,
    claim text,
    begun boolean DEFAULT false NOT NULL,
    fresh boolean DEFAULT false NOT NULL,
    interrupted boolean DEFAULT false NOT NULL,
    recoveries integer DEFAULT 0 NOT NULL,
    recovered_length integer DEFAULT 0 NOT NULL,
    last_chance boolean DEFAULT false NOT NULL,
    refused_by text,
    parent text COLLATE pg_catalog."C",
    forked_from text COLLATE pg_catalog."C",
    watched boolean DEFAULT false NOT NULL,
    cancel_cause text,
    shielded boolean DEFAULT false NOT NULL,
    queue text COLLATE pg_catalog."C",
    partition_key text DEFAULT ''::text NOT NULL COLLATE pg_catalog."C",
    priority integer DEFAULT 0 NOT NULL,
    dedupe text COLLATE pg_catalog."C",
    debounce text COLLATE pg_catalog."C",
    created_at bigint NOT NULL,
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
    unchecked boolean DEFAULT false NOT NULL,
    input text NOT NULL,
    output text,
    calls text,
    calls_version bigint,
    detached boolean DEFAULT false NOT NULL
)
WITH (autovacuum_vacuum_scale_factor='0.02', vacuum_index_cleanup='on');
ALTER TABLE ONLY perdure.runs ALTER COLUMN input SET COMPRESSION lz4;
ALTER TABLE ONLY perdure.runs ALTER COLUMN output SET COMPRESSION lz4;
ALTER TABLE perdure.runs ALTER COLUMN num ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME perdure.runs_num_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
ALTER TABLE ONLY perdure.runs
    ADD CONSTRAINT runs_pkey PRIMARY KEY (id);
CREATE UNIQUE INDEX runs_by_debounce ON perdure.runs USING btree (workflow, debounce) WHERE ((debounce IS NOT NULL) AND (status = 'delayed'::text));
CREATE UNIQUE INDEX runs_by_dedupe ON perdure.runs USING btree (workflow, dedupe) WHERE ((dedupe IS NOT NULL) AND (ended_at IS NULL));
CREATE INDEX runs_by_end ON perdure.runs USING btree (ended_at, num) WHERE (ended_at IS NOT NULL);
CREATE INDEX runs_by_origin ON perdure.runs USING btree (forked_from) WHERE (forked_from IS NOT NULL);
CREATE INDEX runs_by_parent ON perdure.runs USING btree (parent) WHERE (parent IS NOT NULL);
CREATE INDEX runs_by_status ON perdure.runs USING btree (status, created_at, num) WHERE (NULLIF(status, 'completed'::text) IS NOT NULL);
CREATE INDEX runs_by_time ON perdure.runs USING btree (created_at, num);
CREATE INDEX runs_by_workflow ON perdure.runs USING btree (workflow, created_at, num);
CREATE INDEX runs_in_line ON perdure.runs USING btree (queue, begun, partition_key, priority, num) WHERE ((status = ANY (ARRAY['queued'::text, 'interrupted'::text, 'stalled'::text])) AND (queue IS NOT NULL));
CREATE INDEX runs_in_slots ON perdure.runs USING btree (queue, partition_key) WHERE ((status = 'running'::text) AND (queue IS NOT NULL));
CREATE INDEX runs_on_last_chance ON perdure.runs USING btree (workflow, num) WHERE (last_chance AND (status = 'interrupted'::text));
CREATE INDEX runs_ready ON perdure.runs USING btree (workflow, num) WHERE ((status = ANY (ARRAY['queued'::text, 'interrupted'::text, 'stalled'::text])) AND (queue IS NULL));
CREATE INDEX runs_timed ON perdure.runs USING btree (due_at) WHERE ((status = ANY (ARRAY['delayed'::text, 'suspended'::text])) AND (due_at IS NOT NULL));

CREATE TABLE perdure.schedules (
    name text NOT NULL COLLATE pg_catalog."C",
    workflow text NOT NULL COLLATE pg_catalog."C",
    instance text,
    cron text NOT NULL,
    timezone text NOT NULL,
    context text NOT NULL,
    backfill boolean NOT NULL,
    overlap text NOT NULL,
    queue text,
    paused boolean DEFAULT false NOT NULL,
    next_at bigint NOT NULL,
    last_at bigint,
    last_run text
);
ALTER TABLE ONLY perdure.schedules
    ADD CONSTRAINT schedules_pkey PRIMARY KEY (name);
CREATE INDEX schedules_by_time ON perdure.schedules USING btree (next_at) WHERE (NOT paused);

CREATE TABLE perdure.step_partitions (
    queue text NOT NULL COLLATE pg_catalog."C",
    partition_key text NOT NULL COLLATE pg_catalog."C",
    version bigint NOT NULL,
    turn bigint,
    head bigint
);
ALTER TABLE ONLY perdure.step_partitions
    ADD CONSTRAINT step_partitions_pkey PRIMARY KEY (queue, partition_key, version);
CREATE INDEX step_partitions_by_turn ON perdure.step_partitions USING btree (queue, turn) WHERE (turn IS NOT NULL);

CREATE TABLE perdure.step_waits (
    run_id text NOT NULL COLLATE pg_catalog."C",
    queue text NOT NULL COLLATE pg_catalog."C",
    partition_key text NOT NULL COLLATE pg_catalog."C",
    line text NOT NULL COLLATE pg_catalog."C",
    since bigint NOT NULL,
    ticket bigint NOT NULL,
    epoch bigint NOT NULL,
    worker text NOT NULL,
    wanted integer NOT NULL
);
ALTER TABLE ONLY perdure.step_waits
    ADD CONSTRAINT step_waits_pkey PRIMARY KEY (run_id, line, since);
CREATE INDEX step_waits_in_line ON perdure.step_waits USING btree (queue, partition_key, since, ticket);

CREATE TABLE perdure.waits (
    run_id text NOT NULL COLLATE pg_catalog."C",
    target text NOT NULL COLLATE pg_catalog."C",
    kind text NOT NULL,
    key text NOT NULL COLLATE pg_catalog."C",
    "position" integer NOT NULL
);

ALTER TABLE ONLY perdure.waits REPLICA IDENTITY FULL;
CREATE INDEX waits_by_run ON perdure.waits USING btree (run_id);
CREATE INDEX waits_by_target ON perdure.waits USING btree (target);

CREATE UNLOGGED TABLE perdure.witnesses (
    worker text NOT NULL,
    server_start timestamp with time zone NOT NULL
);
ALTER TABLE ONLY perdure.witnesses
    ADD CONSTRAINT witnesses_pkey PRIMARY KEY (worker);

CREATE TABLE perdure.workers (
    id text NOT NULL,
    name text NOT NULL,
    app_version text,
    holds_lock boolean NOT NULL,
    started_at bigint NOT NULL,
    renewed_at bigint NOT NULL,
    lease bigint NOT NULL,
    renewals bigint DEFAULT 0 NOT NULL,
    lineage text
);
ALTER TABLE ONLY perdure.workers
    ADD CONSTRAINT workers_pkey PRIMARY KEY (id);

CREATE TABLE perdure.workflows (
    name text NOT NULL COLLATE pg_catalog."C",
    queue text,
    timeout bigint,
    max_recoveries integer NOT NULL
);
ALTER TABLE ONLY perdure.workflows
    ADD CONSTRAINT workflows_pkey PRIMARY KEY (name);

CREATE FUNCTION perdure.add_side_writes_2(appended json, now_ms bigint, new_notes json, new_chunks json, taken json, answers json, targets json) RETURNS json
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET lock_timeout TO '2s'
    AS $$
declare
  lost integer[] := array(select json_array_elements_text(appended -> 'lost')::integer);
  woke boolean;
begin
  if appended -> 'staleness' is not null then return appended; end if;
  if new_notes is not null then
    insert into perdure.notes as n (run_id, kind, key, epoch, version, written_at, value)
    select t.id, t.kind, t.key, t.epoch, t.version, now_ms, t.value
    from json_to_recordset(new_notes) as t(w integer, id text, kind text, key text, epoch bigint, version bigint, value text)
    where t.w <> all (lost)
    on conflict (run_id, kind, key) do update
    set epoch = excluded.epoch, version = excluded.version, written_at = excluded.written_at, value = excluded.value
    where excluded.epoch <> n.epoch or excluded.version > n.version;
  end if;
  if new_chunks is not null then
    insert into perdure.chunks (run_id, key, position, operation, attempt, epoch, written_at, payload)
    select t.id, t.key, t.position, t.operation, t.attempt, t.epoch, now_ms, t.payload
    from json_to_recordset(new_chunks)
      as t(w integer, id text, key text, position bigint, operation text, attempt bigint, epoch bigint, payload text)
    where t.w <> all (lost)
    on conflict do nothing;
  end if;
  if taken is not null then
    update perdure.messages m set taken_by = t.seq
    from json_to_recordset(taken) as t(w integer, num bigint, seq bigint) where m.num = t.num and t.w <> all (lost);
  end if;
  if answers is not null then
    update perdure.messages m set answer = t.answer, answered_by = t.seq, taken_by = coalesce(m.taken_by, -1)
    from json_to_recordset(answers) as t(w integer, id text, key text, seq bigint, answer text)
    where m.run_id = t.id and m.key = t.key and m.answer is null and t.w <> all (lost);
  end if;
  if targets is null then return appended; end if;
  
  update perdure.runs set status = 'queued', due_at = floor(extract(epoch from clock_timestamp()) * 1000)::bigint
  where id = any (array(
    select id from perdure.runs where id = any (array(
      select a.run_id from json_to_recordset(targets) as t(w integer, kind text, "runId" text, key text)
      join perdure.waits a on a.target = t."runId" and a.kind = t.kind and a.key = t.key where t.w <> all (lost))) and status = 'suspended'
    order by id for no key update));
  woke := found or (appended ->> 'woke')::boolean;
  perform from json_to_recordset(targets) as t("runId" text) join perdure.replacements p on p.old_id = t."runId";
  return (appended::jsonb || jsonb_build_object('woke', woke, 'replaced', found))::json;
end
$$;

CREATE FUNCTION perdure.append(worker_id text, now_ms bigint, repeated boolean, create_count integer, creates json, ids text[], epochs bigint[], seeds text[], e_write integer[], e_run text[], e_seq integer[], e_operation text[], e_kind text[], e_ok boolean[], e_attempts integer[], e_started bigint[], e_ended bigint[], e_location text[], e_digest bigint[], e_payload text[], f_write integer[], f_run text[], f_status text[], f_payload text[]) RETURNS json
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET lock_timeout TO '2s'
    AS $$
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
$$;

CREATE FUNCTION perdure.append_2(worker_id text, now_ms bigint, repeated boolean, create_count integer, creates json, new_pin text, ids text[], epochs bigint[], seeds text[], lengths integer[], e_write integer[], e_run text[], e_seq integer[], e_operation text[], e_kind text[], e_ok boolean[], e_attempts integer[], e_started bigint[], e_ended bigint[], e_location text[], e_digest bigint[], e_payload text[], e_calls text[], c_write integer[], c_run text[], c_calls text[], c_version integer[], f_write integer[], f_run text[], f_status text[], f_payload text[]) RETURNS json
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET lock_timeout TO '2s'
    AS $$
declare
  inserted text[];
  worker_gone boolean := false;
  lost integer[] := '{}';
  forgotten boolean;
  awaited text[];
  woke boolean := false;
  reserved text[];
begin
  -- A worker with a row but no witness may have seen commits that this server has lost, and can write nothing until
  -- it has found out. One with neither was taken for dead: its writes are lost, and only its clients' starts go through.
  if worker_id is not null and not exists (select from perdure.witnesses where worker = worker_id and server_start = pg_postmaster_start_time()) then
    perform from perdure.workers where id = worker_id;
    if found then return json_build_object('staleness', 'unwitnessed'); end if;
    worker_gone := true;
  elsif creates is not null then
    -- Another worker may be removing this one just now, and would miss a run that is created as running a moment later.
    -- With this lock, either the removal waits and then finds the run, or the row is gone and the run is not created.
    perform from perdure.workers where id = worker_id for key share;
    worker_gone := not found;
  end if;

  if ids is not null then
    -- Locks are taken in order of id, so that two batches can't deadlock. "No key" lets senders of messages in.
    -- lost gets the places of the writes whose runs have changed hands, and the statements below skip those.
    select coalesce(array_agg(place - 1) filter (where not owned), '{}'), bool_or(owned and not whole) into lost, forgotten
    from (
      select f.place, (f.epoch = r.epoch and f.seed = r.seed and not worker_gone) is true as owned,
        (f.length = 0 or (select true from perdure.entries where run_id = f.id and seq = f.length - 1) is true) as whole, f.epoch
      from (
        select * from unnest(ids, epochs, seeds, lengths) with ordinality as f(id, epoch, seed, length, place)
        order by id collate "C") f
      left join lateral (select epoch, seed from perdure.runs where id = f.id for no key update) r on true
      -- The runs that are only to be locked have no epoch. Without the offset, the planner would move the filter below
      -- into this subquery, and drop them before their locks were taken.
      offset 0) locked
    where epoch is not null;
    if forgotten then return json_build_object('staleness', 'forgotten'); end if;
  end if;

  -- Another transaction may have left one of these ids with a run, in a row that the insert below would not see. Writing
  -- that row waits for it, and at repeatable read fails on it.
  if strpos(creates::text, '"callKey":"id:') > 0 then
    with written as (
      insert into perdure.joins (call_key, run_id, at)
      select c."callKey", '', 0 from json_to_recordset(creates) as c("callKey" text, dedupe text, debounce text)
      where c."callKey" like 'id:%' and coalesce(c.dedupe, c.debounce) is not null order by 1
      on conflict do nothing returning call_key)
    select array_agg(call_key) into reserved from written;
    if reserved is not null then delete from perdure.joins where call_key = any (reserved); end if;
  end if;

  if creates is not null then
    -- A child locks its parent, so that a forced cancel of the parent either sees the child or keeps it out. But that
    -- cancel may hold the parent while it waits for a run that this batch has locked. To wait here would deadlock, so
    -- the child is left out, and the caller tries it again by itself.
    with made as (
      insert into perdure.runs (
        id, workflow, instance, status, seed, epoch, worker, begun, parent, queue, partition_key, priority, dedupe,
        debounce, created_at, started_at, due_at, timeout, deadline_at, app_version, fingerprint, trace,
        unchecked, shielded, detached, input, calls, pinned_version)
      select c.id, c.workflow, c.instance, c.status, c.seed, o.owned::integer, case when o.owned then worker_id end,
        o.owned, c.parent, c.queue, coalesce(c.partition, ''), coalesce(c.priority, 0), c.dedupe, c.debounce,
        c."createdAt", case when o.owned then c."createdAt" end, c."dueAt", c.timeout,
        case when o.owned then c."createdAt" + c.timeout end, c."appVersion", c.fingerprint, c.trace,
        c.unchecked is true, c.shielded is true, c.detached is true, c.input, c.calls, new_pin
      from json_to_recordset(creates) as c(
        "id" text, "workflow" text, "instance" text, "status" text, "seed" text,
        "parent" text, "queue" text, "partition" text, "priority" integer, "dedupe" text,
        "debounce" text, "createdAt" bigint, "dueAt" bigint, "timeout" bigint, "appVersion" text,
        "fingerprint" text, "trace" text, "unchecked" boolean, "shielded" boolean, "detached" boolean,
        "callKey" text, "input" text, "calls" text, "askedBy" text),
        lateral (select c.status = 'running' as owned) o
      where not (o.owned and worker_gone)
        and (c."askedBy" is null or c."askedBy" = worker_id and not worker_gone)
        and (c.queue is null or exists (select from perdure.queues q where q.name = c.queue for key share))
        and (c.parent is null or exists (
          select from perdure.runs p where p.id = c.parent and p.ended_at is null for key share skip locked))
        and (c."callKey" is null or not exists (select from perdure.joins j where j.call_key = c."callKey"))
      on conflict do nothing
      returning seed)
    select case when count(*) < create_count then coalesce(array_agg(seed), '{}') end into inserted from made;
  end if;

  -- Allowing for a conflict costs a third more, and only an earlier try of the same batch can be in the way.
  if e_run is not null and repeated then 
    insert into perdure.entries (run_id, seq, operation, kind, ok, attempts, started_at, ended_at, location, digest, payload, calls)
    select r, s, o, k, y, a, b, d, l, g, p, c from (
      select unnest(e_write), unnest(e_run), unnest(e_seq), unnest(e_operation), unnest(e_kind), unnest(e_ok),
        unnest(e_attempts), unnest(e_started), unnest(e_ended), unnest(e_location), unnest(e_digest), unnest(e_payload),
        unnest(e_calls)
    ) as e(w, r, s, o, k, y, a, b, d, l, g, p, c) where w <> all (lost) on conflict do nothing;
  elsif e_run is not null then 
    insert into perdure.entries (run_id, seq, operation, kind, ok, attempts, started_at, ended_at, location, digest, payload, calls)
    select r, s, o, k, y, a, b, d, l, g, p, c from (
      select unnest(e_write), unnest(e_run), unnest(e_seq), unnest(e_operation), unnest(e_kind), unnest(e_ok),
        unnest(e_attempts), unnest(e_started), unnest(e_ended), unnest(e_location), unnest(e_digest), unnest(e_payload),
        unnest(e_calls)
    ) as e(w, r, s, o, k, y, a, b, d, l, g, p, c) where w <> all (lost);
  end if;

  -- No index holds this column, so the row's new version stays on its page if there is room.
  if c_run is not null then 
    update perdure.runs r set calls = c.calls, calls_version = (r.epoch << 32) + c.version from unnest(c_write, c_run, c_calls, c_version) as c(w, id, calls, version)
    where r.id = c.id and c.w <> all (lost) and coalesce(r.calls_version, 0) <= (r.epoch << 32) + c.version;
  end if;

  -- A run that goes to sleep on another marks that one as watched, so an end that nobody awaits looks for no waits.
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
      woke := found or exists (select from perdure.replacements where awaited_id = any (awaited));
    end if;
  end if;

  return json_build_object('inserted', inserted, 'workerGone', worker_gone, 'lost', lost, 'woke', woke);
end
$$;

CREATE FUNCTION perdure.append_one(text, bigint, text, integer, text, text, boolean, integer, bigint, bigint, text, bigint, text) RETURNS boolean
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET lock_timeout TO '2s'
    AS $_$
begin
  insert into perdure.entries (run_id, seq, operation, kind, ok, attempts, started_at, ended_at, location, digest, payload)
  select id, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13
  from (select id from perdure.runs where id = $1 and epoch = $2 and seed = $3 for no key update) owned;
  return found;
end
$_$;

CREATE FUNCTION perdure.append_one_2(text, bigint, text, text, text, integer, integer, text, text, boolean, integer, bigint, bigint, text, bigint, text, text) RETURNS boolean
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET lock_timeout TO '2s'
    AS $_$
begin
  insert into perdure.entries (run_id, seq, operation, kind, ok, attempts, started_at, ended_at, location, digest, payload, calls)
  select $1, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17
  from (select id from perdure.runs where id = $1 and epoch = $2 and seed = $3 and exists (select from perdure.witnesses where worker = $5 and server_start = pg_postmaster_start_time()) and ($7 = 0 or (select true from perdure.entries where run_id = $1 and seq = $7 - 1) is true) for no key update) owned;
  if not found then return false; end if;
  if $4 is not null then 
    update perdure.runs r set calls = $4, calls_version = (r.epoch << 32) + $6 
    where id = $1 and coalesce(r.calls_version, 0) <= (r.epoch << 32) + $6;
  end if;
  return true;
end
$_$;

CREATE FUNCTION perdure.clear_old_calls() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
begin
  update perdure.runs set calls = null where id = new.run_id and not begun and calls is not null;
  return null;
end
$$;

CREATE FUNCTION perdure.close_queue_to_old() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
begin
  update perdure.queues set really_paused = case when (exclusive or has_steps or partition_rate_limit is not null) then paused end,
    paused = paused or (exclusive or has_steps or partition_rate_limit is not null)
  where name = new.name;
  return null;
end
$$;

CREATE FUNCTION perdure.create_one(text, text, text, text, text, bigint, bigint, text, text, text, text) RETURNS boolean
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET lock_timeout TO '2s'
    AS $_$
begin
  insert into perdure.runs (
    id, workflow, instance, status, seed, epoch, worker, begun, created_at, started_at, timeout, deadline_at,
    app_version, fingerprint, trace, input)
  select $2, $3, $4, 'running', $5, 1, id, true, $6, $6, $7, $6 + $7, $8, $9, $10, $11
  from (select id from perdure.workers where id = $1 for key share) alive on conflict (id) do nothing;
  return found;
end
$_$;

CREATE FUNCTION perdure.create_one_2(text, text, text, text, text, bigint, bigint, text, text, text, text, text, text, text) RETURNS boolean
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET lock_timeout TO '2s'
    AS $_$
begin
      insert into perdure.runs (
        id, workflow, instance, status, seed, epoch, worker, begun, parent, queue, partition_key, priority, dedupe,
        debounce, created_at, started_at, due_at, timeout, deadline_at, app_version, fingerprint, trace,
        unchecked, shielded, detached, input, calls, pinned_version)
      select c.id, c.workflow, c.instance, c.status, c.seed, o.owned::integer, case when o.owned then $1 end,
        o.owned, c.parent, c.queue, coalesce(c.partition, ''), coalesce(c.priority, 0), c.dedupe, c.debounce,
        c."createdAt", case when o.owned then c."createdAt" end, c."dueAt", c.timeout,
        case when o.owned then c."createdAt" + c.timeout end, c."appVersion", c.fingerprint, c.trace,
        c.unchecked is true, c.shielded is true, c.detached is true, c.input, c.calls, $14
      from (select
        $2 as "id", $3 as "workflow", $4 as "instance", 'running'::text as "status", $5 as "seed",
        null::text as "parent", null::text as "queue", null::text as "partition", null::integer as "priority", null::text as "dedupe",
        null::text as "debounce", $6 as "createdAt", null::bigint as "dueAt", $7 as "timeout", $8 as "appVersion",
        $9 as "fingerprint", $10 as "trace", null::boolean as "unchecked", null::boolean as "shielded", null::boolean as "detached",
        $13 as "callKey", $11 as "input", $12 as "calls", null::text as "askedBy") c,
        lateral (select c.status = 'running' as owned) o,
        (select from perdure.workers where id = $1 and exists (select from perdure.witnesses where worker = $1 and server_start = pg_postmaster_start_time()) for key share) alive
      where $13 is null or not exists (select from perdure.joins where call_key = $13)
  on conflict (id) do nothing;
  return found;
end
$_$;

CREATE FUNCTION perdure.finish_one(text, bigint, text, integer, text, text, boolean, integer, bigint, bigint, text, bigint, text, text, text, bigint) RETURNS boolean
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET lock_timeout TO '2s'
    AS $_$
begin
  update perdure.runs set status = $14, output = $15, ended_at = $16, epoch = epoch + 1, waiting = null
  where id = $1 and epoch = $2 and seed = $3 and not watched;
  if not found then return false; end if;
  insert into perdure.entries (run_id, seq, operation, kind, ok, attempts, started_at, ended_at, location, digest, payload) values ($1, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13);
  return true;
end
$_$;

CREATE FUNCTION perdure.finish_one_2(text, bigint, text, text, text, integer, integer, text, text, boolean, integer, bigint, bigint, text, bigint, text, text, text, text, bigint) RETURNS boolean
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET lock_timeout TO '2s'
    AS $_$
begin
  update perdure.runs r
  set status = $18, output = $19, ended_at = $20, epoch = r.epoch + 1, waiting = null, calls = coalesce($4, calls)
  where id = $1 and epoch = $2 and seed = $3 and exists (select from perdure.witnesses where worker = $5 and server_start = pg_postmaster_start_time()) and ($7 = 0 or (select true from perdure.entries where run_id = $1 and seq = $7 - 1) is true) and not watched;
  if not found then return false; end if;
  insert into perdure.entries (run_id, seq, operation, kind, ok, attempts, started_at, ended_at, location, digest, payload, calls) values ($1, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17);
  return true;
end
$_$;

CREATE FUNCTION perdure.lineage_2() RETURNS text
    LANGUAGE plpgsql
    AS $$
begin
  if current_setting('synchronous_commit') = 'off' then return null; end if;
  return (select system_identifier from pg_control_system()) || '/' || left(pg_walfile_name(pg_current_wal_lsn()), 8);
exception when others then
  -- Some hosts forbid these functions, or have no such log.
  return null;
end
$$;

CREATE FUNCTION perdure.mend_sequences_2() RETURNS void
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
declare
  used record;
begin
  for used in
    select pg_get_serial_sequence(name, 'num')::regclass as counter, highest from (values
      ('perdure.runs', (select num from perdure.runs order by created_at desc, num desc limit 1)),
      ('perdure.messages', (select max(num) from perdure.messages)),
      ('perdure.knocks', (select max(num) from perdure.knocks)),
      ('perdure.history', (select max(num) from perdure.history))) as t(name, highest)
  loop
    continue when used.highest is null or pg_sequence_last_value(used.counter) >= used.highest;
    -- Two that mend at once must not set it back. The margin is for numbers that are drawn meanwhile.
    perform pg_advisory_xact_lock(used.counter::oid::integer, 0);
    perform setval(used.counter, used.highest + 1000) where coalesce(pg_sequence_last_value(used.counter), 0) < used.highest;
  end loop;
end
$$;

CREATE FUNCTION perdure.refuse_old_fork() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
begin
  perform from perdure.runs f join perdure.runs origin on origin.id = f.forked_from
  where f.id = new.run_id and origin.pinned_version like 'perdure rules %'
    and coalesce(f.pinned_version, '') not like 'perdure rules %';
  if found then raise 'This run began under a newer perdure: upgrade perdure to fork it.'; end if;
  return null;
end
$$;

CREATE FUNCTION perdure.send_one_2(recipient text, subject text, message_key text, body text, asked_by text) RETURNS boolean
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET lock_timeout TO '2s'
    AS $$
begin
  perform from perdure.runs where id = recipient and ended_at is null and (asked_by is null or exists (
    select from perdure.witnesses where worker = asked_by and server_start = pg_postmaster_start_time()))
  for key share;
  if not found then return null; end if;
  insert into perdure.messages (run_id, topic, key, sent_at, payload) values (recipient, subject, message_key, floor(extract(epoch from clock_timestamp()) * 1000)::bigint, body)
  on conflict (run_id, key) do nothing;
  
  update perdure.runs set status = 'queued', due_at = floor(extract(epoch from clock_timestamp()) * 1000)::bigint
  where id = any (array(
    select id from perdure.runs where id = any (array(select run_id from perdure.waits where target = recipient and kind = 'message' and key = subject)) and status = 'suspended'
    order by id for no key update));
  return found;
end
$$;

CREATE FUNCTION perdure.set_calls_2(text, bigint, text, text, text, integer, integer) RETURNS boolean
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET lock_timeout TO '2s'
    AS $_$
begin 
    update perdure.runs r set calls = $4, calls_version = (r.epoch << 32) + $6 
    where id = $1 and epoch = $2 and seed = $3 and exists (select from perdure.witnesses where worker = $5 and server_start = pg_postmaster_start_time()) and ($7 = 0 or (select true from perdure.entries where run_id = $1 and seq = $7 - 1) is true) and coalesce(r.calls_version, 0) <= (r.epoch << 32) + $6;
  return found;
end
$_$;

CREATE TRIGGER clear_old_calls AFTER INSERT ON perdure.history FOR EACH ROW WHEN ((new.kind = 'continued'::text)) EXECUTE FUNCTION perdure.clear_old_calls();

CREATE TRIGGER close_queue_to_old AFTER INSERT OR UPDATE OF paused ON perdure.queues FOR EACH ROW WHEN ((pg_trigger_depth() = 0)) EXECUTE FUNCTION perdure.close_queue_to_old();

CREATE TRIGGER refuse_old_fork AFTER INSERT ON perdure.history FOR EACH ROW WHEN (((new.kind = 'forked'::text) AND (new.call_key IS NOT NULL))) EXECUTE FUNCTION perdure.refuse_old_fork();
