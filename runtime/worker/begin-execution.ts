import { quote } from "../base/argument-checks.js";
import { decode } from "../codec/index.js";
import { markShared } from "../engine/inputs/object-ownership.js";
import { Execution } from "../engine/execution.js";
import type { Host } from "../engine/host-interface.js";
import { PerdureError } from "../base/errors.js";
import type { WorkflowSettings } from "../config/step-and-workflow-options.js";
import type { ClaimedRun } from "../store/records.js";
import { DEFAULT_MAX_RECOVERIES } from "../store/dispatch/workflow-settings.js";
import type { Definition } from "../process/workflows/definition.js";
import { validateInput } from "../process/workflows/input-validation.js";
import type { Services } from "../process/services.js";

type Code = Pick<Services, "settings" | "registry">;

export function workflowSettings({ settings }: Pick<Code, "settings">, definition: Definition): WorkflowSettings {
  return { ...settings.defaults.workflow, ...definition.settings };
}

/** Makes the execution of a claimed run, and starts it, or fails it if it should not be executed. */
export function beginExecution(
  run: ClaimedRun,
  host: Host,
  code: Code,
  confirmedAt: number,
  known?: Definition,
  unstored = false,
): Execution {
  const definition = known ?? code.registry.loaded.workflows.get(run.workflow);
  const settings = definition ? workflowSettings(code, definition) : {};
  const execution = new Execution(run, host, settings, definition?.site.at ?? null, confirmedAt);
  if (unstored) execution.outbox.awaitCreation();
  // It was renamed while the claim was on its way.
  if (!definition) {
    execution.handBack();
    return execution;
  }
  const self = run.instance === null ? definition.owner : code.registry.instances.get(run.instance);
  if (self) markShared(self);
  const begin = (input: string): void => {
    const args = decodeInput(run, input);
    if (args instanceof PerdureError) execution.fail(args);
    else execution.begin(() => definition.enter(self, args));
  };
  // Whether a recovery is allowed says nothing about the code.
  const unrecoverable = run.interrupted && !host.replayOnly ? refuseRecovery(run, settings) : undefined;
  if (unrecoverable) {
    execution.fail(unrecoverable);
  } else if (run.unchecked && run.length === 0 && settings.input) {
    const checked = (input: string): void => {
      if (execution.closed) return;
      execution.outbox.replaceInput(input);
      Object.assign(run, { input, unchecked: false });
      begin(input);
    };
    const earlier = execution.savedNotes.noteOf("earlier", "input");
    validateInput(run.input, settings.input, run.workflow, earlier).then(checked, (error: unknown) =>
      execution.fail(error),
    );
  } else {
    begin(run.input);
  }
  return execution;
}

function decodeInput(run: ClaimedRun, input: string): unknown[] | PerdureError {
  try {
    const args = decode(input);
    if (Array.isArray(args)) return args;
    throw new Error("They are not a list.");
  } catch (cause) {
    const message = `The arguments of run ${quote(run.id)} of ${run.workflow} can't be read. ${(cause as Error).message}`;
    return new PerdureError("UNREADABLE_VALUE", message, { cause });
  }
}

function refuseRecovery(run: ClaimedRun, settings: WorkflowSettings): PerdureError | undefined {
  const { durable = true, recover = durable, maxRecoveries = DEFAULT_MAX_RECOVERIES } = settings;
  const subject = `Run ${quote(run.id)} of ${run.workflow}`;
  if (!recover) {
    return new PerdureError(
      "INTERRUPTED",
      durable
        ? `${subject} was interrupted, and has recover: false. Its journal is kept: check what its last step did, then go on with runs.resume().`
        : `${subject} was interrupted, and is lost, because it has durable: false. With recover: true such a run starts over.`,
    );
  }
  if (run.recoveries <= maxRecoveries) return undefined;
  return new PerdureError(
    "TOO_MANY_RECOVERIES",
    `${subject} was interrupted ${run.recoveries} times in a row with no progress, and maxRecoveries is ${maxRecoveries}. ` +
      "It probably ends its process. Find out why, then go on with runs.resume().",
  );
}
