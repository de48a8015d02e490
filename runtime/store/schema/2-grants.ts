/** SQL that lets whoever may use the table `like` use these new ones, so that an upgrade needs no new grant. */
export function grantLike(like: string, tables: readonly string[]): string {
  return `do $body$
declare
  granted record;
begin
  for granted in
    select privilege_type as what, case when grantee = 0 then 'public' else grantee::regrole::text end as whom
    from pg_class c, aclexplode(coalesce(relacl, acldefault('r', relowner))) where c.oid = 'perdure.${like}'::regclass
  loop
    execute format('grant %s on ${tables.map((table) => `perdure.${table}`).join(", ")} to %s', granted.what, granted.whom);
  end loop;
end
$body$;`;
}
