import { setTimeout as pause } from "node:timers/promises";
import type { Connection } from "../database.js";
import type { Hint } from "../records.js";
import { sql } from "../sql.js";
import { postgresDialect } from "./dialect.js";

const SHORTEST_PAUSE = 5;
const LONGEST_PAUSE = 250;

/**
 * Sends hints once the users' transactions that they belong to have committed. A NOTIFY inside would do that too, but
 * it holds one lock for the whole server while its commit is flushed, so the application's commits would take turns.
 */
export class CommitWatch {
  /** By transaction id. */
  private readonly waiting = new Map<string, Set<Hint>>();
  private addedAt = 0;
  private watching = false;

  constructor(
    private readonly session: Pick<Connection, "query">,
    private readonly send: (hints: Hint[]) => Promise<void>,
  ) {}

  async add(transaction: Connection, hints: readonly Hint[]): Promise<void> {
    const [row] = await transaction.query<{ id: string }>(sql`select cast(pg_current_xact_id() as text) as id`);
    this.waiting.set(row!.id, new Set([...(this.waiting.get(row!.id) ?? []), ...hints]));
    this.addedAt = performance.now();
    if (!this.watching) void this.watch();
  }

  private async watch(): Promise<void> {
    this.watching = true;
    while (this.waiting.size > 0) {
      const delay = Math.min(LONGEST_PAUSE, SHORTEST_PAUSE + (performance.now() - this.addedAt) / 4);
      await pause(delay, undefined, { ref: false });
      // Hints may be lost: polling finds the same things.
      await this.look().catch(() => this.waiting.clear());
    }
    this.watching = false;
  }

  private async look(): Promise<void> {
    const ids = postgresDialect.table(
      [...this.waiting.keys()].map((id) => ({ id })),
      { id: "text" },
    );
    const rows = await this.session.query<{ id: string; status: string | null }>(
      sql`select t.id, pg_xact_status(cast(t.id as xid8)) as status from ${ids}`,
    );
    const hints = new Set<Hint>();
    for (const { id, status } of rows) {
      if (status === "committed") for (const hint of this.waiting.get(id)!) hints.add(hint);
      if (status !== "in progress") this.waiting.delete(id);
    }
    if (hints.size > 0) await this.send([...hints]);
  }
}
