import type pg from "pg";
import type { TransactionClient } from "../database.js";
import { controlOf } from "../user-sql/transaction-control.js";
import type { UserSession } from "../user-sql/transaction-session.js";
import { splitStatements, type SqlStatement } from "../user-sql/split-statements.js";

type Callback = (error: unknown, result?: unknown) => void;
type Config = pg.QueryConfig & { callback?: Callback };

/** A cursor, a stream or a COPY, which talks to the connection by itself. */
interface Submittable extends pg.Submittable {
  text?: string;
  callback?: unknown;
  cursor?: { text?: string };
  handleError(error: unknown, connection: unknown): void;
}

export interface Watch {
  /** One of the function's statements is about to be sent. */
  sending(): void;
  /** The function has changed a setting for longer than the transaction. */
  changedSession(): void;
}

const COMMANDS = { begin: "BEGIN", set: "SET", commit: "COMMIT", rollback: "ROLLBACK", prepare: "PREPARE" };
/** What stays with perdure, though a library that was given the client may think that it has to do it. */
const IGNORED = new Set<unknown>(["release", "end"]);

/** The `pg` client as the function of a `transaction` gets it: the same, but that its queries go through the session. */
export function userClient(client: pg.PoolClient, session: UserSession, watch: Watch): TransactionClient {
  async function send(config: Config): Promise<unknown> {
    watch.sending();
    return plain(await client.query(config));
  }

  async function run(config: Config, crowded: boolean): Promise<unknown> {
    const statements = typeof config.text === "string" ? splitStatements(config.text, "postgres") : [];
    for (const { tokens } of statements) {
      if (tokens[0] === "reset" || (tokens.includes("set_config") && tokens.includes("false"))) watch.changedSession();
    }
    // The server refuses several statements with parameters.
    const refused = statements.length > 1 && Boolean(config.values?.length);
    if (refused || !statements.some(isSpecial)) return send(config);
    const results = [];
    for (const statement of statements) {
      const control = controlOf(statement);
      if (statement.tokens[0] === "savepoint") session.noteSavepoint();
      if (control) await session.control(control, crowded);
      results.push(
        control
          ? { command: COMMANDS[control.kind], rowCount: null, oid: null, rows: [], fields: [] }
          : await send({ ...config, name: undefined, text: localised(statement) }),
      );
    }
    return results.length === 1 ? results[0] : results;
  }

  function submit(query: Submittable, rest: unknown[]): Submittable {
    query.callback ??= rest.find((argument) => typeof argument === "function");
    const start = (): void => {
      if (splitStatements(query.text ?? query.cursor?.text ?? "", "postgres").some(controlOf))
        throw session.refuse("sent BEGIN, COMMIT or the like in a query object. Send it as text, with client.query().");
      watch.sending();
      client.query(query);
    };
    const fail = (error: unknown): void => query.handleError(error, client.connection);
    session.enqueue(start).catch(fail);
    return query;
  }

  function query(first: string | Config | Submittable, ...rest: unknown[]): unknown {
    if (typeof (first as Submittable | undefined)?.submit === "function") return submit(first as Submittable, rest);
    const given = (typeof first === "string" ? { text: first } : first) as Config;
    const callback = (rest.find((argument) => typeof argument === "function") as Callback) ?? given.callback;
    const list = (typeof rest[0] === "function" ? undefined : (rest[0] as unknown[])) ?? given.values;
    // The query is sent later, and the caller may fill its list anew meanwhile.
    const values = Array.isArray(list) ? [...list] : list;
    // The text of a tagged template is often a getter of its class, which spreading would lose.
    const config = { ...given, text: given.text, name: given.name, values, callback: undefined };
    const crowded = session.busy;
    const result = session.enqueue(() => run(config, crowded));
    if (!callback) return result;
    result.then((value) => callback(null, value), callback);
    return undefined;
  }

  const ignore = async (callback?: unknown): Promise<void> => void (typeof callback === "function" && callback());
  return new Proxy(client, {
    get: (target, key) => (key === "query" ? query : IGNORED.has(key) ? ignore : Reflect.get(target, key)),
  }) as TransactionClient;
}

function isSpecial(statement: SqlStatement): boolean {
  return statement.tokens[0] === "set" || statement.tokens[0] === "savepoint" || controlOf(statement) !== undefined;
}

/** SET as SET LOCAL, or the setting would stay on the connection, for other runs and for perdure's own statements. */
function localised({ text, tokens: [first, second] }: SqlStatement): string {
  if (first !== "set" || second === "local" || second === "constraints" || second === "transaction") return text;
  return text.replace(/^set(\s+session\b(?!\s*\.|\s+(authorization|characteristics)\b))?/i, "set local ");
}

/** The driver's result is an instance that holds its parsers, and so could not be stored. */
function plain(result: pg.QueryResult | pg.QueryResult[]): unknown {
  if (Array.isArray(result)) return result.map(plain);
  const { command, rowCount, oid, rows, fields } = result;
  return { command, rowCount, oid, rows, fields: fields.map((field) => ({ ...field })) };
}
