import { checkBoolean, checkFunction, checkName, checkOneOf, checkOptions } from "../../base/argument-checks.js";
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
import { promising } from "../store-calls.js";
import { withRuntime } from "../launch.js";
import { loose } from "./steps.js";

/**
 * Runs `fn` in a transaction on the store's database. In a workflow it takes effect exactly once: its result is
 * committed with it. `fn` is run again if the transaction fails through an outage or a conflict, so keep other
 * effects out of it. `start` and `send` inside it are part of it, and a BEGIN and COMMIT become a savepoint.
 */
export function transaction<Result>(
  name: string,
  fn: (client: TransactionClient) => Promise<Result>,
  options?: TransactionOptions,
): Promise<Result> {
  return promising(() => {
    checkName(name, "The name given to transaction()");
    checkFunction(fn, "The second argument of transaction()");
    const modes = checkModes(options);
    const execution = currentExecution();
    if (execution) return askTransaction(execution, name, fn, modes);
    const outer = currentAttempt();
    if (outer?.transaction) return transactInside(outer.transaction as TransactionClient, fn, modes);
    return withRuntime((runtime) => {
      const request = { ...modes, name, key: runtime.clock.uuid() };
      const work = (client: TransactionClient): Promise<Result> =>
        inTransaction(outer?.owner ?? loose(name, runtime), client, fn, outer?.onUncaught);
      // After an outage it is not known whether it was committed, and outside a workflow no note tells.
      return runtime.retrier.repeat(
        () => runtime.store.transactions.plain(request, work),
        (error) => error instanceof Conflict,
      );
    });
  });
}

function checkModes(options: TransactionOptions | undefined): TransactionOptions {
  const what = "the options of transaction()";
  checkOptions(options, ["isolation", "readOnly"], what);
  const { isolation, readOnly = false } = options ?? {};
  return {
    isolation: isolation === undefined ? undefined : checkOneOf(isolation, ISOLATIONS, `isolation in ${what}`),
    readOnly: checkBoolean(readOnly, `readOnly in ${what}`),
  };
}

/** The client makes a savepoint of it. */
async function transactInside<T>(
  client: TransactionClient,
  fn: (client: TransactionClient) => Promise<T>,
  { isolation, readOnly }: TransactionOptions,
): Promise<T> {
  await client.query(`begin${isolation ? ` isolation level ${isolation}` : ""}${readOnly ? " read only" : ""}`);
  try {
    const result = await fn(client);
    await client.query("commit");
    return result;
  } catch (error) {
    // If this fails, so does the outer transaction.
    await client.query("rollback").catch(() => {});
    throw error;
  }
}

function askTransaction<T>(
  execution: Execution,
  name: string,
  fn: (client: TransactionClient) => Promise<T>,
  modes: TransactionOptions,
): Promise<T> {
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
  modes: TransactionOptions,
  fn: (client: TransactionClient) => Promise<unknown>,
): Promise<Outcome | undefined> {
  const runtime = withStore(execution.runtime);
  const { id: runId, epoch, seed } = execution.run;
  const { worker, length } = execution.outbox;
  // Its id alone may also be that of a call from before a resume or a start-over.
  const operation = execution.durable && execution.savedNotes.roundOf(task) === 0 ? task.id : task.key;
  const report = (error: unknown, late: boolean): boolean =>
    execution.findings.warn(uncaught(task, error, late)) && !late;
  const work = async (client: TransactionClient): Promise<string> => {
    const owner = { ...loose(task.name, runtime, task.key, execution.run.rules), id: task.id, runId };
    const attempt = (): Promise<unknown> =>
      traceAttempt(execution.run, task, () => inTransaction(owner, client, fn, report));
    return encodeResult(execution, task, await captured.inScope(() => contexts.run(undefined, attempt)));
  };
  const allowsRestart = (problem: string): boolean =>
    !execution.strict && execution.findings.warn(restartedTransaction(task, problem));
  const request = { ...modes, name: task.name, worker, runId, epoch, seed, length, operation, allowsRestart };
  const payload = await runtime.retrier.repeat(
    () => runtime.store.transactions.once(request, work),
    (error) => isOutage(error) && !execution.closed,
  );
  return payload === undefined ? undefined : { ok: true, payload };
}

/** What `fn` throws outside any promise fails it too, if `report` agrees. It might hold its locks for ever otherwise. */
async function inTransaction<T>(
  owner: AttemptOwner,
  client: TransactionClient,
  fn: (client: TransactionClient) => Promise<T>,
  report?: (error: unknown, late: boolean) => boolean,
): Promise<T> {
  const attempt = new Attempt(owner, 1);
  attempt.transaction = client;
  try {
    return await new Promise<T>((resolve, reject) => {
      const fail = (error: unknown): boolean => {
        if (!report?.(error, attempt.aborted || !attempt.transaction)) return attempt.aborted;
        attempt.abort(() => error);
        reject(error);
        return true;
      };
      attempt.onUncaught = fail;
      Promise.resolve(contexts.run(attempt, fn, client)).then(resolve, reject);
    });
  } finally {
    // What an aborted function still does must meet the client that has ended, and not go on outside the transaction.
    if (!attempt.aborted) attempt.transaction = undefined;
  }
}
