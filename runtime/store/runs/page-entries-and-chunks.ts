import { type Fragment, raw, sql } from "../sql.js";

const PAGE_ROWS = 2000;
const PAGE_BYTES = 8 * 1024 * 1024;

/**
 * The `from … order by` of one page of rows that are numbered without gaps, bounded in count and in bytes. The sum of
 * sizes stops at the first row that does not fit, because SQLite reads all of every entry that it passes.
 */
export function page(table: "entries" | "chunks", owner: Fragment, column: "seq" | "position", from: number): Fragment {
  const source = raw(`perdure.${table}`);
  const order = raw(column);
  const size = raw("coalesce(octet_length(payload), 0)");
  const end = sql`cast(${from + PAGE_ROWS} as bigint)`;
  return sql`
    from ${source} where ${owner} and ${order} >= ${from} and ${order} < coalesce((
      select ${order} from (
        select ${order}, sum(${size}) over (order by ${order} rows unbounded preceding) - ${size} as preceding_bytes
        from ${source} where ${owner} and ${order} >= ${from} and ${order} < ${end}) sized
      where preceding_bytes >= ${PAGE_BYTES} limit 1), ${end})
    order by ${order}`;
}
