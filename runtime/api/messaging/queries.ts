import { checkFunction, checkName, checkOptions, checkReference, invalid, quote } from "../../base/argument-checks.js";
import { type Duration, toMilliseconds } from "../../base/duration.js";
import { TimeoutError } from "../../base/errors.js";
import { encode } from "../../codec/index.js";
import { currentAttempt, currentExecution, requireExecution } from "../../engine/current-context.js";
import type { Outcome } from "../../store/records.js";
import { askRun } from "../../worker/questions/ask-run.js";
import { type Call, callStore, promising, unwrap } from "../store-calls.js";

const TIMEOUT = 10_000;

/** A call that reads a run, and changes nothing. */
export interface QueryDefinition<Args extends unknown[] = unknown[], Result = unknown> {
  readonly name: string;
  /** In the workflow: gives the run its handler, which may only read. A later call replaces it. */
  handle(handler: (...args: Args) => Result): void;
  /**
   * Anywhere: gives what the handler returns for the run as it is stored, or throws what it throws. Without the workflow's
   * code, this waits up to `timeout` (10 seconds) for a worker that has it.
   */
  call(runId: string, args: Args, options?: { timeout?: Duration }): Promise<Result>;
}

/** Names a query, for a workflow and its callers to share. */
export function defineQuery<Args extends unknown[] = [], Result = unknown>(
  name: string,
): QueryDefinition<Args, Result> {
  checkReference(name, "The name given to defineQuery()");
  return {
    name,
    handle(handler) {
      const execution = requireExecution(`${name}.handle`);
      checkFunction(handler, `The argument of ${name}.handle()`);
      if (execution.inTurn()) (execution.queries ??= new Map()).set(name, handler);
    },
    call: (runId, args, options) =>
      promising(
        () => {
          const ask = asking(name, runId, args, options);
          currentAttempt()?.refuseInTransaction(`${name}.call`);
          return callStore(`query:${name}`, async (call) => unwrap(await ask(call)) as Result, {
            transaction: undefined,
            // A run's query of itself is the same call in a fork, which has another id.
            args: [runId === currentExecution()?.run.id || runId, args],
          });
        },
        () => `query:${name}`,
      ),
  };
}

/** Checks a query's call, and gives what makes it. */
export function asking(
  query: string,
  runId: string,
  args: unknown = [],
  options?: { timeout?: Duration },
): (call: Call) => Promise<Outcome> {
  const what = `the options of ${query}.call()`;
  checkName(runId, `The run's id given to ${query}.call()`);
  if (!Array.isArray(args)) throw invalid(`The second argument of ${query}.call()`, "the array of its arguments", args);
  checkOptions(options, ["timeout"], what);
  const timeout = toMilliseconds(options?.timeout ?? TIMEOUT, `timeout in ${what}`);
  const question = { runId, query, payload: encode(args, `the arguments of query ${quote(query)}`) };
  return async ({ runtime, retry }) => {
    const { store } = runtime;
    let askedWorkers = false;
    const askWorkers = async (): Promise<boolean> => (askedWorkers = true);
    const outcome = await askRun(runtime, question, { store, retry, timeout, askWorkers });
    if (outcome) return outcome;
    throw new TimeoutError(
      `Query ${quote(query)} of run ${quote(runId)} got no answer in ${timeout} ms. Check that a worker with its workflow ` +
        "is up" +
        (askedWorkers
          ? ", or load that workflow in this process."
          : ": a hook's token is given out only once the run has begun."),
    );
  };
}
