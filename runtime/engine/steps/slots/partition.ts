import { checkName } from "../../../base/argument-checks.js";
import { PerdureError } from "../../../base/errors.js";
import type { StepSettings } from "../../../config/step-and-workflow-options.js";

/** The partition of one call, or why the call is refused. Undefined if the step names none. */
export function partitionOf(
  step: string,
  { queue, partition }: StepSettings,
  self: unknown,
  args: ArrayLike<unknown>,
): string | PerdureError | undefined {
  if (partition === undefined) return undefined;
  if (queue === undefined)
    return new PerdureError(
      "INVALID_ARGUMENT",
      `Step ${step} has a partition, but no queue. Add the option \`queue\`.`,
    );
  if (typeof partition === "string") return partition;
  let key: unknown;
  try {
    key = Reflect.apply(partition, self, args);
  } catch (cause) {
    const problem = cause instanceof Error ? cause.message : String(cause);
    const message = `The partition function of step ${step} threw, so the step has not run: ${problem}`;
    return new PerdureError("INVALID_ARGUMENT", message, { cause });
  }
  // Nothing else would hear of its rejection.
  if (key instanceof Promise) key.catch(() => {});
  try {
    return checkName(key, `What the partition function of step ${step} gives`);
  } catch (error) {
    return error as PerdureError;
  }
}
