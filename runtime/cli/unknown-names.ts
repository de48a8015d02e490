// What to say of a workflow or a queue whose name the store does not know.
import { inspect } from "../api/runs/previews-for-tools.js";
import { queues } from "../api/queues.js";
import { hint, quote } from "../base/argument-checks.js";

const NAMES_SHOWN = 10;

/** Undefined if some worker has loaded the workflow. */
export async function warningAboutWorkflow(workflow: string): Promise<string | undefined> {
  const names = (await inspect.workflows()).map(({ name }) => name);
  if (names.includes(workflow)) return undefined;
  const known = names.slice(0, NAMES_SHOWN).join(", ") + (names.length > NAMES_SHOWN ? ", …" : "");
  return `No worker has loaded a workflow ${quote(workflow)}${known && ` (known: ${known})`}.${hint(workflow, names)}`;
}

/** Undefined if the queue exists. */
export async function warningAboutQueue(queue: string): Promise<string | undefined> {
  const names = (await queues.list()).map(({ name }) => name);
  return names.includes(queue) ? undefined : `There is no queue ${quote(queue)}.${hint(queue, names)}`;
}
