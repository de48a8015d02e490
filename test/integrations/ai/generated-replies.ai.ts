import { setTimeout } from "node:timers/promises";
import { dynamicTool, stepCountIs, tool, ToolLoopAgent } from "ai";
import fc from "fast-check";
import { step } from "perdure";
import { durableModel, writeReply } from "perdure/ai";
import { expect, test } from "vitest";
import { z } from "zod";
import { warningsOf } from "../../features/ordinary-code/expect-caught.js";
import { asJson, messageOf, pageOf, Reading, RECONNECT } from "./chat-client.js";
import { onStores, startRun } from "./runs.js";
import { fail, type Line, resultsIn, scripted, toolCall } from "./scripted-model.js";

const inputSchema = z.object({ n: z.number() });
const tools = {
  double: tool({ inputSchema, execute: ({ n }) => step("double", () => n * 2) }),
  broken: tool({ inputSchema, execute: (): Promise<number> => Promise.reject(new Error("Out of order.")) }),
  remote: dynamicTool({ inputSchema, execute: async () => "ok" }),
};

const streamedCall = (toolName: string, id: string, input: object): Line[] => [
  { type: "tool-input-start", id, toolName },
  ...JSON.stringify(input)
    .split(/(?=:)/)
    .map((delta) => ({ type: "tool-input-delta", id, delta })),
  { type: "tool-input-end", id },
  toolCall(toolName, input, id),
];

/** What an answer is made of. After a pause, the preview has all that came before it. */
const PIECES: Record<string, (id: string) => Line[]> = {
  words: (id) => ["Some ", "", `words ${id}. `],
  pause: () => [() => setTimeout(60)],
  reasoning: (id) => [
    { type: "reasoning-start", id: "0" },
    { type: "reasoning-delta", id: "0", delta: `Hmm, ${id}` },
    { type: "reasoning-delta", id: "0", delta: "", providerMetadata: { scripted: { signature: id } } },
    { type: "reasoning-end", id: "0" },
  ],
  source: (id) => [{ type: "source", sourceType: "document", id, mediaType: "text/plain", title: id }],
  file: () => [{ type: "file", mediaType: "image/png", data: "AQI=" }],
  call: (id) => [toolCall("double", { n: 1 }, id)],
  streamedCall: (id) => streamedCall("double", id, { n: 2 }),
  dynamicCall: (id) => streamedCall("remote", id, { n: 3 }),
  failingCall: (id) => [toolCall("broken", { n: 4 }, id)],
  invalidCall: (id) => streamedCall("double", id, { n: "five" }),
  search: (id) => [
    { ...toolCall("search", {}, id), providerExecuted: true, dynamic: true },
    { type: "tool-result", toolCallId: id, toolName: "search", result: "found", dynamic: true },
  ],
};

const pieces = fc.array(fc.constantFrom(...Object.keys(PIECES), "pause", "pause"), { maxLength: 6 });
const linesOf = (names: string[], prefix: string) => names.flatMap((name, at) => PIECES[name](`${prefix}.${at}`));

const replies = fc.record({
  steps: fc.array(fc.record({ answer: pieces, falseStart: fc.option(pieces, { freq: 2 }) }), {
    minLength: 1,
    maxLength: 3,
  }),
  sendReasoning: fc.boolean(),
  sendSources: fc.boolean(),
});

onStores("generated replies", (store) => {
  test("end on a live page as the SDK alone would have them, and only a retry takes anything back", async () => {
    const check = fc.asyncProperty(replies, async ({ steps, ...flags }) => {
      const options = { ...flags, generateMessageId: () => "m1" };
      const answers = steps.map(({ answer }, at) => [
        ...linesOf(answer, `a${at}`),
        toolCall("double", { n: at }, `last${at}`),
      ]);
      const attempts = steps.flatMap(({ falseStart }, at) => [
        ...(falseStart ? [[...linesOf(falseStart, `f${at}`), fail(new TypeError("terminated"))]] : []),
        answers[at],
      ]);
      const stream = (model: ReturnType<typeof durableModel>) =>
        new ToolLoopAgent({ model, tools, stopWhen: stepCountIs(steps.length) }).stream({ prompt: "Hello" });

      const plain = scripted((_, number) => attempts[number - 1]);
      const run = await startRun(() => writeReply("r", () => stream(durableModel(plain, { retryDelay: 1 })), options));
      const live = new Reading(run.id, "r");
      const page = await pageOf(live, run.id, "r");

      const alone = scripted((_, number) => answers[number - 1]);
      const chunks = [];
      for await (const chunk of (await stream(alone)).toUIMessageStream(options)) chunks.push(chunk);
      const expected = withoutIds(await messageOf(chunks));
      expect(withoutIds(page)).toEqual(expected);
      expect(withoutIds(asJson(await run.result()))).toEqual(expected);
      expect(resultsIn(plain.calls.at(-1)!)).toHaveLength(resultsIn(alone.calls.at(-1)!).length);
      if (attempts.length === steps.length) {
        expect(live.chunks).not.toContainEqual(RECONNECT);
        expect(live.chunks).not.toContainEqual({ type: "reset-step" });
      }
      expect([await warningsOf(run.id), store.logs]).toEqual([[], []]);
    });
    await fc.assert(check, { numRuns: 40, seed: store.kind.length, endOnFailure: true });
  });
});

/** The SDK makes up an id for a part whose own an earlier part had. */
function withoutIds({ parts, ...message }: { parts: object[] }) {
  return { ...message, parts: parts.map((part) => ({ ...part, id: undefined })) };
}
