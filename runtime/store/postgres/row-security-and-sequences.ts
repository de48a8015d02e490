// What others may have done to the store's tables, and that would otherwise go wrong in silence.
import { PerdureError } from "../../base/errors.js";
import { sql } from "../sql.js";
import type { PostgresConnection, Target } from "./connection.js";
import { postgresDialect } from "./dialect.js";
import { sqlState } from "./error-translation.js";

export const TABLES =
  "admissions chunks entries exclusive_slots history hook_values hooks joins knocks messages migrations notes partition_admissions questions queue_states queues replacements runs schedules step_partitions step_waits waits witnesses workers workflows".split(
    " ",
  );

/** With row-level security on and no policy for our role, a table looks empty. */
export async function refuseHiddenRows(connection: PostgresConnection, { schema, label }: Target): Promise<void> {
  const hidden = await connection.query<{ name: string; role: string }>(sql`
    select relname as name, current_user as role from pg_class c join pg_namespace n on n.oid = relnamespace
    where nspname = ${schema} and cast(relname as text) ${postgresDialect.oneOf(TABLES)} and relrowsecurity
      and row_security_active(c.oid)
      and not exists (
        select from pg_policy p, unnest(polroles) r
        where polrelid = c.oid and polpermissive and case when r = 0 then true else pg_has_role(r, 'usage') end)
    order by 1`);
  if (hidden.length === 0) return;
  throw new PerdureError(
    "STORE_UNAVAILABLE",
    `Row-level security hides the store at ${label} from the role ${hidden[0]!.role}: in the schema ${schema} it has no ` +
      `policy on ${hidden.map(({ name }) => name).join(", ")}. Connect as the tables' owner, give the role BYPASSRLS, ` +
      "or give it a policy `using (true)` on each table.",
  );
}

export async function mendSequences(connection: PostgresConnection): Promise<void> {
  await connection.run("select perdure.mend_sequences_2()");
}

/** Whether a sequence of the store's has given a number that is taken, as in a copy made by logical replication. */
export function isNumberTaken(error: unknown, { schema }: Target): boolean {
  const { schema: where, constraint = "" } = error as { schema?: string; constraint?: string };
  return sqlState(error) === "23505" && where === schema && /^(messages|history|knocks)_pkey$/.test(constraint);
}
