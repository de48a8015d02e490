// What format 2 adds on Postgres for a server that fails over, or a store that is copied.
import { grantLike } from "./2-grants.js";

/** See `commit/lost-commit-detection.ts`. */
const WITNESSES = `
create unlogged table perdure.witnesses (worker text primary key, server_start timestamptz not null);

${grantLike("workers", ["witnesses"])}

-- A server that comes back as the same cluster, on the same timeline, has every commit that it flushed.
create function perdure.lineage_2() returns text language plpgsql as $body$
begin
  if current_setting('synchronous_commit') = 'off' then return null; end if;
  return (select system_identifier from pg_control_system()) || '/' || left(pg_walfile_name(pg_current_wal_lsn()), 8);
exception when others then
  -- Some hosts forbid these functions, or have no such log.
  return null;
end
$body$;
`;

/** Logical replication copies rows, and leaves sequences at their start. It runs as its owner: setval takes a right of its own. */
const SEQUENCES = `
create function perdure.mend_sequences_2() returns void language plpgsql security definer set search_path = pg_catalog, pg_temp
as $body$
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
$body$;
`;

export const SERVER_PARTS_2 = WITNESSES + SEQUENCES;
