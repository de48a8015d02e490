// What format 2 adds for a run that replaces another. See `repair/replacements.ts`.

const table = (id: string): string => `
-- Runs that wait for the end of the run that they replace, and for that of its clean-up.
create table perdure.replacements (
  new_id ${id} primary key,
  old_id ${id} not null,
  -- If the new run is to take the old one's id: the id that the old one gets then.
  retired_id ${id},
  -- The run whose end is waited for now: the old one, or a descendant of it.
  awaited_id ${id} not null,
  -- The end of the new run's own delay.
  due_at bigint
);
create index ${id === "text" ? "perdure_" : ""}replacements_by_old on perdure.replacements (old_id);
`;

export const SQLITE_REPLACEMENTS_2 = table("text");

/** Whoever may use the table of runs may use this one, so an upgrade needs no new grant. */
export const POSTGRES_REPLACEMENTS_2 = `${table('text collate "C"')}
do $body$
declare
  granted record;
begin
  for granted in
    select privilege_type as what, case when grantee = 0 then 'public' else grantee::regrole::text end as whom
    from pg_class c, aclexplode(coalesce(relacl, acldefault('r', relowner))) where c.oid = 'perdure.runs'::regclass
  loop
    execute format('grant %s on perdure.replacements to %s', granted.what, granted.whom);
  end loop;
end
$body$;
`;
