// The functions with which messages, events and streams take one statement on Postgres, in format 2. They do what
// commit/side-writes.ts and messaging/messages.ts do in a transaction, and test/store/one-statement.test.ts holds them to that.

const SETTINGS = `language plpgsql
set enable_seqscan = off set enable_hashjoin = off set enable_mergejoin = off set enable_bitmapscan = off
set jit = off set plan_cache_mode = force_generic_plan set lock_timeout = '2s'`;

const NOW = "floor(extract(epoch from clock_timestamp()) * 1000)::bigint";

/** Makes ready the suspended runs among those that `waiters` selects. Sets `found`. */
const wake = (waiters: string): string => `
  update perdure.runs set status = 'queued', due_at = ${NOW}
  where id = any (array(
    select id from perdure.runs where id = any (array(${waiters})) and status = 'suspended'
    order by id for no key update))`;

/** Its first argument is a call of `append_2`, which has locked the runs. In each row, `w` is the place of its write. */
const SIDE_WRITES = `
create function perdure.add_side_writes_2(
  appended json, now_ms bigint, new_notes json, new_chunks json, taken json, answers json, targets json
) returns json ${SETTINGS}
as $body$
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
  ${wake(`
      select a.run_id from json_to_recordset(targets) as t(w integer, kind text, "runId" text, key text)
      join perdure.waits a on a.target = t."runId" and a.kind = t.kind and a.key = t.key where t.w <> all (lost)`)};
  woke := found or (appended ->> 'woke')::boolean;
  perform from json_to_recordset(targets) as t("runId" text) join perdure.replacements p on p.old_id = t."runId";
  return (appended::jsonb || jsonb_build_object('woke', woke, 'replaced', found))::json;
end
$body$;
`;

/** Says whether it woke the run. Null if it has done nothing, and the transaction has to say what is wrong. */
const SEND_ONE = `
create function perdure.send_one_2(recipient text, subject text, message_key text, body text, asked_by text)
returns boolean ${SETTINGS}
as $body$
begin
  perform from perdure.runs where id = recipient and ended_at is null and (asked_by is null or exists (
    select from perdure.witnesses where worker = asked_by and server_start = pg_postmaster_start_time()))
  for key share;
  if not found then return null; end if;
  insert into perdure.messages (run_id, topic, key, sent_at, payload) values (recipient, subject, message_key, ${NOW}, body)
  on conflict (run_id, key) do nothing;
  ${wake("select run_id from perdure.waits where target = recipient and kind = 'message' and key = subject")};
  return found;
end
$body$;
`;

export const MESSAGING_FUNCTIONS_2 = SIDE_WRITES + SEND_ONE;
