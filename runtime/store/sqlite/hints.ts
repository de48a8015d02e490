import type { Clock } from "../../base/clock.js";
import type { Connection, Hints } from "../database.js";
import { type Hint, HINTS } from "../records.js";
import type { Handle, Statement } from "./driver.js";

const INTERVAL = 10;

/** SQLite can't notify, but it tells in microseconds whether another connection has committed. */
export class SqliteHints implements Hints {
  readonly heard = true;
  private listener: ((hint: Hint) => void) | undefined;
  private cancel: (() => void) | undefined;

  /** `shared` is false for a store in memory, which no other connection can reach. */
  constructor(
    private readonly handle: Handle,
    private readonly clock: Clock,
    private readonly shared: boolean,
  ) {}

  listen(listener: (hint: Hint) => void): void {
    this.listener = listener;
    if (!this.shared) return;
    let statement: Statement | undefined;
    let seen: number | undefined;
    const look = (): void => {
      this.cancel = this.clock.after(INTERVAL, look);
      try {
        statement ??= this.handle.prepare("pragma data_version");
        const { data_version: version } = statement.get() as { data_version: number };
        if (version !== seen) HINTS.forEach((hint) => listener(hint));
        seen = version;
      } catch {
        // The store's own statements report what is wrong.
      }
    };
    this.cancel = this.clock.after(INTERVAL, look);
  }

  /** The commit itself is the hint. */
  async send(): Promise<void> {}

  /** On our own connection the version does not change; whoever looks now waits for the transaction to end. */
  async sendWith(_connection: Connection, hints: readonly Hint[]): Promise<void> {
    for (const hint of hints) this.listener?.(hint);
  }

  close(): void {
    this.cancel?.();
  }
}
