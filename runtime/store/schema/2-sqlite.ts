import { SQLITE_LIMITS_2 } from "./2-limits.js";
import { SQLITE_HOOKS_AND_REQUESTS } from "./2-hooks-and-requests.js";
import { SQLITE_REPLACEMENTS_2 } from "./2-replacements.js";

/** Format 2 on SQLite. */
export const SQLITE_2 = `
alter table perdure.entries add column calls text;
alter table perdure.runs add column calls text;
-- The epoch and the number of the write that set calls, as one number.
alter table perdure.runs add column calls_version bigint;
alter table perdure.runs add column detached boolean not null default false;
${SQLITE_REPLACEMENTS_2}
alter table perdure.workers add column renewals bigint not null default 0;
alter table perdure.workers add column lineage text;
create table perdure.witnesses (worker text primary key, server_start bigint not null) without rowid;
-- A run's history has each warning once.
alter table perdure.history add column warning_key text;
${SQLITE_LIMITS_2}
${SQLITE_HOOKS_AND_REQUESTS}
-- Two triggers make up for what a process of format 1 does not know. They are on history, which few commits write to.
-- Its fork of a run with later rules would follow rules 1, and so give other idempotency keys.
create trigger perdure_refuse_old_fork after insert on perdure.history
when new.kind = 'forked' and new.call_key is not null
begin
  select raise(abort, 'This run began under a newer perdure: upgrade perdure to fork it.')
  from perdure.runs f join perdure.runs origin on origin.id = f.forked_from
  where f.id = new.run_id and origin.pinned_version glob 'perdure rules *'
    and coalesce(f.pinned_version, '') not glob 'perdure rules *';
end;

-- Its continueAsNew would leave the calls of the journal that it drops.
create trigger perdure_clear_old_calls after insert on perdure.history when new.kind = 'continued'
begin
  update perdure.runs set calls = null where id = new.run_id and not begun and calls is not null;
end;
`;
