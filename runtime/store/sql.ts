// The store's SQL is written once for both databases, and has to keep to its indexes on tables that were empty a
// minute ago. Hence some spellings that recur:
//
//   from … where true on conflict     Without a `where`, SQLite reads the `on` as that of a join.
//   t cross join perdure.x where …    SQLite keeps the order of a cross join, so it looks up x for each row of t.
//   x.id = t.id and x.id ${oneOf(…)}   The second half keeps Postgres from reading all of x to hash it, if x was small when it last looked.
//   (select 1 … limit 1) is null      `not exists`, but Postgres can't turn it into a join that reads a whole table.
//   queue is not null and queue = …   The words of a partial index's predicate, so that both planners see that it fits.
//   cast(${n} as bigint)              Postgres can't tell a parameter's type there, or takes it for a 32-bit integer.

/** SQL text with its values kept apart. Tables are written `perdure.runs`; each database maps that to its own names. */
export class Fragment {
  /** Whether the database should keep its plan. */
  prepared = false;

  constructor(
    readonly strings: readonly string[],
    readonly values: readonly unknown[],
  ) {}
}

/** Every `${value}` becomes a parameter, except another fragment, which is spliced in. */
export function sql(strings: TemplateStringsArray, ...values: unknown[]): Fragment {
  return new Fragment(strings, values);
}

/** For text written in this package, never for a user's. */
export function raw(text: string): Fragment {
  return new Fragment([text], []);
}

export const nothing = raw("");

export function join(fragments: readonly Fragment[], separator: string): Fragment {
  if (fragments.length === 0) return nothing;
  return new Fragment(["", ...fragments.slice(1).map(() => separator), ""], fragments);
}

/** The text with `$1`, `$2`… in it; their values are appended to `parameters`. */
export function render(fragment: Fragment, parameters: unknown[]): string {
  let text = fragment.strings[0]!;
  fragment.values.forEach((value, index) => {
    text += value instanceof Fragment ? render(value, parameters) : `$${parameters.push(value ?? null)}`;
    text += fragment.strings[index + 1]!;
  });
  return text;
}

export type Columns = Record<string, "text" | "bigint" | "boolean">;

/** The few things that Postgres and SQLite spell differently. */
export interface Dialect {
  name: "postgres" | "sqlite";
  /** Follows a column: it is one of the subquery's values. Always an index look-up, even when correlated. */
  among(subquery: Fragment): Fragment;
  /** Follows a text column: it is one of these. One parameter, however many they are. */
  oneOf(values: readonly string[]): Fragment;
  /** A table called `t` that holds these objects' fields. One parameter, however many they are. */
  table(rows: readonly object[], columns: Columns): Fragment;
  /** Ends a select. Nothing on SQLite, where a transaction has the whole store to itself. */
  lock(strength: "update" | "no key update" | "key share", wait?: "skip locked"): Fragment;
  /** The database's own clock. */
  now(): Fragment;
}
