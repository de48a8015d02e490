import { checkFunction, checkName } from "../arguments.js";
import { encode } from "../codec/index.js";
import { Attempt, type AttemptOwner } from "../engine/attempt.js";
import { CapturedCall } from "../engine/calls/captured-call.js";
import { contexts } from "../engine/context.js";
import { currentAttempt, currentExecution } from "../engine/current.js";
import { EffectTask } from "../engine/effects.js";
import type { Execution } from "../engine/execution.js";
import type { TransactionClient } from "../store/database.js";
import type { Outcome } from "../store/records.js";
import { isOutage } from "../worker/retrier.js";
import type { Runtime } from "../worker/runtime.js";
import { traceAttempt } from "../worker/tracing.js";
import { promising } from "./calls.js";
import { withRuntime } from "./lifecycle.js";
import { loose } from "./steps.js";

/**
 * Runs `fn` in a transaction on the store's database. In a workflow it takes effect exactly once: its result is
 * committed with it. `fn` is run again if the transaction fails through an outage or a conflict, so keep other
 * effects out of it. `start` and `send` inside it are part of it.
 */
export function transaction<Result>(name: string, fn: (client: TransactionClient) => Promise<Result>): Promise<Result> {
  return promising(() => {
    checkName(name, "The name given to transaction()");
    checkFunction(fn, "The second argument of transaction()");
    const execution = currentExecution();
    if (execution) return askTransaction(execution, name, fn);
    const outer = currentAttempt();
    if (outer?.transaction) return fn(outer.transaction as TransactionClient);
    return withRuntime((runtime) =>
      runtime.store.transactions.plain(runtime.clock.uuid(), (client) =>
        inTransaction(outer?.owner ?? loose(name, runtime), client, fn),
      ),
    );
  });
}

function askTransaction<T>(
  execution: Execution,
  name: string,
  fn: (client: TransactionClient) => Promise<T>,
): Promise<T> {
  const task = new EffectTask(execution, "transaction", name, async () => {
    await new Promise<void>((ready) => captured.prepare(ready));
    const outcome = await transactOnce(execution, task, captured, (client) => captured.asAtCall(() => fn(client)));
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
  fn: (client: TransactionClient) => Promise<unknown>,
): Promise<Outcome | undefined> {
  const runtime = execution.runtime as Runtime;
  const { id: runId, epoch, seed } = execution.run;
  const { worker, length } = execution.outbox;
  // Its id alone may also be that of a call from before a resume or a start-over.
  const operation = execution.durable && execution.carryOver.roundOf(task) === 0 ? task.id : task.key;
  const work = async (client: TransactionClient): Promise<string> => {
    const owner = { ...loose(task.name, runtime, task.key, execution.run.rules), id: task.id, runId };
    const attempt = (): Promise<unknown> => traceAttempt(execution.run, task, () => inTransaction(owner, client, fn));
    return encode(
      await captured.inScope(() => contexts.run(undefined, attempt)),
      `the result of transaction ${task.id}`,
    );
  };
  const payload = await runtime.retrier.repeat(
    () => runtime.store.transactions.once({ worker, runId, epoch, seed, length, operation }, work),
    (error) => isOutage(error) && !execution.closed,
  );
  return payload === undefined ? undefined : { ok: true, payload };
}

async function inTransaction<T>(
  owner: AttemptOwner,
  client: TransactionClient,
  fn: (client: TransactionClient) => Promise<T>,
): Promise<T> {
  const attempt = new Attempt(owner, 1);
  attempt.transaction = client;
  try {
    return await contexts.run(attempt, fn, client);
  } finally {
    attempt.transaction = undefined;
  }
}
