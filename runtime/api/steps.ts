import { randomUUID } from "node:crypto";
import { checkFunction, checkName } from "../arguments.js";
import { copyPlain, encode } from "../codec/index.js";
import { Attempt, type AttemptOwner, type StepContext, type StepInfo } from "../engine/attempt.js";
import { CapturedCall } from "../engine/calls/captured-call.js";
import { contexts } from "../engine/context.js";
import { currentAttempt, currentExecution, currentStepContext } from "../engine/current.js";
import { deriveUuid } from "../engine/derive.js";
import { EffectTask } from "../engine/effects.js";
import type { Execution } from "../engine/execution.js";
import { invoke, StepTask } from "../engine/step.js";
import { PerdureError } from "../errors.js";
import { checkStepOptions, type StepOptions, type StepSettings } from "../options.js";
import type { TransactionClient } from "../store/database.js";
import { type Outcome, RULES } from "../store/records.js";
import type { AnyFunction } from "../worker/definition.js";
import { isOutage } from "../worker/retrier.js";
import type { Runtime } from "../worker/runtime.js";
import { traceAttempt } from "../worker/tracing.js";
import { promising } from "./calls.js";
import { withRuntime } from "./lifecycle.js";

/** In a workflow, a journaled step. In a step or outside any run, a plain call. */
export function callStep(
  name: string,
  own: StepSettings,
  real: AnyFunction,
  self: unknown,
  args: ArrayLike<unknown>,
  inline = false,
): Promise<unknown> {
  const context = contexts.getStore();
  const body = (context?.runtime as Runtime | undefined)?.mocks.get(name) ?? real;
  if (context?.role === "step")
    return contexts.run((context as StepContext).attempt.nested(name, args), invoke, body, self, args);
  if (context?.role !== "workflow")
    return contexts.run(new Attempt(loose(name, context?.runtime), 1), invoke, body, self, args);
  const execution = context as Execution;
  const settings = { ...(execution.runtime as Runtime).settings.defaults.step, ...own };
  const task = new StepTask(execution, name, { settings, body, written: real, self, args: copyPlain(args) });
  if (inline) task.inlineBody = real;
  return execution.ask(task);
}

/** A step made on the spot. What `fn` returns is journaled; what it changes in the workflow's variables is not. */
export function step<Result>(
  name: string | (StepOptions & { name: string }),
  fn: () => Result,
): Promise<Awaited<Result>> {
  return promising(() => {
    const settings = typeof name === "string" ? { name } : checkStepOptions(name, "the options of step()");
    checkFunction(fn, "The second argument of step()");
    return callStep(checkName(settings.name, "The name given to step()"), settings, fn, undefined, [], true) as Promise<
      Awaited<Result>
    >;
  });
}

/** The step that is running. */
export function currentStep(): StepInfo {
  const context = currentStepContext();
  if (context) return context.info;
  throw new PerdureError(
    "WRONG_CONTEXT",
    'currentStep() was called outside a step. Call it in a function that has "use step". If it is in one, that file was ' +
      "not compiled by perdure: see docs/toolchains.md in the package.",
  );
}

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
    () => runtime.store.transactions.once({ worker: runtime.worker!.lease.id, runId, epoch, seed, operation }, work),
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

/** What a step belongs to when it is called outside any run, and a transaction. Neither has attempts to remember. */
function loose(name: string, runtime: object | undefined, key: string = randomUUID(), rules = RULES): AttemptOwner {
  let counts: Map<string, number> | undefined;
  const owner = {
    id: `${name}#1`,
    runId: "",
    runtime,
    key,
    progress: undefined as string | undefined,
    saveProgress: async (payload: string): Promise<void> => void (owner.progress = payload),
    nestedKey(nested: string): () => string {
      const number = ((counts ??= new Map()).get(nested) ?? 0) + 1;
      counts.set(nested, number);
      return () => (rules >= 2 ? deriveUuid(key, `${nested}#${number}`) : key);
    },
  };
  return owner;
}
