// perdure's own statements, in a library's transaction. Each library has its own way with parameters, and may rename
// columns and parse values as the application likes. So values are written into the text, and the rows come back as one
// string of JSON.
import pg from "pg";
import type { Library, ServerError } from "../../user-sql/database-library.js";
import { splitStatements } from "../../user-sql/split-statements.js";

type Row = Record<string, unknown>;

interface Statement {
  text: string;
  values?: unknown[] | undefined;
}

/** As much of a `pg` client as a `PostgresConnection` uses. `onAnswer` hears when the answering transaction began. */
export function clientOver(
  send: (text: string) => Promise<readonly object[]>,
  onAnswer?: (began: string) => void,
): pg.ClientBase {
  async function query({ text: whole, values = [] }: Statement): Promise<{ rows: Row[] }> {
    let rows: Row[] = [];
    for (const { text, tokens } of splitStatements(whole, "postgres")) {
      const filled = text.replace(/\$(\d+)/g, (_, place: string) => literal(values[Number(place) - 1]));
      const givesRows = tokens[0] === "select" || tokens[0] === "with" || tokens.includes("returning");
      const [answer] = await send(givesRows ? asJson(filled) : filled);
      if (!givesRows) continue;
      const [began, found] = parse(Object.values(answer!)[0]);
      onAnswer?.(began);
      rows = (found ?? []).map(withJsonAsText);
    }
    return { rows };
  }
  return { query } as unknown as pg.ClientBase;
}

/** Always a string, whose type the server infers as it does a parameter's. */
function literal(value: unknown): string {
  if (value === null || value === undefined) return "null";
  if (typeof value === "object") throw new RangeError("A library's transaction takes only simple values from perdure.");
  return pg.escapeLiteral(String(value as string));
}

/** The word in front keeps a plugin that parses whatever looks like JSON from doing so. */
function asJson(statement: string): string {
  return `with answer as (${statement}\n)
    select 'rows' || cast(json_build_array(cast(extract(epoch from now()) as text), json_agg(answer)) as text) as answer
    from answer`;
}

function parse(answer: unknown): [began: string, rows: Row[] | null] {
  return JSON.parse(String(answer).slice("rows".length)) as [string, Row[] | null];
}

function withJsonAsText(row: Row): Row {
  for (const [name, value] of Object.entries(row))
    if (typeof value === "object" && value !== null) row[name] = JSON.stringify(value);
  return row;
}

/** What Postgres answered, if the error is that or was caused by it. */
export function serverErrorIn(library: Library, error: unknown): ServerError | undefined {
  const seen = new Set<unknown>();
  for (let next = error; next instanceof Object && !seen.has(next); next = (next as Error).cause) {
    seen.add(next);
    const found = library.serverError?.(next) ?? (next instanceof Error && "severity" in next ? next : undefined);
    if (found) return found as ServerError;
  }
  return undefined;
}
