// The functions that commit on Postgres, in format 2. Those of format 1 stay beside them, for its workers.

const INSERT_ENTRIES = `
    insert into perdure.entries (run_id, seq, operation, kind, ok, attempts, started_at, ended_at, location, digest, payload, calls)
    select r, s, o, k, y, a, b, d, l, g, p, c from (
      select unnest(e_write), unnest(e_run), unnest(e_seq), unnest(e_operation), unnest(e_kind), unnest(e_ok),
        unnest(e_attempts), unnest(e_started), unnest(e_ended), unnest(e_location), unnest(e_digest), unnest(e_payload),
        unnest(e_calls)
    ) as e(w, r, s, o, k, y, a, b, d, l, g, p, c) where w <> all (lost)`;

/**
 * The commit path: one statement, so one round trip and one flush. As a function its plans are cached on the server,
 * behind a pooler too, and each statement inside sees what was committed while the one before waited for a lock.
 * The planner settings pin index look-ups: a plan made while the tables were empty would scan them for ever.
 */
const APPEND = `
create function perdure.append_2(
  worker_id text, now_ms bigint, repeated boolean, create_count integer, creates json, new_pin text,
  -- Runs to lock. The first are those written to, each with the epoch and the seed that it must still have.
  ids text[], epochs bigint[], seeds text[],
  -- Entries, runs' calls and finishes, each with the place of its write among those, from 0.
  e_write integer[], e_run text[], e_seq integer[], e_operation text[], e_kind text[], e_ok boolean[],
  e_attempts integer[], e_started bigint[], e_ended bigint[], e_location text[], e_digest bigint[], e_payload text[],
  e_calls text[], c_write integer[], c_run text[], c_calls text[],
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
        unchecked, shielded, input, calls, pinned_version)
      select c.id, c.workflow, c.instance, c.status, c.seed, o.owned::integer, case when o.owned then worker_id end,
        o.owned, c.parent, c.queue, coalesce(c.partition, ''), coalesce(c.priority, 0), c.dedupe, c.debounce,
        c."createdAt", case when o.owned then c."createdAt" end, c."dueAt", c.timeout,
        case when o.owned then c."createdAt" + c.timeout end, c."appVersion", c.fingerprint, c.trace,
        c.unchecked is true, c.shielded is true, c.input, c.calls, new_pin
      from json_to_recordset(creates) as c(
        id text, workflow text, instance text, status text, seed text, parent text, queue text, partition text,
        priority integer, dedupe text, debounce text, "createdAt" bigint, "dueAt" bigint, timeout bigint,
        "appVersion" text, fingerprint text, trace text, unchecked boolean, shielded boolean, "callKey" text, input text,
        calls text),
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
  if e_run is not null and repeated then ${INSERT_ENTRIES} on conflict do nothing;
  elsif e_run is not null then ${INSERT_ENTRIES};
  end if;

  -- No index holds this column, so the row's new version stays on its page if there is room.
  if c_run is not null then
    update perdure.runs r set calls = c.calls from unnest(c_write, c_run, c_calls) as c(w, id, calls)
    where r.id = c.id and c.w <> all (lost);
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
`;

const ENTRY_COLUMNS =
  "run_id, seq, operation, kind, ok, attempts, started_at, ended_at, location, digest, payload, calls";
/** The run's id, epoch and seed; its new calls, or null; and the entry's columns from `seq` on. */
const WRITE_TYPES =
  "text, bigint, text, text, integer, text, text, boolean, integer, bigint, bigint, text, bigint, text, text";
const ENTRY_VALUES = "$1, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15";
const SETTINGS = "returns boolean language plpgsql set enable_seqscan = off set lock_timeout = '2s'";

/**
 * What `append_2` does, for the batches of a run that has its process to itself: a third quicker. Each does all of its
 * batch, or nothing and gives false.
 */
const SHORTCUTS = `
create function perdure.create_one_2(text, text, text, text, text, bigint, bigint, text, text, text, text, text, text)
${SETTINGS}
as $body$
begin
  insert into perdure.runs (
    id, workflow, instance, status, seed, epoch, worker, begun, created_at, started_at, timeout, deadline_at,
    app_version, fingerprint, trace, input, calls, pinned_version)
  select $2, $3, $4, 'running', $5, 1, id, true, $6, $6, $7, $6 + $7, $8, $9, $10, $11, $12, $13
  from (select id from perdure.workers where id = $1 for key share) alive on conflict (id) do nothing;
  return found;
end
$body$;

create function perdure.set_calls_2(text, bigint, text, text)
${SETTINGS}
as $body$
begin
  update perdure.runs set calls = $4 where id = $1 and epoch = $2 and seed = $3;
  return found;
end
$body$;

create function perdure.append_one_2(${WRITE_TYPES})
${SETTINGS}
as $body$
begin
  insert into perdure.entries (${ENTRY_COLUMNS})
  select ${ENTRY_VALUES}
  from (select id from perdure.runs where id = $1 and epoch = $2 and seed = $3 for no key update) owned;
  if found and $4 is not null then update perdure.runs set calls = $4 where id = $1; end if;
  return found;
end
$body$;

create function perdure.finish_one_2(${WRITE_TYPES}, text, text, bigint)
${SETTINGS}
as $body$
begin
  update perdure.runs
  set status = $16, output = $17, ended_at = $18, epoch = epoch + 1, waiting = null, calls = coalesce($4, calls)
  where id = $1 and epoch = $2 and seed = $3 and not watched;
  if not found then return false; end if;
  insert into perdure.entries (${ENTRY_COLUMNS}) values (${ENTRY_VALUES});
  return true;
end
$body$;
`;

export const COMMIT_FUNCTIONS_2 = APPEND + SHORTCUTS;
