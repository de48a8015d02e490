import { setTimeout } from "node:timers/promises";
import { APICallError, type LanguageModel } from "ai";

/* eslint-disable @typescript-eslint/no-explicit-any -- the parts differ between versions of the specification */
export type Part = { type: string } & Record<string, any>;
export type Call = { prompt: { role: string; content: any }[]; abortSignal?: AbortSignal } & Record<string, any>;

/** A word of text, a part as it is, or something to do at that point of the answer, such as to wait or to throw. */
export type Line = string | Part | ((call: Call) => unknown);

const USAGE = { inputTokens: { total: 3 }, outputTokens: { total: 5 } };

export const toolCall = (toolName: string, input: object, toolCallId = toolName): Part => ({
  type: "tool-call",
  toolCallId,
  toolName,
  input: JSON.stringify(input),
});

export function httpError(statusCode: number, responseHeaders: Record<string, string> = {}) {
  const request = { url: "http://127.0.0.1/v1?key=sk-in-url", requestBodyValues: { prompt: "the-whole-prompt" } };
  const refusal = { responseBody: "Unknown key sk-in-body-0123456789", data: { error: "sk-in-data-0123456789" } };
  return new APICallError({ ...refusal, message: `HTTP ${statusCode}`, statusCode, responseHeaders, ...request });
}

export const fail = (error: unknown) => () => Promise.reject(error);

/** The results of tools that a prompt holds, in order. */
export const resultsIn = ({ prompt }: Call): unknown[] =>
  prompt.flatMap(({ role, content }) => (role === "tool" ? content.map((part: Part) => part.output.value) : []));

/** A model that takes real time to answer, and notes its calls. `script` also gets the call's number, from 1. */
export function scripted(script: (call: Call, number: number) => Line[], fields: object = {}) {
  const calls: Call[] = [];
  async function begin(call: Call) {
    const number = calls.push(call);
    await setTimeout(2);
    return script(call, number);
  }
  async function* partsOf(lines: Line[], call: Call): AsyncGenerator<Part> {
    yield { type: "stream-start", warnings: [] };
    let inText = false;
    for (const line of lines) {
      await setTimeout(1);
      if (typeof line === "function") {
        await line(call);
        continue;
      }
      if (inText !== (typeof line === "string")) yield { type: inText ? "text-end" : "text-start", id: "0" };
      inText = typeof line === "string";
      if (typeof line === "string") yield { type: "text-delta", id: "0", delta: line };
      else if (line.type === "cut") return;
      else yield line;
    }
    if (inText) yield { type: "text-end", id: "0" };
    yield { type: "finish", ...endOf(lines) };
  }
  const metadata = (call: Call) => ({
    request: { body: { messages: call.prompt } },
    response: { headers: { "x-request-id": "r1", "set-cookie": "session=sk-in-cookie" } },
  });
  const model = {
    specificationVersion: "v3",
    provider: "scripted",
    modelId: "one",
    supportedUrls: {},
    ...fields,
    async doGenerate(call: Call) {
      const lines = await begin(call);
      const content: Part[] = [];
      for await (const part of partsOf(lines, call)) {
        if (part.type === "text-start") content.push({ type: "text", text: "" });
        else if (part.type === "text-delta") content.at(-1)!.text += part.delta;
        else if (!/-(start|end)$|^finish$/.test(part.type)) content.push(part);
      }
      return { content, warnings: [], ...endOf(lines), ...metadata(call) };
    },
    async doStream(call: Call) {
      const lines = await begin(call);
      return { stream: ReadableStream.from(partsOf(lines, call)), ...metadata(call) };
    },
  };
  return Object.assign(model as unknown as Exclude<LanguageModel, string>, { calls });
}

function endOf(lines: Line[]) {
  const calls = lines.some((line) => typeof line === "object" && line.type === "tool-call" && !line.providerExecuted);
  return { finishReason: { unified: calls ? "tool-calls" : "stop", raw: "scripted" }, usage: USAGE };
}
