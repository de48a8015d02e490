import { POSTGRES_ANSWERS, POSTGRES_HOOKS } from "./2-hooks-and-requests.js";
import { COMMIT_FUNCTIONS_2 } from "./2-postgres-commit.js";
import { MESSAGING_FUNCTIONS_2 } from "./2-postgres-messaging.js";
import { SERVER_PARTS_2 } from "./2-postgres-failover.js";
import { POSTGRES_LIMITS_2, POSTGRES_QUEUES_2 } from "./2-limits.js";
import { POSTGRES_REPLACEMENTS_2 } from "./2-replacements.js";
import { lockPolitely } from "./lock-for-alter.js";

/** The default, pglz, takes most of the server's time for a large value. No row is rewritten, and a build without lz4 keeps pglz. */
const compressWithLz4 = (table: string, ...columns: string[]): string => `do $body$
begin
  alter table perdure.${table} ${columns.map((column) => `alter column ${column} set compression lz4`).join(", ")};
exception when feature_not_supported then null;
end
$body$;`;

/** Format 2 on Postgres, in steps. */
export const POSTGRES_2 = [
  `${lockPolitely("entries")}
alter table perdure.entries add column if not exists calls text;
${compressWithLz4("entries", "payload")}
`,
  `${lockPolitely("runs")}
-- calls_version is the epoch and the number of the write that set calls, as one number.
alter table perdure.runs add column if not exists calls text, add column if not exists calls_version bigint;
alter table perdure.runs add column if not exists detached boolean not null default false;
${compressWithLz4("runs", "input", "output")}
`,
  `${lockPolitely("workers")}
alter table perdure.workers
  add column if not exists renewals bigint not null default 0, add column if not exists lineage text;
`,
  POSTGRES_QUEUES_2,
  POSTGRES_ANSWERS,
  // Postgres deletes nothing from a published table that has neither a key nor this.
  ...["waits", "admissions"].map(
    (table) => `${lockPolitely(table)}
alter table perdure.${table} replica identity full;
`,
  ),
  `
-- Fails if a step before this one did: psql goes on after an error.
select r.calls, e.calls, w.lineage from perdure.runs r, perdure.entries e, perdure.workers w limit 0;
do $body$
begin
  perform from pg_class where oid in ('perdure.waits'::regclass, 'perdure.admissions'::regclass) and relreplident = 'd';
  if found then raise 'An earlier step of this migration has failed.'; end if;
end
$body$;
${POSTGRES_HOOKS}${SERVER_PARTS_2}${POSTGRES_REPLACEMENTS_2}${COMMIT_FUNCTIONS_2}${MESSAGING_FUNCTIONS_2}${POSTGRES_LIMITS_2}${lockPolitely("history")}
-- A run's history has each warning once.
alter table perdure.history add column warning_key text;

-- Two triggers make up for what a process of format 1 does not know. They are on history, which few commits write to.
-- Its fork of a run with later rules would follow rules 1, and so give other idempotency keys.
create function perdure.refuse_old_fork() returns trigger language plpgsql as $body$
begin
  perform from perdure.runs f join perdure.runs origin on origin.id = f.forked_from
  where f.id = new.run_id and origin.pinned_version like 'perdure rules %'
    and coalesce(f.pinned_version, '') not like 'perdure rules %';
  if found then raise 'This run began under a newer perdure: upgrade perdure to fork it.'; end if;
  return null;
end
$body$;
create trigger refuse_old_fork after insert on perdure.history
for each row when (new.kind = 'forked' and new.call_key is not null) execute function perdure.refuse_old_fork();

-- Its continueAsNew would leave the calls of the journal that it drops.
create function perdure.clear_old_calls() returns trigger language plpgsql as $body$
begin
  update perdure.runs set calls = null where id = new.run_id and not begun and calls is not null;
  return null;
end
$body$;
create trigger clear_old_calls after insert on perdure.history
for each row when (new.kind = 'continued') execute function perdure.clear_old_calls();
`,
];
