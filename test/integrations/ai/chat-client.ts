import { asSchema, readUIMessageStream, type UIMessage, type UIMessageChunk, uiMessageChunkSchema } from "ai";
import { readReply } from "perdure/ai";
import { expect } from "vitest";
import { eventually } from "../../support/stores.js";

const isChunk = async (chunk: unknown) => (await asSchema(uiMessageChunkSchema).validate!(chunk)).success;

/** AI SDK 7 can take a step's parts back. */
export const CAN_RESET = await isChunk({ type: "reset-step" });
export const RECONNECT = { type: "error", errorText: "Reconnect to get the whole reply." };

/** One read of a reply, which goes on in the background. */
export class Reading {
  readonly chunks: UIMessageChunk[] = [];
  readonly ended: Promise<UIMessageChunk[]>;

  constructor(runId: string, key: string, from?: number) {
    this.ended = (async () => {
      for await (const given of await readReply(runId, key, { from })) {
        const chunk = JSON.parse(JSON.stringify(given));
        expect(await isChunk(chunk), JSON.stringify(chunk)).toBe(true);
        this.chunks.push(chunk);
      }
      return this.chunks;
    })();
  }

  shows(text: string) {
    return eventually(() => expect(deltasOf(this.chunks)).toContain(text));
  }
}

export const deltasOf = (chunks: UIMessageChunk[]) =>
  chunks.map((chunk) => (chunk.type === "text-delta" ? chunk.delta : "")).join("");

/** The message that the SDK's own client makes of the chunks. */
export async function messageOf(chunks: UIMessageChunk[], continued?: UIMessage) {
  let message = structuredClone(continued);
  const stream = ReadableStream.from(chunks.filter(({ type }) => type !== "error"));
  for await (const next of readUIMessageStream({ message, stream, terminateOnError: true })) message = next;
  return asJson(message!);
}

/** What a page ends with that reconnects when it is told to. */
export async function pageOf(reading: Reading, runId: string, key: string) {
  let chunks = await reading.ended;
  while (JSON.stringify(chunks.at(-1)) === JSON.stringify(RECONNECT)) chunks = await new Reading(runId, key).ended;
  return messageOf(chunks);
}

export const asJson = <T>(value: T): T => JSON.parse(JSON.stringify(value));

export const textOf = ({ parts }: UIMessage) => parts.map((part) => (part.type === "text" ? part.text : "")).join("");
