import type { Connection, Database } from "../database.js";
import type { RunStatus } from "../records.js";
import { type Dialect, sql } from "../sql.js";

/** Why a change to runs can't be made. The API puts it into words. */
export type Blocker =
  | { kind: "no-run"; id: string }
  | { kind: "no-queue"; queue: string }
  | { kind: "no-operation"; id: string; operation: string | number; length: number }
  | { kind: "needs-queue"; id: string }
  | { kind: "stopping"; id: string }
  | { kind: "replaced"; id: string }
  | { kind: "replacing"; id: string; old: string }
  | { kind: "rival"; id: string; rival: string }
  | { kind: "repeats"; id: string; step: string; of: string }
  | { kind: "exists"; id: string }
  | { kind: "unfinished"; id: string; status: RunStatus }
  | { kind: "needed"; id: string; parent: string }
  | { kind: "begun"; id: string; status: RunStatus };

export type Verdict<T> = { done: T; blocker?: undefined } | { blocker: Blocker };

/** Rolls back the transaction of `allOrNothing`. */
export class ChangeBlocked extends Error {
  constructor(readonly blocker: Blocker) {
    super(blocker.kind);
  }
}

export async function allOrNothing<T>(
  database: Database,
  work: (connection: Connection) => Promise<T>,
): Promise<Verdict<T>> {
  try {
    return { done: await database.transaction(work) };
  } catch (error) {
    if (error instanceof ChangeBlocked) return { blocker: error.blocker };
    throw error;
  }
}

/** The lock keeps the queue from being deleted until the run that needs it can be seen. */
export async function requireQueue(connection: Connection, dialect: Dialect, queue: string | null): Promise<void> {
  if (queue === null) return;
  const found = await connection.query(
    sql`select 1 from perdure.queues where name = ${queue} ${dialect.lock("key share")}`,
  );
  if (found.length === 0) throw new ChangeBlocked({ kind: "no-queue", queue });
}
