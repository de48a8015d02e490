// For the libraries that are on `pg`.
import type { EventEmitter } from "node:events";
import type { Guard } from "../../store/user-sql/database-library.js";

type Callback = (error: unknown, result?: unknown) => void;

export interface PgClient extends EventEmitter {
  query(query: unknown, values?: unknown): Promise<{ rows: object[] }>;
}

/** A cursor or a stream, which talks to the connection by itself. */
interface Submittable {
  text?: string;
  cursor?: { text?: string };
  submit: unknown;
  handleError(error: unknown, connection: unknown): void;
}

/**
 * Does `work`, during which the guard hears of the client's errors. A pool does not listen to a client that is lent out,
 * so a connection that the server ends would end the process. `work` can ask whether that has happened.
 */
export async function listeningTo<T>(
  client: EventEmitter,
  guard: Guard,
  work: (isLost: () => boolean) => Promise<T>,
): Promise<T> {
  let lost = false;
  const listener = (error: unknown): void => {
    lost = true;
    guard.lost(error);
  };
  client.on("error", listener);
  try {
    return await work(() => lost);
  } finally {
    // A broken client may have another error to come.
    if (!lost) client.off("error", listener);
  }
}

/** The same client, but that its queries pass the guard. */
export function guardedClient<Client extends PgClient>(client: Client, guard: Guard): Client {
  function query(first: string | { text?: string } | Submittable, ...rest: unknown[]): unknown {
    if (typeof first === "object" && "submit" in first) {
      guard
        .statement(first.text ?? first.cursor?.text, async () => void client.query(first))
        .catch((error: unknown) => first.handleError(error, Reflect.get(client, "connection")));
      return first;
    }
    const callback = rest.find((argument) => typeof argument === "function") as Callback | undefined;
    const values = rest[0] === callback ? undefined : rest[0];
    const result = guard
      .statement(typeof first === "string" ? first : first.text, () => client.query(first, values))
      .then((answer) => answer ?? { command: "", rowCount: null, oid: null, rows: [], fields: [] });
    if (!callback) return result;
    result.then((answer) => callback(null, answer), callback);
    return undefined;
  }
  return new Proxy(client, { get: (target, key) => (key === "query" ? query : Reflect.get(target, key)) });
}
