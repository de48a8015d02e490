// A question about a run is answered from a replay of its own, never from the execution that has the run. So the answer
// shows only what is committed, and nothing that a query's handler does can reach the run.
import { hint, quote } from "../../base/argument-checks.js";
import { PerdureError } from "../../base/errors.js";
import { decode, encode, encodeThrown } from "../../codec/index.js";
import { contexts } from "../../engine/async-context.js";
import type { QueryContext } from "../../engine/current-context.js";
import { guardProcessEvents } from "../../engine/detection/uncaught-errors.js";
import type { Execution } from "../../engine/execution.js";
import { describePart, Inputs } from "../../engine/inputs/call-inputs.js";
import { appVersionOf, type Services } from "../../process/services.js";
import type { Retry } from "../../process/store-retrier.js";
import { pinsFor } from "../../store/dispatch/version-pins.js";
import type { Replayable } from "../../store/messaging/questions.js";
import type { Departure, Outcome } from "../../store/records.js";
import { readRuns, type RunReading } from "../../store/runs/read-for-replay-check.js";
import type { Store } from "../../store/store.js";
import { workflowSettings } from "../begin-execution.js";
import { type Journal, replayQuietly } from "../replay-only.js";

/** A query with its arguments, or whether a value fits the schema of the hook that has a token. */
export type Question = { runId: string; payload: string } & ({ query: string } | { token: string });

export interface Reader {
  store: Store;
  retry: Retry;
}

const FITS: Outcome = { ok: true, payload: "true" };

/** Whether this process has the code that a worker would need to claim the run. */
export function canReplay(services: Services, { workflow, instance, pin }: Replayable): boolean {
  const { loaded, instances } = services.registry;
  return (
    loaded.workflows.has(workflow) &&
    (instance === null || instances.has(instance)) &&
    (pin === null || pinsFor(appVersionOf(services)).includes(pin))
  );
}

/** Undefined if the question has to be asked again in a moment. */
export async function answerByReplay(
  services: Services,
  { store, retry }: Reader,
  run: RunReading,
  question: Question,
): Promise<Outcome | undefined> {
  // The code of such a workflow may have effects of its own, so it is never replayed.
  const { durable, strict } = workflowSettings(services, services.registry.loaded.workflows.get(run.workflow)!);
  if (durable === false) {
    if ("token" in question) return FITS;
    throw new PerdureError(
      "CONFLICT",
      `Run ${quote(run.id)} of ${run.workflow} has durable: false, so there is no journal to answer query ${quote(question.query)} from. Make it a request.`,
    );
  }
  guardProcessEvents();
  const retried = new Set<string>();
  const mayRetry = (_run: unknown, place: string): boolean => retried.size < retried.add(place).size;
  const journal: Journal = (seq) => retry(() => store.journals.read(run.id, seq));
  let replayed;
  // A library may load a module on its first use, which ends that replay.
  for (let tries = -1; tries < retried.size;) {
    tries = retried.size;
    replayed = await replayQuietly(services, run, journal, { mayRetry });
  }
  const [now] = await retry(() => readRuns(store, [run.id]));
  if (!now || journalOf(now) !== journalOf(run)) return undefined;

  const { execution, departure } = replayed!;
  try {
    if ("token" in question) {
      // With no schema to ask, the run itself looks at the value when it comes to it.
      await execution.hooks?.checkOf(question.token)?.(question.payload);
      return FITS;
    }
    const handler = handlerOf(execution, departure, question.query, strict);
    const payload = callHandler(execution, question.query, handler, decode(question.payload) as unknown[]);
    // A token is live only once the turn that made it is committed.
    const isEarly = !run.ended && run.length === 0 && run.calls === null && run.rules >= 2;
    return isEarly && execution.hooks?.tokens.some((token) => payload.includes(token))
      ? undefined
      : { ok: true, payload };
  } catch (error) {
    return { ok: false, payload: encodeThrown(error, "the error of a query") };
  }
}

/** Differs once the journal has been replaced or cut. One that only grows can be read at leisure. */
function journalOf({ seed, notes }: RunReading): string {
  const cuts = notes.reduce((sum, { kind, value }) => sum + (kind === "round" ? Number(value) : 0), 0);
  return `${seed} ${cuts}`;
}

type QueryHandler = (...args: never[]) => unknown;

function handlerOf(
  { run, state, queries, requests, findings }: Execution,
  departure: Departure | undefined,
  name: string,
  strict: boolean | undefined,
): QueryHandler {
  const subject = `Run ${quote(run.id)} of ${run.workflow}`;
  const handler = queries?.get(name);
  const objection = strict && requests?.objection && !findings.isAccepted(requests.objection) && requests.objection;
  if (handler && state.length >= run.length && !objection) return handler;
  const reason = objection ? objection.reason : departure?.kind === "stall" && departure.reason;
  if (reason) {
    throw new PerdureError(
      "STALLED",
      `${subject} can't answer query ${quote(name)}, because this code does not get to its present state: ${reason}`,
    );
  }
  if (departure?.kind === "finish") throw decode(departure.payload);
  const known = [...(queries?.keys() ?? [])];
  throw new PerdureError(
    "NOT_FOUND",
    `${subject} has no handler for query ${quote(name)}.${hint(name, known)} ` +
      "Call its handle() at the top of the workflow, before the first await.",
  );
}

function callHandler(execution: Execution, name: string, handler: QueryHandler, args: unknown[]): string {
  const context: QueryContext = { role: "query", runtime: execution.runtime, execution, name };
  const variables = new Inputs({ body: handler, args: [] }, execution.viewer);
  const refuse = (problem: string): PerdureError =>
    new PerdureError("WRONG_CONTEXT", `The handler of query ${quote(name)} ${problem}`);
  const value: unknown = contexts.run(context, Reflect.apply, handler, undefined, args);
  const isAsync = value instanceof Promise;
  if (isAsync) value.catch(() => {});
  if (context.refusal) throw context.refusal;
  if (isAsync)
    throw refuse("returned a promise, but a query answers at once. Take `async` off it, or make it a request.");
  const changed = variables.inputs.find(({ snapshot }) => snapshot.changed());
  if (changed) {
    const what = describePart(variables.subjectOf(changed.part));
    throw refuse(
      `changed ${what}, but a query may only read. The run is as it was. Work on a copy, or make it a request.`,
    );
  }
  return encode(value, `the answer to query ${quote(name)}`);
}
