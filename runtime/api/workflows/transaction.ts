import { checkBoolean, checkFunction, checkName, checkOneOf, checkOptions, quote } from "../../base/argument-checks.js";
import { Attempt, type AttemptOwner } from "../../engine/steps/attempt.js";
import { CapturedCall } from "../../engine/inputs/captured-call.js";
import { contexts } from "../../engine/async-context.js";
import { currentAttempt, currentExecution } from "../../engine/current-context.js";
import { EffectTask } from "../../engine/operations/store-call-tasks.js";
import type { Execution } from "../../engine/execution.js";
import { restartedTransaction, uncaught } from "../../engine/detection/finding-messages.js";
import { encodeResult } from "../../engine/steps/encode-result.js";
import { ISOLATIONS, type TransactionClient, type TransactionOptions } from "../../store/database.js";
import type { Outcome } from "../../store/records.js";
import { Conflict } from "../../store/user-sql/transaction-session.js";
import { isOutage } from "../../process/store-retrier.js";
import { withStore } from "../../worker/runtime.js";
import { traceAttempt } from "../../process/telemetry/tracing.js";
import { hasMethods } from "../../integrations/databases/adapter.js";
import { checkDatabase, openTransactions } from "../../integrations/databases/index.js";
import type { TransactionOf } from "../../integrations/databases/transaction-types.js";
import type { LibraryDatabase } from "../../store/user-sql/database-library.js";
import { PerdureError } from "../../base/errors.js";
import { checkPlainCall } from "../../process/workflows/uncompiled/warning.js";
import { promising } from "../store-calls.js";
import { withRuntime } from "../launch.js";
import { loose } from "./steps.js";
import { TransactionWatch } from "./transaction-watch.js";

type Body<T> = (client: TransactionClient) => PromiseLike<T>;

/** The options, checked but for `db`. That is there if the key was given, so that one which is not set yet is refused. */
interface Modes extends TransactionOptions {
  db?: unknown;
}

/**
 * The same on a connection of `db`, a database of Drizzle, Kysely, Prisma, Knex or postgres.js that is on the store's
 * Postgres database. `fn` gets that library's own transaction, and has to use that and not `db`.
 */
export function transaction<Db extends object, Result>(
  name: string,
  fn: (tx: TransactionOf<Db>) => PromiseLike<Result>,
  options: TransactionOptions & { db: Db },
): Promise<Result>;
/**
 * Runs `fn` in a transaction on the store's database. In a workflow it takes effect exactly once: its result is
 * committed with it. `fn` is run again if the transaction fails through an outage or a conflict, so keep other
 * effects out of it. `start` and `send` inside it are part of it, and a BEGIN and COMMIT become a savepoint.
 */
export function transaction<Result>(
  name: string,
  fn: (client: TransactionClient) => Promise<Result>,
  options?: TransactionOptions,
): Promise<Result>;
export function transaction<Result>(
  name: string,
  body: (client: never) => PromiseLike<Result>,
  options?: TransactionOptions & { db?: object },
): Promise<Result> {
  const fn = body as Body<Result>;
  return promising(() => {
    checkName(name, "The name given to transaction()");
    checkFunction(fn, "The second argument of transaction()");
    const modes = checkModes(options);
    const execution = currentExecution();
    if (execution) return askTransaction(execution, name, fn, modes);
    const outer = currentAttempt();
    if (!outer) checkPlainCall("transaction");
    if (outer?.transaction) return transactInside(name, outer.transaction, fn, modes);
    const through = libraryIn(modes, name);
    return withRuntime(async (runtime) => {
      const watch = new TransactionWatch(runtime, { id: quote(name), name, location: null });
      const request = { ...modes, through, name, key: runtime.clock.uuid(), sendOwn: watch.sendOwn };
      const work = (client: TransactionClient): Promise<Result> =>
        inTransaction(outer?.owner ?? loose(name, runtime), client, fn, watch, outer?.onUncaught);
      // After an outage it is not known whether it was committed, and outside a workflow no note tells.
      const result = await runtime.retrier.repeat(
        () => runtime.store.transactions.plain(request, work),
        (error) => error instanceof Conflict,
      );
      watch.committed();
      return result;
    });
  });
}

function checkModes(options: Modes | undefined): Modes {
  const what = "the options of transaction()";
  checkOptions(options, ["db", "isolation", "readOnly"], what);
  const { isolation, readOnly = false } = options ?? {};
  return {
    isolation: isolation === undefined ? undefined : checkOneOf(isolation, ISOLATIONS, `isolation in ${what}`),
    readOnly: checkBoolean(readOnly, `readOnly in ${what}`),
    ...(options && "db" in options && { db: options.db }),
  };
}

function libraryIn(modes: Modes, name: string): LibraryDatabase | undefined {
  return "db" in modes ? checkDatabase(modes.db, name) : undefined;
}

/** The outer transaction makes a savepoint of it. */
async function transactInside<T>(
  name: string,
  outer: object,
  fn: Body<T>,
  { isolation, readOnly, db }: Modes,
): Promise<T> {
  const client = outer as TransactionClient;
  const open = openTransactions.get(outer);
  if (db !== open?.db && db !== outer) {
    throw new PerdureError(
      "WRONG_CONTEXT",
      `Transaction ${quote(name)} is inside another, and shares its connection. Give both the same db, or neither any.`,
    );
  }
  const send = (text: string): Promise<unknown> => (open ? open.library.send(outer, text) : client.query(text));
  await send(`begin${isolation ? ` isolation level ${isolation}` : ""}${readOnly ? " read only" : ""}`);
  try {
    const result = await fn(client);
    await send("commit");
    return result;
  } catch (error) {
    // If this fails, so does the outer transaction.
    await send("rollback").catch(() => {});
    throw error;
  }
}

function askTransaction<T>(execution: Execution, name: string, fn: Body<T>, modes: Modes): Promise<T> {
  const task = new EffectTask(execution, "transaction", name, async () => {
    await new Promise<void>((ready) => captured.prepare(ready));
    const outcome = await transactOnce(execution, task, captured, modes, (client) =>
      captured.asAtCall(() => fn(client)),
    );
    await new Promise<void>((done) => captured.review([], done));
    return outcome;
  });
  const captured = new CapturedCall(execution, task, { body: fn, args: [] });
  task.inlineBody = fn;
  return execution.ask(task);
}

async function transactOnce(
  execution: Execution,
  task: EffectTask,
  captured: CapturedCall,
  modes: Modes,
  fn: Body<unknown>,
): Promise<Outcome | undefined> {
  const runtime = withStore(execution.runtime);
  const { id: runId, epoch, seed } = execution.run;
  const { worker, length } = execution.outbox;
  // Its id alone may also be that of a call from before a resume or a start-over.
  const operation = execution.durable && execution.savedNotes.roundOf(task) === 0 ? task.id : task.key;
  const report = (error: unknown, late: boolean): boolean =>
    execution.findings.warn(uncaught(task, error, late)) && !late;
  const watch = new TransactionWatch(runtime, task, execution);
  let work = async (client: TransactionClient): Promise<string> => {
    const calledIn = { run: execution.run, turn: task.askedAfter };
    const owner = { ...loose(task.name, runtime, task.key, execution.run.rules), id: task.id, runId, calledIn };
    const attempt = (): Promise<unknown> =>
      traceAttempt(execution.run, task, () => inTransaction(owner, client, fn, watch, report));
    return encodeResult(execution, task, await captured.inScope(() => contexts.run(undefined, attempt)));
  };
  const allowsRestart = (problem: string): boolean =>
    !execution.strict && execution.findings.warn(restartedTransaction(task, problem));
  let through: LibraryDatabase | undefined;
  try {
    through = libraryIn(modes, task.name);
  } catch (error) {
    // Only if no result is noted: another process, whose db was in order, may have committed it.
    work = () => Promise.reject(error as Error);
  }
  const request = { ...modes, through, name: task.name, worker, runId, epoch, seed, length, operation, allowsRestart };
  const payload = await runtime.retrier.repeat(
    () => runtime.store.transactions.once({ ...request, sendOwn: watch.sendOwn }, work),
    (error) => isOutage(error) && !execution.closed,
  );
  if (payload === undefined) return undefined;
  watch.committed();
  return { ok: true, payload };
}

/** What `fn` throws outside any promise fails it too, if `report` agrees. It might hold its locks for ever otherwise. */
async function inTransaction<T>(
  owner: AttemptOwner,
  client: TransactionClient,
  fn: Body<T>,
  watch: TransactionWatch,
  report?: (error: unknown, late: boolean) => boolean,
): Promise<T> {
  const attempt = new Attempt(owner, 1);
  attempt.transaction = client;
  const stopWatching = watch.begin(attempt);
  try {
    const result = await new Promise<T>((resolve, reject) => {
      const fail = (error: unknown): boolean => {
        if (!report?.(error, attempt.aborted || !attempt.transaction)) return attempt.aborted;
        attempt.abort(() => error);
        reject(error);
        return true;
      };
      attempt.onUncaught = fail;
      // A library's query is sent when it is awaited, which has to be in this context too.
      contexts.run(attempt, async () => await fn(client)).then(resolve, reject);
    });
    if (openTransactions.has(client)) refuseUnsentQueries(result);
    return result;
  } catch (error) {
    if (!openTransactions.has(client)) watch.threw(error);
    throw error;
  } finally {
    stopWatching();
    // What an aborted function still does must meet the client that has ended, and not go on outside the transaction.
    if (!attempt.aborted) attempt.transaction = undefined;
  }
}

/** postgres.js and Prisma have such a form of their own. Here nothing would be sent, and the transaction would commit. */
function refuseUnsentQueries(result: unknown): void {
  if (!Array.isArray(result) || !result.some((item) => hasMethods(item, "then"))) return;
  throw new PerdureError(
    "INVALID_ARGUMENT",
    "The function given to transaction() returned an array of queries, which are sent only when they are awaited. " +
      "Return Promise.all([…]), or await each.",
  );
}
