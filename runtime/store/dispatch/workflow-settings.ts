import type { Connection, Database } from "../database.js";
import { sql } from "../sql.js";

export const DEFAULT_MAX_RECOVERIES = 50;

/** The settings of a workflow that processes without its code need. */
export interface WorkflowRecord {
  name: string;
  queue: string | null;
  timeout: number | null;
  maxRecoveries: number;
}

export class Workflows {
  constructor(private readonly database: Database) {}

  async announce(workflows: readonly WorkflowRecord[]): Promise<void> {
    if (workflows.length === 0) return;
    const columns = { name: "text", queue: "text", timeout: "bigint", maxRecoveries: "bigint" } as const;
    await this.database.query(sql`
      insert into perdure.workflows (name, queue, timeout, max_recoveries)
      select t.name, t.queue, t.timeout, t."maxRecoveries" from ${this.database.dialect.table(workflows, columns)}
      where true order by t.name
      on conflict (name) do update
      set queue = excluded.queue, timeout = excluded.timeout, max_recoveries = excluded.max_recoveries`);
  }

  list(connection: Connection = this.database): Promise<WorkflowRecord[]> {
    return connection.query<WorkflowRecord>(sql`
      select name, queue, timeout, max_recoveries as "maxRecoveries" from perdure.workflows order by name`);
  }
}
