import { checkOptions, invalid } from "../../base/argument-checks.js";
import { currentExecution } from "../../engine/current-context.js";
import { checkDelivery } from "../../process/message-sender.js";
import type { Connection } from "../../store/database.js";
import type { NewMessage } from "../../store/messaging/messages.js";
import type { StartRequest } from "../../worker/run-starter.js";
import { resolveTarget } from "../configure.js";
import type { Call } from "../store-calls.js";
import { checkStartOptions, requestFor, type StartOptions } from "../workflows/start.js";

/** The run to start, if there is none with the id that a message or a request is sent to. It is nobody's child. */
export interface StartIfMissing<Args extends unknown[] = unknown[]> extends Pick<
  StartOptions,
  "queue" | "priority" | "partition" | "delay" | "timeout" | "instance"
> {
  /** The workflow, or its name. */
  workflow: string | ((...args: Args) => Promise<unknown>);
  args: NoInfer<Args>;
}

const OPTIONS = ["workflow", "args", "queue", "priority", "partition", "delay", "timeout", "instance"];

/** Stores one message. `check` comes first, in its place among this process's messages to the run. */
export type Deliver = (call: Call, message: NewMessage, check?: () => Promise<unknown>) => Promise<void>;

/** Checks the option `start` of a call, and gives what delivers that call's message. */
export function delivering(runId: string, start: unknown, call: string): Deliver {
  const request = start === undefined ? undefined : requestFrom(runId, start as StartIfMissing, call);
  const maker = currentExecution()?.run.seed;
  return ({ runtime, key, retry, connection, askedBy }, message, check) => {
    const { store, starter, messageSender } = runtime;
    const write = async (open: Connection): Promise<boolean> =>
      checkDelivery(await store.messages.store(open, [message], open === connection, askedBy));
    const deliver = async (): Promise<void> => {
      await check?.();
      if (request && maker !== undefined) request.maker = { seed: maker, key };
      const transact = <T>(work: (open: Connection) => Promise<T>): Promise<T> =>
        connection ? work(connection) : retry(() => store.database.transaction(work));
      const woke = await (request ? starter.startWith(request, write, transact, connection) : transact(write));
      await messageSender.announce([runId], woke || request !== undefined, connection);
    };
    return connection ? deliver() : messageSender.inOrder([runId], deliver);
  };
}

function requestFrom(id: string, start: StartIfMissing, call: string): StartRequest {
  const what = `start in the options of ${call}()`;
  checkOptions(start ?? null, OPTIONS, what);
  const { workflow, args = [], ...options } = start;
  if (workflow === undefined) throw invalid(`workflow of ${what}`, "a workflow or its name", workflow);
  if (!Array.isArray(args)) throw invalid(`args of ${what}`, "the array of the workflow's arguments", args);
  const target = resolveTarget(workflow, options.instance, call);
  const parentTrace = currentExecution()?.run.trace ?? undefined;
  return { ...requestFor(target, args, { ...checkStartOptions(options), id }), id, parentTrace };
}
