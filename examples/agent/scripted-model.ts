import { randomUUID } from "node:crypto";
import { simulateReadableStream } from "ai";
import { MockLanguageModelV3 } from "ai/test";

type Prompt = Parameters<MockLanguageModelV3["doStream"]>[0]["prompt"];
type Streamed = Awaited<ReturnType<MockLanguageModelV3["doStream"]>>;
type Part = Streamed["stream"] extends ReadableStream<infer Item> ? Item : never;

/** What to say, and which tool to call after that. */
function next(prompt: Prompt): [text: string, toolName?: string, input?: object] {
  const last = prompt.at(-1)!;
  if (last.role === "user") {
    const order = /\d+/.exec(last.content.map((part) => (part.type === "text" ? part.text : "")).join(" "));
    if (!order) return ["I can look up an order, and refund it if a person approves. Which order is it about?"];
    return ["I am sorry to hear that. Let me look that order up.", "lookUpOrder", { order: Number(order[0]) }];
  }
  const { output } = last.content[0] as { output: { value: Record<string, unknown> } };
  const { order, item, amount, refunded } = output.value;
  if (item)
    return [`Order ${order} is a ${item}, for $${amount}. I will ask for a refund.`, "refund", { order, amount }];
  if (!refunded) return ["The refund was not approved, so nothing has been paid. Can I help with anything else?"];
  return [
    "The refund is on its way, and should reach your card within five working days. There is no need to send the lamp back.",
  ];
}

/** Stands in for a provider: a word every tenth of a second, with no key and no network. */
export const scriptedModel = new MockLanguageModelV3({
  async doStream({ prompt }) {
    const [text, toolName, input] = next(prompt);
    const chunks: Part[] = [
      { type: "text-start", id: "0" },
      ...text.split(/(?<= )/).map((delta): Part => ({ type: "text-delta", id: "0", delta })),
      { type: "text-end", id: "0" },
    ];
    if (toolName) chunks.push({ type: "tool-call", toolCallId: randomUUID(), toolName, input: JSON.stringify(input) });
    chunks.push({
      type: "finish",
      finishReason: { unified: toolName ? "tool-calls" : "stop", raw: undefined },
      usage: {
        inputTokens: { total: 0, noCache: 0, cacheRead: 0, cacheWrite: 0 },
        outputTokens: { total: 0, text: 0, reasoning: 0 },
      },
    });
    return { stream: simulateReadableStream({ chunks, chunkDelayInMs: 100 }) };
  },
});
