import { checkFunction, checkOptions } from "../../base/argument-checks.js";
import type { Duration } from "../../base/duration.js";
import { requireExecution } from "../../engine/current-context.js";
import { Conditions } from "../../engine/messaging/conditions.js";
import { promising } from "../store-calls.js";
import { checkTimeLeft } from "./time.js";

/** Waits until a condition on the workflow's variables holds, and gives true; or false once `timeout` is over. */
export function until(condition: () => unknown, options?: { timeout?: Duration }): Promise<boolean> {
  return promising(() => {
    const what = "the options of until()";
    const execution = requireExecution("until");
    checkFunction(condition, "The first argument of until()");
    checkOptions(options, ["timeout"], what);
    const timeout = options?.timeout === undefined ? undefined : checkTimeLeft(options.timeout, `timeout in ${what}`);
    const deadline = timeout === undefined ? undefined : execution.state.time + timeout;
    return (execution.conditions ??= new Conditions(execution)).add(condition, deadline);
  });
}
