import { quote } from "../../../base/argument-checks.js";
import { PerdureError } from "../../../base/errors.js";
import type { Connection } from "../../database.js";
import { sql } from "../../sql.js";
import type { Target } from "../connection.js";

/** A library's connection can't be used with this store, and no other try would change that. */
export class UnfitConnection extends PerdureError {}

interface Place {
  database: string;
  /** When the server started, which tells it from a standby or a copy. */
  server: string;
  hasStore: boolean;
}

/** Checks that a library's connection leads to the store's own database. */
export class SameDatabase {
  private ours: Place | undefined;

  constructor(
    private readonly store: Pick<Connection, "query">,
    private readonly target: Target,
  ) {}

  /** `what` names the connection's source, as in "The Knex db of transaction …". */
  async check(connection: Connection, what: string): Promise<void> {
    const theirs = await this.placeOf(connection);
    const matches = ({ database, server }: Place): boolean => database === theirs.database && server === theirs.server;
    // The store's server may have restarted since it was last asked.
    if (!this.ours || !matches(this.ours)) this.ours = await this.placeOf(this.store);
    if (matches(this.ours)) return;
    const { label } = this.target;
    if (theirs.hasStore && theirs.database === this.ours.database) {
      throw new PerdureError(
        "STORE_UNAVAILABLE",
        `${what} is on another server than the store (${label}), such as a standby or a copy. Unless a failover is ` +
          "under way, connect both to the primary.",
      );
    }
    throw new UnfitConnection(
      "INVALID_ARGUMENT",
      `${what} is on the database ${quote(theirs.database)}, which is not the store's (${label}), so one commit can't ` +
        "cover both. Give launch() the address of that database, or use it in a step, with an idempotency key.",
    );
  }

  private async placeOf(connection: Pick<Connection, "query">): Promise<Place> {
    const [place] = await connection.query<Place>(sql`
      select current_database() as database, cast(extract(epoch from pg_postmaster_start_time()) as text) as server,
        exists (select 1 from pg_namespace where nspname = ${this.target.schema}) as "hasStore"`);
    return place!;
  }
}
