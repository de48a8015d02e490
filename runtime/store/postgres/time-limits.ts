// The limits by which a transaction is ended for taking too long. Another try would take as long, so that is no outage.
import type { Connection } from "../database.js";
import { sql } from "../sql.js";
import { sqlState } from "./error-translation.js";

const IDLE = "25P03";
const WHOLE = "25P04";
const SETTINGS: Record<string, string> = {
  [IDLE]: "idle_in_transaction_session_timeout",
  [WHOLE]: "transaction_timeout",
};
/** The server's clock for a limit starts a little before ours. */
const NEARLY = 0.9;

const remedies = new WeakMap<object, string>();

/** What to do, if the error says that a limit has ended the transaction. */
export function timeoutRemedy(error: unknown): string | undefined {
  const setting = SETTINGS[sqlState(error) ?? ""];
  if (!setting) return undefined;
  return (
    remedies.get(error as object) ??
    `It took longer than the database's ${setting} allows. Move what is slow to a step.`
  );
}

/** An error like the server's, for a limit of a library's own. */
export function timedOut(remedy: string, cause: unknown): Error {
  const error = likeServers(WHOLE, { cause });
  remedies.set(error, remedy);
  return error;
}

function likeServers(code: string, options?: ErrorOptions): Error {
  return Object.assign(new Error("The transaction timed out.", options), { severity: "FATAL", code });
}

/** Not every library passes on why the server has closed a connection. This tells by the clock whether it was a limit. */
export class TimeLimits {
  /** The error that the server gave, if the connection turns out to be closed. */
  exceeded: Error | undefined;
  private limits = { idle: 0, whole: 0 };
  private begunAt = 0;
  private idleSince = 0;
  private sentAt: number | undefined;

  async read(connection: Connection): Promise<void> {
    this.begunAt = performance.now();
    const [idle, whole] = [IDLE, WHOLE].map(
      (code) =>
        sql`1000 * extract(epoch from cast(coalesce(current_setting(${SETTINGS[code]}, true), '0') as interval))`,
    );
    this.limits = (await connection.query<typeof this.limits>(sql`select ${idle} as idle, ${whole} as whole`))[0]!;
  }

  sending(): void {
    this.sentAt = performance.now();
  }

  /** A statement has ended, with the server's answer or without. */
  ended(answered: boolean): void {
    if (answered) this.exceeded = undefined;
    else this.check();
    this.idleSince = performance.now();
    this.sentAt = undefined;
  }

  /** The connection may have broken just now. */
  check(): void {
    const { idle, whole } = this.limits;
    const now = performance.now();
    if (idle > 0 && (this.sentAt ?? now) - this.idleSince >= idle * NEARLY) this.exceeded ??= likeServers(IDLE);
    if (whole > 0 && now - this.begunAt >= whole * NEARLY) this.exceeded ??= likeServers(WHOLE);
  }
}
