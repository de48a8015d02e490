// The functions that commit on Postgres, in format 2. Those of format 1 stay beside them, for its workers.
//
// `append_2` takes any batch, and four shortcuts each take one kind of batch of one. All are put together from the
// pieces below. Those are imported from nowhere, because a format's SQL must not change when the rest of the store does.

const witnessed = (worker: string): string =>
  `exists (select from perdure.witnesses where worker = ${worker} and server_start = pg_postmaster_start_time())`;

/**
 * The journal has at least this many entries. After a failover it may have 3 where its worker has seen 5 commit, and
 * the sixth must not be stored behind a gap. Every write is checked so, so if the last entry is there, all are.
 */
const reaches = (run: string, length: string): string =>
  `(${length} = 0 or (select true from perdure.entries where run_id = ${run} and seq = ${length} - 1) is true)`;

/**
 * Write 4 times out, is sent again and commits, and so does write 5. Then the first try of write 4 lands after all, and
 * must not put its older calls back. So the row keeps the epoch and the version that set them, as one number to compare.
 */
const setCalls = (calls: string, version: string, condition: string, from = ""): string => `
    update perdure.runs r set calls = ${calls}, calls_version = (r.epoch << 32) + ${version} ${from}
    where ${condition} and coalesce(r.calls_version, 0) <= (r.epoch << 32) + ${version}`;

/** The fields of a `NewRun` that the functions read. */
const NEW_RUN = {
  id: "text",
  workflow: "text",
  instance: "text",
  status: "text",
  seed: "text",
  parent: "text",
  queue: "text",
  partition: "text",
  priority: "integer",
  dedupe: "text",
  debounce: "text",
  createdAt: "bigint",
  dueAt: "bigint",
  timeout: "bigint",
  appVersion: "text",
  fingerprint: "text",
  trace: "text",
  unchecked: "boolean",
  shielded: "boolean",
  detached: "boolean",
  callKey: "text",
  input: "text",
  calls: "text",
  askedBy: "text",
};

/** An SQL list with an item for each of those fields, five to a line. */
const eachField = (item: (field: string, type: string) => string): string =>
  Object.entries(NEW_RUN)
    .map(([field, type], place) => `${place % 5 === 0 ? "\n        " : " "}${item(field, type)}`)
    .join(",");

/** Makes a run of each row of `source`, which is called `c` and has the fields above. */
const insertRuns = (source: string, worker: string, pin: string): string => `
      insert into perdure.runs (
        id, workflow, instance, status, seed, epoch, worker, begun, parent, queue, partition_key, priority, dedupe,
        debounce, created_at, started_at, due_at, timeout, deadline_at, app_version, fingerprint, trace,
        unchecked, shielded, detached, input, calls, pinned_version)
      select c.id, c.workflow, c.instance, c.status, c.seed, o.owned::integer, case when o.owned then ${worker} end,
        o.owned, c.parent, c.queue, coalesce(c.partition, ''), coalesce(c.priority, 0), c.dedupe, c.debounce,
        c."createdAt", case when o.owned then c."createdAt" end, c."dueAt", c.timeout,
        case when o.owned then c."createdAt" + c.timeout end, c."appVersion", c.fingerprint, c.trace,
        c.unchecked is true, c.shielded is true, c.detached is true, c.input, c.calls, ${pin}
      from ${source},
        lateral (select c.status = 'running' as owned) o`;

const CREATES = `json_to_recordset(creates) as c(${eachField((field, type) => `"${field}" ${type}`)})`;

/** The assignments that end the run `r`. */
const endRun = (status: string, output: string, at: string): string =>
  `status = ${status}, output = ${output}, ended_at = ${at}, epoch = r.epoch + 1, waiting = null`;

const ENTRY_COLUMNS =
  "run_id, seq, operation, kind, ok, attempts, started_at, ended_at, location, digest, payload, calls";

const INSERT_ENTRIES = `
    insert into perdure.entries (${ENTRY_COLUMNS})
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
  -- Runs to lock. The first are those written to, each with the epoch, the seed and the entries that it must still have.
  ids text[], epochs bigint[], seeds text[], lengths integer[],
  -- Entries, runs' calls and finishes, each with the place of its write among those, from 0.
  e_write integer[], e_run text[], e_seq integer[], e_operation text[], e_kind text[], e_ok boolean[],
  e_attempts integer[], e_started bigint[], e_ended bigint[], e_location text[], e_digest bigint[], e_payload text[],
  e_calls text[], c_write integer[], c_run text[], c_calls text[], c_version integer[],
  f_write integer[], f_run text[], f_status text[], f_payload text[]
) returns json language plpgsql
set enable_seqscan = off set enable_hashjoin = off set enable_mergejoin = off set enable_bitmapscan = off
set jit = off set plan_cache_mode = force_generic_plan set lock_timeout = '2s'
as $body$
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
  if worker_id is not null and not ${witnessed("worker_id")} then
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
        ${reaches("f.id", "f.length")} as whole, f.epoch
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
    with made as (${insertRuns(CREATES, "worker_id", "new_pin")}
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
  if e_run is not null and repeated then ${INSERT_ENTRIES} on conflict do nothing;
  elsif e_run is not null then ${INSERT_ENTRIES};
  end if;

  -- No index holds this column, so the row's new version stays on its page if there is room.
  if c_run is not null then ${setCalls(
    "c.calls",
    "c.version",
    "r.id = c.id and c.w <> all (lost)",
    "from unnest(c_write, c_run, c_calls, c_version) as c(w, id, calls, version)",
  )};
  end if;

  -- A run that goes to sleep on another marks that one as watched, so an end that nobody awaits looks for no waits.
  if f_run is not null then
    with ended as (
      update perdure.runs r
      set ${endRun("f.status", "f.payload", "now_ms")}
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
$body$;
`;

/** The run's id, epoch and seed; its new calls, or null; the worker; the write's version; and the journal's length. */
const WRITE_TYPES = "text, bigint, text, text, text, integer, integer";
/** The entry's columns after `seq`, which is that length. */
const ENTRY_TYPES = "text, text, boolean, integer, bigint, bigint, text, bigint, text, text";
const ENTRY_VALUES = "$1, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17";
const OWNED = `id = $1 and epoch = $2 and seed = $3 and ${witnessed("$5")} and ${reaches("$1", "$7")}`;
const SETTINGS = "returns boolean language plpgsql set enable_seqscan = off set lock_timeout = '2s'";

/** Where `create_one_2` gets a new run's fields. The others are null, and the planner folds away all that they decide. */
const GIVEN: Record<string, string> = {
  id: "$2",
  workflow: "$3",
  instance: "$4",
  status: "'running'::text",
  seed: "$5",
  createdAt: "$6",
  timeout: "$7",
  appVersion: "$8",
  fingerprint: "$9",
  trace: "$10",
  input: "$11",
  calls: "$12",
  callKey: "$13",
};
const ONE_RUN = `(select${eachField((field, type) => `${GIVEN[field] ?? `null::${type}`} as "${field}"`)}) c`;

/**
 * What `append_2` does, for the batches of a run that has its process to itself: a third quicker. Each does all of its
 * batch, or nothing and gives false. Then the caller sends the batch to `append_2`, which can say what was wrong, or
 * wake those who wait for a `watched` run. `finish_one_2` needs no `calls_version`: it raises the epoch, so no late try
 * gets in after it.
 */
const SHORTCUTS = `
create function perdure.create_one_2(text, text, text, text, text, bigint, bigint, text, text, text, text, text, text, text)
${SETTINGS}
as $body$
begin${insertRuns(ONE_RUN, "$1", "$14")},
        (select from perdure.workers where id = $1 and ${witnessed("$1")} for key share) alive
      where $13 is null or not exists (select from perdure.joins where call_key = $13)
  on conflict (id) do nothing;
  return found;
end
$body$;

create function perdure.set_calls_2(${WRITE_TYPES})
${SETTINGS}
as $body$
begin ${setCalls("$4", "$6", OWNED)};
  return found;
end
$body$;

create function perdure.append_one_2(${WRITE_TYPES}, ${ENTRY_TYPES})
${SETTINGS}
as $body$
begin
  insert into perdure.entries (${ENTRY_COLUMNS})
  select ${ENTRY_VALUES}
  from (select id from perdure.runs where ${OWNED} for no key update) owned;
  if not found then return false; end if;
  if $4 is not null then ${setCalls("$4", "$6", "id = $1")};
  end if;
  return true;
end
$body$;

create function perdure.finish_one_2(${WRITE_TYPES}, ${ENTRY_TYPES}, text, text, bigint)
${SETTINGS}
as $body$
begin
  update perdure.runs r
  set ${endRun("$18", "$19", "$20")}, calls = coalesce($4, calls)
  where ${OWNED} and not watched;
  if not found then return false; end if;
  insert into perdure.entries (${ENTRY_COLUMNS}) values (${ENTRY_VALUES});
  return true;
end
$body$;
`;

export const COMMIT_FUNCTIONS_2 = APPEND + SHORTCUTS;
