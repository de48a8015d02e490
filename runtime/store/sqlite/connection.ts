import type { Appended, Connection } from "../database.js";
import type { Batch } from "../records.js";
import { type Fragment, render } from "../sql.js";
import { append } from "./append.js";
import { withPrefix } from "./dialect.js";
import type { Handle, Statement } from "./driver.js";

/** Filters make new texts, so the cache has a bound. */
const CACHED_STATEMENTS = 300;

/** Runs statements on a handle at once. Whoever uses it has already made sure that the handle is theirs. */
export class SqliteConnection implements Connection {
  private readonly statements = new Map<string, Statement>();

  constructor(
    private readonly handle: Handle,
    private readonly schema: string,
  ) {}

  async query<Row>(statement: Fragment): Promise<Row[]> {
    const values: unknown[] = [];
    return this.prepare(render(statement, values)).all(...values.map(bindable)) as Row[];
  }

  async append(batch: Batch): Promise<Appended> {
    return append(this, batch);
  }

  /** `render` numbers parameters in order and uses each once, so plain question marks say the same. */
  prepare(text: string): Statement {
    let statement = this.statements.get(text);
    if (!statement) {
      if (this.statements.size >= CACHED_STATEMENTS) this.statements.clear();
      statement = this.handle.prepare(withPrefix(text, this.schema).replace(/\$\d+/g, "?"));
      this.statements.set(text, statement);
    }
    return statement;
  }
}

/** Whole numbers go as bigints, or the driver would bind them as floats. */
export function bindable(value: unknown): unknown {
  if (typeof value === "boolean" || Number.isSafeInteger(value)) return BigInt(value as boolean | number);
  return value instanceof Date ? value.toISOString() : (value ?? null);
}
