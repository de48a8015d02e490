import { checkName } from "../../base/argument-checks.js";
import { unknownRun } from "../../process/message-sender.js";
import { type InboxRecord, readInbox as readRecords } from "../../store/messaging/read-inbox.js";
import { HOOK_TOPIC, REQUEST_TOPIC } from "../../store/records.js";
import { callStore, promising } from "../store-calls.js";
import type { View } from "./read-runs.js";
import { Payloads, type Rendering, waitingOf } from "./records-to-info.js";

const MOST = 100;

/** How a run can be reached, and what has been sent to it that it has not received. */
export interface Inbox {
  /** Its live hooks. That it waits on one is known once it has waited 200 ms. */
  hooks: { token: string; webhook: boolean; awaited: boolean }[];
  /** Oldest first. */
  messages: {
    kind: "message" | "hook" | "request";
    /** The message's topic, the hook's token or the request's name. */
    name: string | undefined;
    /** Of a request, its arguments. */
    value: unknown;
    /** Whether `value` is a description for people: the value is larger than 64 KiB, or can't be decoded here. */
    previewed: boolean;
    sentAt: Date;
  }[];
  /** Whether a list was cut off at 100. */
  more: boolean;
}

export function readInbox(view: View, id: string): Promise<Inbox> {
  return promising(() => {
    checkName(id, "The id given to runs.inbox()");
    return callStore("runs.inbox", async ({ runtime: { store }, retry }) => {
      const run = await retry(() => store.runList.get(id, 0));
      if (!run) throw unknownRun(id);
      const { hooks, messages } = await retry(() => readRecords(store.database, id, MOST + 1, view.listBytes));
      const awaited = new Set(waitingOf(run)?.operations.map(({ token }) => token));
      return {
        hooks: hooks
          .slice(0, MOST)
          .map(({ token, kind }) => ({ token, webhook: kind === "webhook", awaited: awaited.has(token) })),
        messages: messages.slice(0, MOST).map((message) => describeMessage(message, view.rendering)),
        more: Math.max(hooks.length, messages.length) > MOST,
      };
    });
  });
}

function describeMessage(
  { topic, sentAt, payload, payloadBytes }: InboxRecord["messages"][number],
  rendering: Rendering,
): Inbox["messages"][number] {
  const payloads = new Payloads<"value">(rendering);
  const value = payloads.show("value", payload, payloadBytes);
  const shown = { value, previewed: payloads.previewed.length > 0, sentAt: new Date(sentAt) };
  if (topic.startsWith(HOOK_TOPIC)) return { kind: "hook", name: topic.slice(HOOK_TOPIC.length), ...shown };
  if (topic.startsWith(REQUEST_TOPIC)) return { kind: "request", name: topic.slice(REQUEST_TOPIC.length), ...shown };
  return { kind: "message", name: topic || undefined, ...shown };
}
