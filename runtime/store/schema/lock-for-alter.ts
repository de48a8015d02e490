/**
 * SQL that takes a Postgres table for an ALTER, in a store that is in use.
 *
 * Whoever waits for an exclusive lock holds up all who come after. So it waits briefly, lets them through, and tries
 * again for a little longer, but never for the 2 seconds after which a commit gives up. The weaker lock that it takes
 * first is in no commit's way, and is waited for long enough that Postgres cancels an autovacuum of the table.
 *
 * Lock one table in a transaction. Commits take `runs` and `entries` in either order, so asking for both could deadlock.
 */
export function lockPolitely(table: string): string {
  return `
do $body$
begin
  for try in 1..12 loop
    begin
      set local lock_timeout = '1500ms';
      lock table perdure.${table} in share update exclusive mode;
      perform set_config('lock_timeout', cast(least(50 << try, 1500) as text), true);
      lock table perdure.${table} in access exclusive mode;
      return;
    exception when lock_not_available then
      perform pg_sleep(0.4);
    end;
  end loop;
  raise lock_not_available using message = 'a long transaction is using the table ${table}';
end
$body$;`;
}
