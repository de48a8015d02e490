// The SDK hands whatever a tool throws to the model, which may well call the tool again: a refund that is in doubt would
// be paid twice. Some of perdure's errors are not the model's to handle, so its next call throws them on. By then the
// SDK has kept only their text.
import { quote } from "../../base/argument-checks.js";
import { CancelledError, currentRun, PerdureError } from "../../index.js";
import { isInWorkflow } from "./current-reply.js";
import type { Call } from "./model-interface.js";

const IN_DOUBT = /Step .* It has atMostOnce, and is not tried again\..*/;
const REPEATABLE = /Step \S+ has atMostOnce, but .*/;

/** The error that this is the text of, if it must end the agent's loop. */
export function endingError(text: string): Error | undefined {
  const [inDoubt] = IN_DOUBT.exec(text) ?? [];
  if (inDoubt) return new PerdureError("IN_DOUBT", inDoubt);
  const [repeatable] = REPEATABLE.exec(text) ?? [];
  if (repeatable) return new PerdureError("WRONG_CONTEXT", repeatable);
  // A child's cancellation is a tool's failure like any other.
  const at = isInWorkflow() ? text.indexOf(`Run ${quote(currentRun().id)} was cancelled.`) : -1;
  return at < 0 ? undefined : new CancelledError(text.slice(at));
}

/** Looks at the whole prompt, since a loop that had reached its `stopWhen` made no call after the tool. */
export function throwEndingError({ prompt }: Call): void {
  for (const message of prompt) {
    if (message.role !== "tool" || typeof message.content === "string") continue;
    for (const { output } of message.content) {
      const { type, value } = Object(output) as { type?: string; value?: unknown };
      const error = type === "error-text" ? endingError(String(value)) : undefined;
      // Clean-up may go on from a conversation that has a cancellation in it.
      if (error && (!(error instanceof CancelledError) || message === prompt.at(-1))) throw error;
    }
  }
}
