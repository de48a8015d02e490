import { setTimeout } from "node:timers/promises";
import { createAnthropic } from "@ai-sdk/anthropic";
import {
  convertToModelMessages,
  extractReasoningMiddleware,
  DownloadError,
  generateObject,
  generateText,
  Output,
  smoothStream,
  stepCountIs,
  streamObject,
  streamText,
  tool,
  type ToolExecutionOptions,
  type UIMessage,
  wrapLanguageModel,
} from "ai";
import { CancelledError, createHook, currentStep, receive, resumeHook, runs, send, sleep, step } from "perdure";
import { durableModel, writeReply } from "perdure/ai";
import { crashTest } from "perdure/testing";
import { expect, test } from "vitest";
import { z } from "zod";
import { stallOf, STRICT, warningsOf } from "../../features/ordinary-code/expect-caught.js";
import { gated, gates } from "../../support/step-gates.js";
import { eventually, untilStatus } from "../../support/stores.js";
import { asJson, CAN_RESET, deltasOf, messageOf, Reading, textOf } from "./chat-client.js";
import { MockProvider } from "./mock-provider.js";
import { inRun, onStores, startRun } from "./runs.js";
import { fail, httpError, resultsIn, scripted, toolCall } from "./scripted-model.js";

const inputSchema = z.object({});
const LOOP = { prompt: "Hello", stopWhen: stepCountIs(4) };

/** Calls these tools, and then says what they gave. */
const calling = (...names: string[]) =>
  scripted((call) =>
    resultsIn(call).length === 0 ? names.map((name) => toolCall(name, {})) : [resultsIn(call).sort().join()],
  );

async function wholeOptions(_: object, { messages, abortSignal }: ToolExecutionOptions<never>) {
  "use step";
  return `${messages.length} ${abortSignal?.aborted}`;
}

async function record(event: unknown) {
  "use step";
  return void event;
}

test("steps that get the SDK's own arguments and events, and a tool that yields, replay alike after every crash", async () => {
  const tools = {
    whole: tool({ inputSchema, execute: wholeOptions }),
    progress: tool({
      inputSchema,
      async *execute() {
        yield "begun";
        await sleep("1h");
        yield await step("finish", () => "finished");
      },
    }),
  };
  await crashTest(async () => {
    const model = durableModel(calling("whole", "progress"));
    const run = await startRun(() =>
      writeReply("r", () =>
        streamText({ model, tools, timeout: 7_200_000, onStepFinish: record, onFinish: record, ...LOOP }),
      ),
    );
    const message = asJson(await run.result());
    expect([textOf(message), await warningsOf(run.id)]).toEqual(["1 false,finished", []]);
    expect(await messageOf(await new Reading(run.id, "r").ended)).toEqual(message);
  }, STRICT);
});

onStores("the SDK's features", (store) => {
  /** A reply whose tool waits on a hook, out of memory. */
  async function untilAsked() {
    await store.relaunch({ ...STRICT, suspendAfter: 0 });
    const plain = calling("confirm");
    const run = await startRun(() =>
      writeReply("r", (writer) => {
        const execute = async () => {
          const decision = createHook<string>();
          writer.write({ type: "data-token", data: decision.token });
          return decision;
        };
        return streamText({
          model: durableModel(plain),
          tools: { confirm: tool({ inputSchema, execute }) },
          onError() {},
          ...LOOP,
        });
      }),
    );
    const reading = new Reading(run.id, "r");
    const token = await eventually(
      () => (reading.chunks.find(({ type }) => type === "data-token") as { data: string }).data,
    );
    await untilStatus(run.id, "suspended");
    return { plain, run, reading, token };
  }

  test("a tool waits on a hook, whose token the page gets as a data part", async () => {
    const { plain, run, reading, token } = await untilAsked();
    await resumeHook(token, "approved");
    expect([deltasOf(await reading.ended), plain.calls.length, await warningsOf(run.id)]).toEqual(["approved", 2, []]);
  });

  test("a reply that is cancelled there asks the model nothing more, and goes on if the run is resumed", async () => {
    const { plain, run, reading, token } = await untilAsked();
    await run.cancel();
    await expect(run.result()).rejects.toThrow(CancelledError);
    expect([(await reading.ended).at(-1), plain.calls.length]).toEqual([{ type: "abort" }, 1]);
    expect([JSON.stringify(reading.chunks).includes("cancelled"), await warningsOf(run.id)]).toEqual([false, []]);
    await runs.resume(run.id);
    await eventually(() => resumeHook(token, "approved"));
    const message = asJson(await run.result());
    const page = await messageOf(await new Reading(run.id, "r").ended);
    // SDK 6 begins a tool before it has streamed its call, so the data part may come first.
    expect([textOf(message), new Set(page.parts)]).toEqual(["approved", new Set(message.parts)]);
  });

  test.each([true, false])(
    "after the SDK's own needsApproval a reply continues the message, given originalMessages: %s",
    async (given) => {
      const model = durableModel(calling("pay"));
      const tools = { pay: tool({ inputSchema, needsApproval: true, execute: () => step("pay", () => "paid") }) };
      const answer = (history: UIMessage[]) =>
        startRun(async () => {
          const messages = await convertToModelMessages(history);
          const options = { originalMessages: given ? history : undefined, messageMetadata: () => ({ by: "me" }) };
          return writeReply("r", () => streamText({ model, tools, messages, stopWhen: stepCountIs(4) }), options);
        });
      const question: UIMessage = { id: "q", role: "user", parts: [{ type: "text", text: "Pay" }] };
      const asking = await (await answer([question])).result();
      const part = asking.parts.at(-1) as { state: string; approval: object };
      expect(part.state).toBe("approval-requested");
      Object.assign(part, { state: "approval-responded", approval: { ...part.approval, approved: true } });
      const run = await answer([question, asking]);
      const page = await messageOf(await new Reading(run.id, "r").ended, asking);
      expect([page.id, textOf(page), page.parts[1]]).toMatchObject([asking.id, "paid", { output: "paid" }]);
      if (given) expect([asJson(await run.result()), store.logs]).toEqual([page, []]);
      else
        expect([textOf(await run.result()), store.logs]).toEqual([
          "paid",
          [expect.stringContaining("originalMessages")],
        ]);
    },
  );

  test("a refund that is in doubt ends the reply, with nothing of it on the page, until a resume accepts it", async () => {
    const plain = calling("refund");
    const execute = () => step({ name: "refund", atMostOnce: true }, () => gated("refund"));
    const tools = { refund: tool({ inputSchema, execute }) };
    const run = await startRun(() =>
      writeReply("r", () => streamText({ model: durableModel(plain), tools, onError() {}, ...LOOP })),
    );
    await gates.reached("refund");
    await eventually(async () => expect((await runs.get(run.id))!.entries).toBe(5));
    await store.relaunch(STRICT);
    gates.open("refund");
    await expect(run.result()).rejects.toMatchObject({ code: "IN_DOUBT" });
    const chunks = await new Reading(run.id, "r").ended;
    expect(chunks.slice(-2)).toMatchObject([{ type: "tool-input-available" }, { errorText: "An error occurred." }]);
    await runs.resume(run.id, { accept: true });
    const message = asJson(await run.result());
    expect([textOf(message), await messageOf(await new Reading(run.id, "r").ended)]).toEqual(["refund", message]);
  });

  test("a deploy may rename a tool that only an error's text has named", async () => {
    let name = "before";
    const model = durableModel(scripted((_, number) => (number === 1 ? [toolCall("unknown", {})] : ["Sorry."])));
    const run = await startRun(async () => {
      const { text } = await generateText({
        model,
        tools: { [name]: tool({ inputSchema, execute: async () => 1 }) },
        ...LOOP,
      });
      return [text, await receive()];
    });
    await eventually(async () => expect((await runs.get(run.id))!.entries).toBe(2));
    name = "after";
    await store.relaunch(STRICT);
    await send(run.id, "go");
    expect([await run.result(), await warningsOf(run.id)]).toEqual([["Sorry.", "go"], []]);
  });

  test("a key of any form that a 401 quotes is not stored, and a model that is not durable is told so", async () => {
    const refusal = Object.assign(httpError(401), {
      message: "Wrong key: a1b2c3d4e5f6a7b8c9d0.",
      data: { id: 12345678901234568 },
    });
    const refused = await startRun(() =>
      generateText({ model: durableModel(scripted(() => [fail(refusal)])), ...LOOP }),
    );
    await expect(refused.result()).rejects.toThrow("Wrong key: [redacted].");
    expect(JSON.stringify(await runs.export(refused.id))).not.toContain("a1b2c3");
    const { origin, requests } = await MockProvider.start();
    const model = createAnthropic({ baseURL: origin, apiKey: "made-up-key" })("claude-sonnet-4-5");
    expect(await stallOf((await startRun(() => generateText({ model, ...LOOP }))).id)).toContain("durableModel()");
    expect(requests).toEqual([]);
  });

  test("structured output streams to a page, and generateObject and streamObject work", async () => {
    const schema = z.object({ city: z.string() });
    const model = durableModel(scripted(() => ['{"ci', 'ty":', () => setTimeout(60), '"Oslo"', "}"]));
    const run = await startRun(async () => {
      const message = await writeReply("r", () => streamText({ model, output: Output.object({ schema }), ...LOOP }));
      const parts = [];
      for await (const part of streamObject({ model, schema, prompt: "Where?" }).partialObjectStream) parts.push(part);
      return [
        JSON.parse(textOf(message)),
        parts.at(-1),
        (await generateObject({ model, schema, prompt: "Where?" })).object,
      ];
    });
    expect(deltasOf(await new Reading(run.id, "r").ended)).toBe('{"city":"Oslo"}');
    expect([await run.result(), store.logs]).toEqual([Array(3).fill({ city: "Oslo" }), []]);
  });

  test("a middleware inside durableModel applies before anything is shown", async () => {
    const plain = scripted(() => ["<think>SECRET</think>", "Hello", () => gated("end")]);
    const middleware = extractReasoningMiddleware({ tagName: "think" });
    const model = durableModel(wrapLanguageModel({ model: plain, middleware }));
    const run = await startRun(() => writeReply("r", () => streamText({ model, ...LOOP }), { sendReasoning: false }));
    const reading = new Reading(run.id, "r");
    await reading.shows("Hello");
    gates.open("end");
    expect([deltasOf(await reading.ended), store.logs]).toEqual(["Hello", []]);
    expect(JSON.stringify(reading.chunks)).not.toContain("SECRET");
  });

  test("a file that a tool gives by URL is fetched in the model's step", async () => {
    const plain = scripted((_, number) => (number === 1 ? [toolCall("photo", {})] : ["Nice."]));
    const toModelOutput = () => ({
      type: "content" as const,
      value: [{ type: "image-url" as const, url: "http://127.0.0.1/p" }],
    });
    const tools = { photo: tool({ inputSchema, execute: async () => "taken", toModelOutput }) };
    const steps: string[] = [];
    const download = async (files: unknown[]) => (
      steps.push(currentStep().id),
      files.map(() => ({ data: new Uint8Array([1, 2]), mediaType: "image/png" }))
    );
    expect(await inRun(async () => streamText({ model: durableModel(plain, { download }), tools, ...LOOP }).text)).toBe(
      "Nice.",
    );
    expect([steps, resultsIn(plain.calls[1])]).toMatchObject([
      ["model#2"],
      [[{ type: CAN_RESET ? "file-data" : "image-data", data: "AQI=", mediaType: "image/png" }]],
    ]);
  });

  test("without `download`, the SDK's own checks of a URL hold", async () => {
    const plain = scripted(() => ["Never."]);
    const { origin, requests } = await MockProvider.start();
    const content = [{ type: "file" as const, mediaType: "image/png", data: new URL(`${origin}/stock`) }];
    const run = await startRun(() =>
      generateText({ model: durableModel(plain), messages: [{ role: "user", content }] }),
    );
    await expect(run.result()).rejects.toSatisfy(DownloadError.isInstance);
    expect([plain.calls, requests, await runs.steps(run.id)]).toMatchObject([[], [], [{ id: "model#1", attempts: 1 }]]);
  });

  test.each([
    [{ "Retry-After": "7200" }],
    [{ "retry-after-ms": "7200000", "retry-after": "1" }],
    [{ "retry-after": new Date(Date.now() + 7_200_000).toUTCString() }],
  ])("a call that is told to wait by %o does so out of memory", async (headers) => {
    await store.relaunch({ ...STRICT, suspendAfter: 0 });
    const model = durableModel(scripted(() => [fail(httpError(429, headers))]));
    const { id } = await startRun(() => generateText({ model, ...LOOP }));
    await untilStatus(id, "suspended");
    expect(Math.round(((await runs.get(id))!.dueAt!.getTime() - Date.now()) / 3_600_000)).toBe(2);
  });

  test("a real timer of the SDK's that fires stalls the run, and is named", async () => {
    const slow = durableModel(scripted(() => [() => gated("never")]));
    const quick = durableModel(scripted(() => ["Two words"]));
    const timedOut = await startRun(async () => streamText({ model: slow, timeout: { stepMs: 20 }, ...LOOP }).text);
    const smoothed = await startRun(
      async () => streamText({ model: quick, experimental_transform: smoothStream(), ...LOOP }).text,
    );
    expect(await stallOf(smoothed.id)).toMatch(/a timer in the package ai/);
    // SDK 6 hears of that abort only from the model's call.
    if (CAN_RESET) expect(await stallOf(timedOut.id)).toMatch(/a timer in the package ai/);
    else await expect(timedOut.result()).rejects.toMatchObject({ name: "TimeoutError" });
  });
});
