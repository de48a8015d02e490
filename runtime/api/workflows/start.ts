import {
  checkBoolean,
  checkInteger,
  checkName,
  checkOneOf,
  checkOptions,
  invalid,
} from "../../base/argument-checks.js";
import { type Duration, toMilliseconds } from "../../base/duration.js";
import { currentAttempt, currentExecution } from "../../engine/current-context.js";
import { EffectTask } from "../../engine/operations/store-call-tasks.js";
import type { Execution } from "../../engine/execution.js";
import type { Wait } from "../../engine/operations/operation.js";
import { isShielded } from "../../engine/stopping/cleanup.js";
import { PerdureError } from "../../base/errors.js";
import { checkWorkflowOptions } from "../../config/step-and-workflow-options.js";
import { workflowSettings } from "../../worker/begin-execution.js";
import type { Definition } from "../../process/workflows/definition.js";
import { encodeInput } from "../../process/workflows/input-validation.js";
import { withStore } from "../../worker/runtime.js";
import type { StartRequest, Target } from "../../worker/run-starter.js";
import { callStore, promising, unwrap } from "../store-calls.js";
import { resolveTarget, targetOf, workflowName } from "../configure.js";
import { withRuntime } from "../launch.js";
import { endOf, getRun, resultOf, type Run, uncommittedRun } from "../runs/run-handle.js";
import { checkMoment } from "./time.js";

/** How one run is started. */
export interface StartOptions {
  /** Starting an id again gives the existing run, unless `onConflict` says otherwise. Default: a new UUID. */
  id?: string;
  /**
   * What to do if the `dedupe` key is taken, or without one the id: give that run, reject with the code `CONFLICT`, or
   * cancel it and begin once it has cleaned up. Default: `"join"`, with a warning if the id's run has other arguments.
   */
  onConflict?: "join" | "fail" | "replace";
  /** In a workflow: the child goes on when its parent is cancelled or times out. Default: false. */
  detached?: boolean;
  /** The queue to wait in. Default: the workflow's. */
  queue?: string;
  /** On a queue, lower goes first. Default: 0. */
  priority?: number;
  /** On a queue, the group that the run takes turns and shares `partitionConcurrency` with, such as a tenant. */
  partition?: string;
  /** How long to wait, or until when, before the run is ready. */
  delay?: Duration | Date;
  /** While a run of this workflow with this key is unfinished, starting another gives that run. */
  dedupe?: string;
  /** Waits until `key` has not been started for `period`, or at most `maxWait`, then runs once with the last arguments. */
  debounce?: { key: string; period: Duration; maxWait?: Duration };
  /** How long the run may take, not counting time in a queue. Default: the workflow's. */
  timeout?: Duration;
  /** For a method: the registered object to run it on, or its name. Not needed if only one object has the method. */
  instance?: object | string;
  /** Your own open transaction on the store's database. The run exists only if that commits. */
  transaction?: object;
}

const OPTIONS = [
  "id",
  "onConflict",
  "detached",
  "queue",
  "priority",
  "partition",
  "delay",
  "dedupe",
  "debounce",
  "timeout",
  "instance",
  "transaction",
];
const WHAT = "the options of start()";

type Request = Omit<StartRequest, "id"> & { id: string | undefined };

/** Starts a run, and resolves once it is stored. In a workflow, the run is its child. */
export function start<Args extends unknown[], Result>(
  workflow: (...args: Args) => Promise<Result>,
  args: NoInfer<Args>,
  options?: StartOptions,
): Promise<Run<Result>>;
/** Starts a run by its workflow's name, for a process that does not have the code. */
export function start<Result = unknown>(
  workflow: string,
  args: readonly unknown[],
  options?: StartOptions,
): Promise<Run<Result>>;
export function start(workflow: unknown, args: readonly unknown[] = [], options?: StartOptions): Promise<Run> {
  return promising(
    () => {
      checkOptions(options, OPTIONS, WHAT);
      const target = resolveTarget(workflow, options?.instance, "start");
      if (!Array.isArray(args))
        throw invalid("The second argument of start()", "the array of the workflow's arguments", args);
      const request = requestFor(target, args, options && checkStartOptions(options));
      const execution = currentExecution();
      if (execution) adopt(execution, request);
      if (execution) request.shielded = options?.detached || isShielded(execution.state);
      if (execution && options?.detached) request.detached = true;
      const contested = options?.onConflict !== undefined && checkConflict(request, options.onConflict);
      const keyed = (request.dedupe ?? request.debounce) !== undefined;
      // The first release noted such a start under the key of its call, and a run of its rules may be repeating one.
      if (keyed && execution?.run.rules === 1) request.hasOwnId = false;
      return callStore(
        `start:${target.workflow}`,
        async ({ runtime, key, connection }) => {
          request.hasNewId = !execution && request.id === undefined;
          request.id ??= execution ? key : runtime.clock.uuid(runtime.clock.now());
          if (execution) request.maker = { seed: execution.run.seed, key };
          if (keyed || contested) request.callKey = key;
          const id = await runtime.starter.start(request as StartRequest, connection);
          return connection ? uncommittedRun(id) : getRun(id);
        },
        { transaction: options?.transaction, args: [...args, target.instance, request.id] },
      );
    },
    () => `start:${workflowName(workflow)}`,
  );
}

/** An ordinary call of a workflow function: a run from outside, and a child from inside another. */
export function callWorkflow(definition: Definition, self: unknown, given: ArrayLike<unknown>): Promise<unknown> {
  const args = Array.from(given);
  const request = requestFor(targetOf(definition, self), args);
  const execution = currentExecution();
  if (!execution) {
    currentAttempt()?.refuseInTransaction(request.workflow);
    return withRuntime(async ({ starter, waitPoller, clock }) => {
      request.hasNewId = request.id === undefined;
      request.id ??= clock.uuid(clock.now());
      const id = await starter.start(request as StartRequest);
      return unwrap(resultOf(id, await waitPoller.wait(endOf(id))));
    });
  }
  adopt(execution, request);
  const waitFor = (id: string): Wait => ({ target: endOf(id), fire: (waitResult) => resultOf(id, waitResult) });
  const startChild = async (task: EffectTask): Promise<Wait> => {
    const shielded = execution.cleanup.isCertain(task);
    const { key } = task;
    const maker = { seed: execution.run.seed, key };
    return waitFor(
      await withStore(execution.runtime).starter.start({ ...request, id: request.id ?? key, shielded, maker }),
    );
  };
  const child = new EffectTask(execution, "child", request.workflow, startChild, [...args, request.instance]);
  const rejoin = (): Wait => {
    const { target, fire } = waitFor(request.id ?? child.key);
    // The earlier execution may have left before it started the child. The call then gets the stop, like any other.
    return { target, fire: (waitResult) => (waitResult?.kind === "end" ? fire(waitResult) : undefined) };
  };
  child.rejoin = rejoin;
  return execution.ask(child);
}

export function requestFor(target: Target, args: unknown[], options?: Partial<Request>): Request {
  const input = encodeInput(args, target.workflow);
  const makeId = target.definition?.settings.id;
  const id =
    options?.id ?? (makeId && checkName(makeId(...args), `The id that configure() makes for ${target.workflow}`));
  // Spelled out: one shape for every request is several times quicker than a spread.
  const { workflow, definition, instance } = target;
  const { queue, partition, priority, delay, dedupe, debounce, timeout } = options ?? {};
  const hasOwnId = id !== undefined;
  return {
    workflow,
    definition,
    instance,
    input,
    id,
    hasOwnId,
    queue,
    partition,
    priority,
    delay,
    dedupe,
    debounce,
    timeout,
  };
}

function adopt(execution: Execution, request: Request): void {
  const { run, runtime } = execution;
  request.parent = run.id;
  request.findings = execution.findings;
  request.askedBy = execution.outbox.worker;
  request.parentTrace = run.trace ?? undefined;
  // Without its code we can't know the child's queue.
  const queue = (): string | null | undefined =>
    request.queue ?? (request.definition ? workflowSettings(runtime, request.definition).queue : run.queue);
  execution.addChild(run.queue !== null && queue() === run.queue);
}

/** Says whether the start would not join another run. */
function checkConflict(request: Request, given: unknown): boolean {
  const what = `onConflict in ${WHAT}`;
  request.onConflict = checkOneOf(given, ["join", "fail", "replace"] as const, what);
  if (request.onConflict === "join") return false;
  if (request.debounce)
    throw new PerdureError(
      "INVALID_ARGUMENT",
      `${what} can't be combined with debounce, which always joins. Use dedupe.`,
    );
  if ((request.id ?? request.dedupe) !== undefined) return true;
  throw new PerdureError("INVALID_ARGUMENT", `${what} needs an id or a dedupe key, or nothing can conflict. Add one.`);
}

export function checkStartOptions(options: StartOptions): Partial<Request> {
  const checked: Partial<Request> = { timeout: checkWorkflowOptions({ timeout: options.timeout }, WHAT).timeout };
  for (const key of ["id", "queue", "partition", "dedupe"] as const) {
    if (options[key] !== undefined) checked[key] = checkName(options[key], `${key} in ${WHAT}`);
  }
  if (options.detached !== undefined) checkBoolean(options.detached, `detached in ${WHAT}`);
  if (options.priority !== undefined)
    checked.priority = checkInteger(options.priority, `priority in ${WHAT}`, -(2 ** 31));
  if (options.delay !== undefined) checked.delay = checkMoment(options.delay, `delay in ${WHAT}`);
  if (options.debounce === undefined) return checked;

  const what = `debounce in ${WHAT}`;
  checkOptions(options.debounce, ["key", "period", "maxWait"], what);
  if (options.dedupe !== undefined || options.delay !== undefined) {
    throw new PerdureError(
      "INVALID_ARGUMENT",
      `${what} can't be combined with dedupe or delay: it does the work of both. Leave them out.`,
    );
  }
  const { key, period, maxWait } = options.debounce;
  checked.debounce = {
    key: checkName(key, `key of ${what}`),
    period: toMilliseconds(period, `period of ${what}`),
    maxWait: maxWait === undefined ? undefined : toMilliseconds(maxWait, `maxWait of ${what}`),
  };
  return checked;
}
