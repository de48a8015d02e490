import { encode, encodeExactly } from "../../codec/index.js";
import { lostPart } from "../detection/copy-finding-messages.js";
import type { Execution } from "../execution.js";
import type { Task } from "../operations/operation.js";

/** What a step or a transaction has returned, for the journal. Under the first rules it is stored as any other value is. */
export function encodeResult({ run, findings }: Execution, task: Task, value: unknown): string {
  const what = (task.kind === "step" ? "the result of step " : "the result of transaction ") + task.id;
  if (run.rules === 1) return encode(value, what);
  return encodeExactly(value, what, (error) => findings.raise(lostPart(task, error)));
}
