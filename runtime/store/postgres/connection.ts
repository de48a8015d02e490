import { createHash } from "node:crypto";
import pg from "pg";
import type { Appended, Connection } from "../database.js";
import type { Batch } from "../records.js";
import { type Fragment, render } from "../sql.js";
import { APPEND_CALL, appendArguments } from "./append.js";
import { cancelStatement } from "./cancel-statement.js";
import { inSchema } from "./dialect.js";
import { translate } from "./error-translation.js";
import { shortcutFor } from "./append-one.js";

const { builtins } = pg.types;
const PARSERS = new Map<number, (text: string) => unknown>([
  [builtins.BOOL, (text) => text === "t"],
  [builtins.INT2, Number],
  [builtins.INT4, Number],
  [builtins.INT8, Number],
  [builtins.NUMERIC, Number],
]);

/** Our own, so that an application's type parsers don't change what the store reads. */
const types = { getTypeParser: (oid: number) => PARSERS.get(oid) ?? String } as pg.CustomTypesConfig;

/** A kept plan is only made again after an ANALYZE, and a burst can fill an empty table long before that. */
const PLAN_LIFETIME = 10_000;

const DONE: Appended = { inserted: null, workerGone: false, lost: [], woke: false };

export interface Target {
  schema: string;
  label: string;
}

export interface ConnectionOptions {
  /** After this long a silent connection counts as lost. */
  timeout?: number;
  /** Whether statements may be prepared by name, which a transaction-mode pooler does not allow. */
  direct?: boolean;
  /** Whether that is the level of a statement outside any transaction. */
  readCommitted?: boolean;
  /** In a user's transaction, errors stay as the driver threw them: the user's own retry logic reads them. */
  foreign?: boolean;
}

export class PostgresConnection implements Connection {
  /** False after a failure that leaves the connection's state unknown. */
  sound = true;
  private readonly names = new Map<string, string>();
  private plannedAt = Date.now();

  constructor(
    private readonly client: pg.ClientBase,
    private readonly target: Target,
    private readonly options: ConnectionOptions,
  ) {}

  get readCommitted(): boolean {
    return this.options.readCommitted ?? false;
  }

  async query<Row>(statement: Fragment): Promise<Row[]> {
    const values: unknown[] = [];
    const text = render(statement, values);
    if (!statement.prepared || !this.options.direct) return (await this.run(text, values)).rows as Row[];
    if (Math.abs(Date.now() - this.plannedAt) > PLAN_LIFETIME) {
      this.plannedAt = Date.now();
      await this.run("discard plans");
    }
    return (await this.run(text, values, this.nameOf(text))).rows as Row[];
  }

  async append(batch: Batch, others: readonly string[]): Promise<Appended> {
    const shortcut = shortcutFor(batch);
    if (shortcut && (await this.call<boolean>(shortcut.text, shortcut.values))) return DONE;
    return JSON.parse(await this.call<string>(APPEND_CALL, appendArguments(batch, others))) as Appended;
  }

  /** Calls one of the store's functions. */
  async call<Result>(text: string, values: unknown[]): Promise<Result> {
    const { rows } = await this.run(text, values, this.options.direct ? this.nameOf(text) : undefined);
    return (rows[0] as { result: Result }).result;
  }

  private nameOf(text: string): string {
    if (!this.names.has(text)) this.names.set(text, `perdure ${lockKey(this.target.schema, text)}`);
    return this.names.get(text)!;
  }

  async run(text: string, values?: unknown[], name?: string): Promise<pg.QueryResult> {
    const query = {
      text: inSchema(text, this.target.schema),
      values,
      name,
      types,
      query_timeout: this.options.timeout,
    };
    try {
      return await this.client.query(query);
    } catch (error) {
      if (this.options.timeout && (error as Error).message === "Query read timeout") await cancelStatement(this.client);
      const translated = this.options.foreign ? error : translate(error, this.target.label);
      if (translated !== error) this.sound = false;
      throw translated;
    }
  }

  /** A pooler makes up the process id that it gives its clients. */
  async traits(): Promise<{ direct: boolean; readCommitted: boolean; standby: boolean }> {
    const { rows } = await this.run(
      "select pg_backend_pid() as pid, current_setting('transaction_isolation') as level, pg_is_in_recovery()::text as standby",
    );
    const { pid, level, standby } = rows[0] as { pid: number; level: string; standby: string };
    return {
      direct: pid === processId(this.client),
      readCommitted: level === "read committed",
      standby: standby === "true",
    };
  }
}

export function processId(client: pg.ClientBase): number {
  return (client as unknown as { processID: number }).processID;
}

/** The key of the advisory lock for a name. */
export function lockKey(...parts: string[]): string {
  return createHash("sha256").update(JSON.stringify(parts)).digest().readBigInt64BE().toString();
}
