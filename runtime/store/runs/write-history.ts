import type { Connection } from "../database.js";
import type { RunWrite } from "../records.js";
import { type Dialect, sql } from "../sql.js";

export type HistoryKind =
  | "interrupted"
  | "recovered"
  | "stalled"
  | "continued"
  | "cancel-requested"
  | "replaced"
  | "replacing"
  | "resumed"
  | "forked"
  | "imported"
  | "warning";

/** Notes, for people, what happened to these runs. `detail` is plain text. */
export async function addHistory(
  connection: Connection,
  dialect: Dialect,
  kind: HistoryKind,
  runs: readonly { id: string; detail?: string }[],
): Promise<void> {
  if (runs.length === 0) return;
  await connection.query(sql`
    insert into perdure.history (run_id, at, kind, detail)
    select t.id, ${dialect.now()}, ${kind}, t.detail from ${dialect.table(runs, { id: "text", detail: "text" })}`);
}

/** Adds the warnings that these runs have not had yet. The runs are locked, so nobody adds the same meanwhile. */
export async function addWarnings(
  connection: Connection,
  dialect: Dialect,
  writes: readonly RunWrite[],
): Promise<void> {
  const rows = writes.flatMap(({ id, warnings = [] }) => {
    const details = new Map<string, string>();
    for (const { key, detail } of warnings) if (!details.has(storable(key))) details.set(storable(key), detail);
    return [...details].map(([key, detail]) => ({ id, key, detail: storable(detail) }));
  });
  if (rows.length === 0) return;
  await connection.query(sql`
    insert into perdure.history (run_id, at, kind, detail, warning_key)
    select t.id, ${dialect.now()}, 'warning', t.detail, t.key
    from ${dialect.table(rows, { id: "text", key: "text", detail: "text" })}
    where (select 1 from perdure.history where run_id = t.id and warning_key = t.key limit 1) is null`);
}

/** A warning may quote a user's value. Postgres refuses these characters, and would refuse the run's write for ever. */
function storable(text: string): string {
  return text.replace(/[\0\p{Surrogate}]/gu, "\ufffd");
}
