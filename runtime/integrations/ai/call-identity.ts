import { createHash } from "node:crypto";
import type { Call, Model } from "./model-interface.js";

/** Digests that tell one call of a model from another. They are stored, so a change here makes unfinished runs look changed. */
export interface CallIdentity {
  /** What the model is asked. As with a step's arguments, a replay that asks something else is caught. */
  conversation: string;
  /** That, and what a deploy may edit as it does a step's body: the model, its instructions, tools and settings. */
  whole: string;
}

/** What a message says. Its other fields, such as a provider's cache markers, are settings, or differ between SDK versions. */
const SAID = ["role", "content", "text", "toolCallId", "toolName", "input", "output", "approved", "data"];

export function identityOf(kind: string, { provider, modelId }: Model, call: Call): CallIdentity {
  const { prompt, abortSignal, headers, ...settings } = call;
  const conversation = digestOf([kind, saidIn(prompt.filter(({ role }) => role !== "system"))]);
  const instructions = prompt.filter(({ role }) => role === "system");
  return { conversation, whole: digestOf([conversation, provider, modelId, instructions, settings]) };
}

function saidIn(items: readonly object[]): unknown[] {
  return items.map((item) =>
    SAID.map((field) => {
      const value = (item as Record<string, unknown>)[field];
      if (field === "content" && Array.isArray(value)) return saidIn(value);
      // An error's words are the code's. One for an unknown tool lists all the others.
      if (field === "output" && isTagged(value)) return value.type.startsWith("error") ? "error" : value.value;
      if (field !== "data") return value;
      // From version 4 on, a file's bytes or URL are wrapped in an object.
      const file = isTagged(value) ? value[value.type] : value;
      return file instanceof Uint8Array ? createHash("sha256").update(file).digest("base64") : file;
    }),
  );
}

function isTagged(value: unknown): value is { type: string; [field: string]: unknown } {
  return typeof (value as { type?: unknown } | null | undefined)?.type === "string";
}

function digestOf(value: unknown): string {
  return createHash("sha256").update(JSON.stringify(value)).digest("base64");
}
