import type { StandardSchemaV1 } from "@standard-schema/spec";
import { checkFunction, checkName, checkOptions, checkReference, invalid, quote } from "../../base/argument-checks.js";
import type { Duration } from "../../base/duration.js";
import { PerdureError, TimeoutError } from "../../base/errors.js";
import { decode, encode } from "../../codec/index.js";
import { checkWorkflowOptions } from "../../config/step-and-workflow-options.js";
import { currentAttempt, currentExecution, requireExecution } from "../../engine/current-context.js";
import { Requests } from "../../engine/messaging/requests.js";
import type { Wait } from "../../engine/operations/operation.js";
import { EffectTask } from "../../engine/operations/store-call-tasks.js";
import { deriveUuid } from "../../engine/replay/derived-values.js";
import { unknownRun } from "../../process/message-sender.js";
import { type Outcome, REQUEST_TOPIC, type WaitResult, type WaitTarget } from "../../store/records.js";
import { type Call, callOf, callStore, failure, promising, unwrap } from "../store-calls.js";
import { checkTimeLeft } from "../workflows/time.js";
import { delivering, type StartIfMissing } from "./deliver-with-start.js";
import { applySchema } from "./schema-checks.js";

/** How a request is made. */
export interface RequestOptions<StartArgs extends unknown[] = unknown[]> {
  /** The run handles one request of this name for each key. A repeat gets the same answer. */
  idempotencyKey?: string;
  /** How long to wait for the answer. The request may still be handled afterwards. Default: for ever. */
  timeout?: Duration;
  /** Starts the run if there is none, in one transaction with the request. */
  start?: StartIfMissing<StartArgs>;
}

/** A call that changes a run, and is answered once. `Checked` is what its schemas make of its arguments. */
export interface RequestDefinition<
  Args extends unknown[] = unknown[],
  Result = unknown,
  Checked extends unknown[] = Args,
> {
  readonly name: string;
  /** In the workflow: gives the run its handler, which may await steps. A later call replaces it. */
  handle(handler: (...args: Checked) => Result | PromiseLike<Result>): void;
  /** Anywhere: gives what the run's handler returned, or throws what it threw. */
  call<StartArgs extends unknown[]>(runId: string, args: Args, options?: RequestOptions<StartArgs>): Promise<Result>;
}

/** The arguments that one schema, or a list of them, takes or gives. */
export type SchemaArguments<Input, Side extends "input" | "output"> = Input extends StandardSchemaV1
  ? [NonNullable<Input["~standard"]["types"]>[Side]]
  : Extract<{ -readonly [Index in keyof Input]: SchemaArguments<Input[Index], Side>[0] }, unknown[]>;

/** Names a request, whose arguments have the types of the Standard Schemas in `input`. */
export function defineRequest<const Input extends StandardSchemaV1 | readonly StandardSchemaV1[], Result = unknown>(
  name: string,
  options: { input: Input },
): RequestDefinition<SchemaArguments<Input, "input">, Result, SchemaArguments<Input, "output">>;
/** Names a request, for a workflow and its callers to share. `input` has a Standard Schema for each argument. */
export function defineRequest<Args extends unknown[] = [], Result = void>(
  name: string,
  options?: {
    input?:
      StandardSchemaV1<unknown, Args[0]> | Readonly<{ [Index in keyof Args]?: StandardSchemaV1<unknown, Args[Index]> }>;
  },
): RequestDefinition<Args, Result>;
export function defineRequest(name: string, options?: { input?: unknown }): RequestDefinition {
  const what = "the options of defineRequest()";
  checkReference(name, "The name given to defineRequest()");
  checkOptions(options, ["input"], what);
  const schemas = checkWorkflowOptions({ input: options?.input as StandardSchemaV1 }, what).input ?? [];
  const check = async (payload: string): Promise<unknown[]> => {
    const args = decode(payload) as unknown[];
    for (const [index, schema] of schemas.entries()) {
      args[index] = await applySchema(schema, args[index], `Argument ${index + 1} of request ${quote(name)}`);
    }
    return args;
  };
  return {
    name,
    handle(fn) {
      const execution = requireExecution(`${name}.handle`);
      checkFunction(fn, `The argument of ${name}.handle()`);
      if (execution.inTurn()) (execution.requests ??= new Requests(execution)).handle(name, { fn, check });
    },
    call: (runId, args, given) =>
      promising(
        () => make(name, runId, requesting(name, runId, args, given, schemas.length > 0 ? check : undefined)),
        () => `request:${name}`,
      ),
  };
}

interface Requesting {
  payload: string;
  timeout: number | undefined;
  /** Stores the request, and gives what to wait for. */
  send(call: Call): Promise<WaitTarget>;
  /** Outside a workflow: the same, and then the wait. */
  ask(call: Call): Promise<Outcome>;
}

/** Checks a request's call. Its arguments are stored as given: the run applies the schemas again, and journals their output. */
export function requesting(
  name: string,
  runId: string,
  args: unknown = [],
  options: (Omit<RequestOptions, "start"> & { start?: unknown }) | undefined,
  check?: (payload: string) => Promise<unknown>,
): Requesting {
  const what = `the options of ${name}.call()`;
  checkName(runId, `The run's id given to ${name}.call()`);
  if (!Array.isArray(args)) throw invalid(`The second argument of ${name}.call()`, "the array of its arguments", args);
  checkOptions(options, ["idempotencyKey", "timeout", "start"], what);
  const { idempotencyKey, start } = options ?? {};
  if (idempotencyKey !== undefined) checkName(idempotencyKey, `idempotencyKey in ${what}`);
  const timeout = options?.timeout === undefined ? undefined : checkTimeLeft(options.timeout, `timeout in ${what}`);
  const payload = encode(args, `the arguments of request ${quote(name)}`);
  const deliver = delivering(runId, start, `${name}.call`);
  const send = async (call: Call): Promise<WaitTarget> => {
    const key = deriveUuid("request", name, idempotencyKey ?? call.key);
    const message = { runId, topic: REQUEST_TOPIC + name, key, payload, toForks: false, needsUnfinished: true };
    await deliver(call, message, check && (() => check(payload)));
    return { kind: "answer", runId, key };
  };
  const ask = async (call: Call): Promise<Outcome> =>
    answerIn(await call.runtime.waitPoller.wait(await send(call), timeout), name, runId);
  return { payload, timeout, send, ask };
}

/** In a workflow it is one operation, which sends under its key and then waits, as the call of a child does. */
function make(name: string, runId: string, { payload, timeout, send, ask }: Requesting): Promise<unknown> {
  const execution = currentExecution();
  if (!execution) {
    currentAttempt()?.refuseInTransaction(`${name}.call`);
    return callStore(name, async (call) => unwrap(await ask(call)));
  }
  const deadline = timeout === undefined ? undefined : execution.state.time + timeout;
  const work = async ({ key }: EffectTask): Promise<Wait> => ({
    target: await send(callOf(execution, key)),
    deadline,
    fire: (waitResult) => answerIn(waitResult, name, runId),
  });
  // A run's request to itself is the same call in a fork, which has another id.
  const identity = [runId === execution.run.id || runId, payload];
  return execution.ask(new EffectTask(execution, "call", `request:${name}`, work, identity));
}

function answerIn(waitResult: WaitResult | undefined, name: string, runId: string): Outcome {
  if (waitResult?.kind === "answer") return { ok: waitResult.ok, payload: waitResult.payload };
  if (waitResult?.kind === "end") {
    return failure(
      new PerdureError(
        "CONFLICT",
        `Run ${quote(runId)} ended, as ${waitResult.status}, before it answered request ${quote(name)}. Either it had no ` +
          "handler for that by then, or the handler was cut off. runs.steps() shows how far it got.",
      ),
    );
  }
  if (waitResult) return failure(unknownRun(runId));
  return failure(
    new TimeoutError(
      `Run ${quote(runId)} has not answered request ${quote(name)} in time. The request is stored, and may still be ` +
        "handled. To get its answer, give the call an idempotencyKey, and make it again with the same.",
    ),
  );
}
