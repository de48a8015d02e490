import { quote } from "../../base/argument-checks.js";
import { contexts } from "../../engine/async-context.js";
import { CallStack } from "../../engine/detection/call-stack.js";
import { type Finding, place, writeOutsideTransaction } from "../../engine/detection/finding-messages.js";
import type { Execution } from "../../engine/execution.js";
import type { Attempt } from "../../engine/steps/attempt.js";
import { watchPg, writeListeners } from "../../integrations/databases/other-connections.js";
import { seekPostgresJs } from "../../integrations/databases/postgres-js.js";
import type { Runtime } from "../../worker/runtime.js";

const LONG = 10_000;
/** Looking for the drivers costs time, so it is done only in the first calls of each transaction. */
const CALLS_THAT_LOOK = 3;
const MOST_NAMES = 1000;

const calls = new Map<string, number>();
const logged = new WeakMap<Runtime, Set<string>>();

interface Call {
  id: string;
  name: string;
  location: string | null;
}

/** Tells of a `transaction` whose function writes on another connection, or takes long. */
export class TransactionWatch {
  private usedOwn = false;
  private outside: Finding | undefined;

  /** Outside a workflow there is no `execution`. */
  constructor(
    private readonly runtime: Runtime,
    private readonly call: Call,
    private readonly execution?: Execution,
  ) {}

  /** Sends one of the transaction's own statements. */
  readonly sendOwn = <T>(send: () => T): T => {
    this.usedOwn = true;
    return contexts.run(undefined, send);
  };

  /** The function is about to be called. Returns what to call when it has ended. */
  begin(attempt: Attempt): () => void {
    const { name } = this.call;
    this.usedOwn = false;
    this.outside = undefined;
    writeListeners.set(attempt, (statement, inStep) => this.wroteOutside(statement, inStep));
    const cancelTimer = this.runtime.clock.after(LONG, () => this.tookLong());
    const count = calls.get(name) ?? 0;
    if (count >= CALLS_THAT_LOOK || (count === 0 && calls.size >= MOST_NAMES)) return cancelTimer;
    calls.set(name, count + 1);
    watchPg();
    const stopSeeking = seekPostgresJs();
    return () => (cancelTimer(), stopSeeking());
  }

  /**
   * The transaction has committed. Beside statements of its own, a write elsewhere may be a log's, and is only warned
   * of. With none, it was meant to be in the transaction.
   */
  committed(): void {
    if (!this.outside || this.usedOwn) return;
    if (this.execution) this.execution.findings.raise(this.outside);
    else this.warn(this.outside);
  }

  /** Without types, a function that takes the plain client for a library's transaction fails with no clue to why. */
  threw(error: unknown): void {
    if (this.usedOwn || !(error instanceof TypeError) || !/undefined|not a function/.test(error.message)) return;
    this.runtime.settings.logger.warn(
      `Transaction ${quote(this.call.name)}${place(this.call.location)} threw ${quote(error.message)}. Its function is ` +
        "given a client that has query(). For a database library's own transaction, add the option { db }.",
    );
  }

  /** A step may always be repeated, so to write in one is to say that this is meant. */
  private wroteOutside(statement: string, inStep: boolean): void {
    const stack = new CallStack();
    if (stack.isBackground) return;
    const finding = writeOutsideTransaction(this.call, statement, stack.location);
    this.outside ??= finding;
    if (!inStep) contexts.run(undefined, () => this.warn(finding));
  }

  private warn(finding: Finding): void {
    const { runtime, execution } = this;
    if (execution) return void execution.findings.warn(finding);
    const subjects = logged.get(runtime) ?? new Set();
    logged.set(runtime, subjects);
    if (subjects.size < MOST_NAMES && subjects.size < subjects.add(finding.subject).size)
      runtime.settings.logger.warn(`Outside any run, ${finding.reason}`);
  }

  private tookLong(): void {
    const { call, execution } = this;
    const run = execution ? ` of run ${quote(execution.run.id)}` : "";
    const cause = this.outside
      ? "Its function has written on another connection. If that waits for a row which the transaction has locked, " +
        "neither will ever go on: send the statement through the transaction."
      : "Move what is slow to a step. If its function awaits another connection, that may be waiting for this one's " +
        "locks, which the database does not see as a deadlock.";
    this.runtime.settings.logger.warn(
      `Transaction ${quote(call.name)}${place(call.location)}${run} has been open for ${LONG / 1000} seconds, and holds ` +
        `its connection and its locks. ${cause}`,
    );
  }
}
