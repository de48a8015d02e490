// Notices what the function of a `transaction` writes on any connection but its own, as when `{ db }` is forgotten:
//
//     await transaction("save", () => db.insert(orders).values(order));
//
// Every library here ends in `pg` or postgres.js, so those two are watched. The transaction's own statements are sent
// outside the function's async context, and so are not heard.
import { createRequire } from "node:module";
import { join } from "node:path";
import { currentStepContext } from "../../engine/current-context.js";
import type { Attempt } from "../../engine/steps/attempt.js";
import { splitStatements } from "../../store/user-sql/split-statements.js";

type Query = (this: unknown, ...args: unknown[]) => unknown;

interface Pg {
  Client?: { prototype: { query: Query } };
  Pool?: { prototype: { query: Query } };
}

/** Hears the first words of each such write, and whether a step that the function calls has sent it. */
export const writeListeners = new WeakMap<Attempt, (statement: string, inStep: boolean) => void>();

/** A statement is about to be sent by the code that is running now. */
export function noteStatement(textOf: () => unknown): void {
  const context = currentStepContext();
  const listener = context?.attempt.transaction && writeListeners.get(context.attempt);
  const text = listener && textOf();
  const write = typeof text === "string" ? writeIn(text) : undefined;
  if (write) listener!(write, context !== context!.attempt);
}

/** As `insert into orders`, and so without any value. */
function writeIn(text: string): string | undefined {
  for (const { tokens } of splitStatements(text, "postgres")) {
    // In a WITH, a write follows a bracket. `for update` does not.
    const begins = (at: number): boolean => at === 0 || (tokens[0] === "with" && /^[()]$/.test(tokens[at - 1]!));
    const from = tokens.findIndex((token, at) => begins(at) && /^(insert|update|delete|merge|truncate)$/.test(token));
    if (from < 0) continue;
    let to = from + 1;
    while (/^(into|from|only|table)$/.test(tokens[to] ?? "")) to++;
    return tokens
      .slice(from, to + (tokens[to + 1] === "." ? 3 : 1))
      .join(" ")
      .replace(" . ", ".");
  }
  return undefined;
}

/** Watches each copy of `pg` that is loaded, from now on. One in a bundle can't be found. */
export function watchPg(): void {
  const { cache } = createRequire(join(process.cwd(), "any.js"));
  for (const file in cache) {
    if (!/[\\/]pg[\\/]lib[\\/]index\.js$/.test(file)) continue;
    const { Client, Pool } = (cache[file]?.exports ?? {}) as Pg;
    if (Pool) watchQuery(Pool.prototype, () => true);
    // A pool passes its queries on with a callback as the third argument, in the context of whoever freed the client.
    if (Client) watchQuery(Client.prototype, (args) => typeof args[2] !== "function");
  }
}

const watched = new WeakSet<object>();

function watchQuery(prototype: { query: Query }, isCallers: (args: unknown[]) => boolean): void {
  if (watched.has(prototype)) return;
  watched.add(prototype);
  const { query } = prototype;
  prototype.query = function (...args) {
    if (isCallers(args)) noteStatement(() => textIn(args[0]));
    return query.apply(this, args);
  };
}

/** A cursor is left out: a library's own is not sent in the transaction's line. */
function textIn(query: unknown): unknown {
  return typeof query === "object" && query !== null && !("submit" in query) ? Reflect.get(query, "text") : query;
}
