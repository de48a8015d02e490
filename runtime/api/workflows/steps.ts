import { randomUUID } from "node:crypto";
import { checkFunction, checkName } from "../../base/argument-checks.js";
import { Attempt, type AttemptOwner, type StepContext, type StepInfo } from "../../engine/steps/attempt.js";
import { repeatedByCaller, unrepeatableIn, withDefaults } from "../../engine/steps/at-most-once.js";
import { contexts, type RuntimeBasics } from "../../engine/async-context.js";
import { currentStepContext, refuseInQuery } from "../../engine/current-context.js";
import { deriveUuid } from "../../engine/replay/derived-values.js";
import type { Execution } from "../../engine/execution.js";
import { invoke, StepTask } from "../../engine/steps/step-task.js";
import { PerdureError } from "../../base/errors.js";
import { checkStepOptions, type StepOptions, type StepSettings } from "../../config/step-and-workflow-options.js";
import { RULES } from "../../store/records.js";
import type { AnyFunction } from "../../process/workflows/definition.js";
import { checkPlainCall } from "../../process/workflows/uncompiled/warning.js";
import { partitionOf } from "../../engine/steps/slots/partition.js";
import { callInSlot } from "./steps-in-slots.js";
import { promising } from "../store-calls.js";

/** In a workflow, a journaled step. In a step or outside any run, a plain call, which still waits for a slot of its queue. */
export function callStep(
  name: string,
  own: StepSettings,
  real: AnyFunction,
  self: unknown,
  args: ArrayLike<unknown>,
  inline = false,
): Promise<unknown> {
  const context = contexts.getStore();
  const body = context?.runtime?.mocks.get(name) ?? real;
  if (context?.role !== "workflow") {
    refuseInQuery(`the step ${name}`);
    const caller = context?.role === "step" ? (context as StepContext) : undefined;
    const outer = caller?.attempt;
    if (own.atMostOnce && outer && (outer.owner.runId || outer.transaction) && !outer.owner.atMostOnce)
      return Promise.reject(repeatedByCaller(name, outer.owner.id));
    const inner = outer?.nested(name, args) ?? new Attempt(loose(name, context?.runtime), 1);
    inner.slot = caller?.slot;
    const call = (): Promise<unknown> => contexts.run(inner, invoke, body, self, args);
    const work = own.atMostOnce && outer ? () => unrepeatableIn(outer, call) : call;
    if (own.queue === undefined) return work();
    return callInSlot({
      step: name,
      queue: own.queue,
      partition: partitionOf(name, own, self, args),
      context: inner,
      work,
    });
  }
  const execution = context as Execution;
  const settings = withDefaults(execution.runtime.settings.defaults.step, own);
  const task = new StepTask(execution, name, { settings, body, written: real, self, args });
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
    if (!contexts.getStore()) checkPlainCall("step");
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

/** The owner of an attempt that has no `StepTask`: a step that is called outside any run, or a transaction's function. */
export function loose(
  name: string,
  runtime: RuntimeBasics | undefined,
  key: string = randomUUID(),
  rules = RULES,
): AttemptOwner {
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
