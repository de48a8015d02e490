import { AsyncLocalStorage } from "node:async_hooks";
import { currentRun, currentStep } from "../../index.js";
import type { Call, Part } from "./model-interface.js";
import type { PreviewSettings } from "./preview.js";

/** The `writeReply` that a model's call is made in. */
export interface OpenReply {
  /** Makes the call, with a preview if it is the one whose answer the reply is going to show. */
  call<Recorded extends { parts: Part[] }>(
    call: Call,
    record: (preview?: PreviewSettings) => Promise<Recorded>,
  ): Promise<Recorded>;
}

const replies = new AsyncLocalStorage<OpenReply>();

export function currentReply(): OpenReply | undefined {
  return replies.getStore();
}

export function inReply<T>(reply: OpenReply, work: () => T): T {
  return replies.run(reply, work);
}

export function isInWorkflow(): boolean {
  return !answers(currentStep) && answers(currentRun);
}

function answers(question: () => unknown): boolean {
  try {
    question();
    return true;
  } catch {
    return false;
  }
}
