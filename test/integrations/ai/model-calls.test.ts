import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import {
  APICallError,
  generateText,
  type LanguageModel,
  type ModelMessage,
  Output,
  RetryError,
  stepCountIs,
  streamText,
  tool,
  ToolLoopAgent,
} from "ai";
import { CancelledError, getRun, receive, runs, send, shield, sleep, step } from "perdure";
import { durableModel } from "perdure/ai";
import { describe, expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { stallOf, STRICT, warningsOf } from "../../features/ordinary-code/expect-caught.js";
import { gated, gates } from "../../support/step-gates.js";
import { eventually, untilStatus } from "../../support/stores.js";
import { type Call, fail, httpError, resultsIn, scripted, toolCall } from "./scripted-model.js";
import { CAN_RESET } from "./chat-client.js";
import { inRun, onStores, startRun } from "./runs.js";

const WAYS = ["generateText", "streamText"] as const;
type Way = (typeof WAYS)[number];
type Options = Parameters<typeof generateText>[0] & Parameters<typeof streamText>[0];

/** The text, or the error that `streamText` only reports. */
async function ask(way: Way, options: Partial<Options> & { model: LanguageModel }) {
  const all = { ...(options.messages ? {} : { prompt: "Hello" }), stopWhen: stepCountIs(5), ...options } as Options;
  if (way === "generateText") return (await generateText(all)).text;
  let text = "";
  for await (const part of streamText({ ...all, onError() {} }).fullStream) {
    if (part.type === "error") throw part.error;
    if (part.type === "abort") throw new Error(`Aborted: ${part.reason}`);
    if (part.type === "start-step") text = "";
    if (part.type === "text-delta") text += part.text;
  }
  return text;
}

async function stock({ city }: { city: string }) {
  "use step";
  return `${await gated(city)}: 12`;
}

async function price(item: string) {
  "use workflow";
  return item.length;
}

const city = z.object({ city: z.string() });
const tools = {
  stock: tool({ inputSchema: city, execute: stock }),
  price: tool({ inputSchema: city, execute: async ({ city }) => (await sleep(5), price(city)) }),
  confirm: tool({ inputSchema: city, execute: () => receive<string>("confirm") }),
};

const untilAborted = ({ abortSignal }: Call) => once(abortSignal!, "abort").then(() => abortSignal!.throwIfAborted());

onStores("durableModel", (store) => {
  const replay = () => store.relaunch({ ...STRICT, suspendAfter: 0 });

  describe.each(WAYS)("with %s", (way) => {
    test("an agent's loop runs tools side by side, in a step, a child and a wait, and a replay repeats nothing", async () => {
      const calls = ["Oslo", "Porto"].map((city) => toolCall("stock", { city }, city));
      const plain = scripted((call, number) =>
        number === 1
          ? ["Looking.", ...calls, toolCall("price", { city: "Oslo" }), toolCall("confirm", { city: "Oslo" })]
          : ["Found ", JSON.stringify(resultsIn(call).sort())],
      );
      const run = await startRun(async () => {
        const text = await ask(way, { model: durableModel(plain), tools });
        return [text, await receive("end")];
      });
      gates.open("Porto");
      await eventually(async () =>
        expect(await runs.steps(run.id)).toContainEqual(
          expect.objectContaining({ id: "stock#2", status: "completed" }),
        ),
      );
      gates.open("Oslo");
      await eventually(async () => expect((await runs.get(run.id))!.entries).toBe(5));
      await replay();
      await send(run.id, "yes", { topic: "confirm" });
      await eventually(async () => expect((await runs.get(run.id))!.entries).toBe(7));
      await replay();
      await send(run.id, "done", { topic: "end" });
      expect(await run.result()).toEqual(['Found [4,"Oslo: 12","Porto: 12","yes"]', "done"]);
      expect([plain.calls.length, gates.count("Oslo"), gates.count("Porto")]).toEqual([2, 1, 1]);
      expect([await warningsOf(run.id), store.logs]).toEqual([[], []]);
    });

    test("the step alone retries, and the error keeps its class but not the request or its credentials", async () => {
      const headers = { "retry-after": "0.01", "set-cookie": "sk-in-cookie" };
      const plain = scripted(() => {
        throw httpError(429, headers);
      });
      const model = durableModel(plain, { retries: 2, retryDelay: "1h" });
      const run = await startRun(() => ask(way, { model, headers: { authorization: "sk-in-header" } }));
      const error = await run.result().catch((error) => error);
      expect(plain.calls).toHaveLength(3);
      expect([RetryError.isInstance(error), error.message]).toEqual([
        true,
        "Failed after 3 attempts. Last error: HTTP 429",
      ]);
      expect([APICallError.isInstance(error.lastError), error.lastError instanceof APICallError]).toEqual([true, true]);
      expect(error.lastError).toMatchObject({ statusCode: 429, responseHeaders: { "retry-after": "0.01" } });
      expect(JSON.stringify(await runs.export(run.id))).not.toMatch(/sk-in|the-whole-prompt/);
    });

    test("a refusal is not tried again, unless shouldRetry says so, and a resume makes the call again", async () => {
      const plain = scripted((_, number) => {
        if (number < 4) throw httpError(400);
        return ["Hi"];
      });
      const shouldRetry = (error: unknown, attempt: number) => APICallError.isInstance(error) && attempt < 2;
      await expect(inRun(() => ask(way, { model: durableModel(plain) }))).rejects.toSatisfy(APICallError.isInstance);
      expect(plain.calls).toHaveLength(1);
      const run = await startRun(() => ask(way, { model: durableModel(plain, { shouldRetry, retryDelay: 1 }) }));
      await expect(run.result()).rejects.toMatchObject({ statusCode: 400 });
      expect(plain.calls).toHaveLength(3);
      await runs.resume(run.id);
      expect(await run.result()).toBe("Hi");
    });

    test("a cancellation aborts the provider's request", async () => {
      const plain = scripted(() => ["Once ", untilAborted]);
      const run = await startRun(() => ask(way, { model: durableModel(plain) }));
      await eventually(() => expect(plain.calls).toHaveLength(1));
      await run.cancel();
      await expect(run.result()).rejects.toThrow(CancelledError);
      expect([plain.calls.length, plain.calls[0].abortSignal!.aborted]).toEqual([1, true]);
    });

    test("a cancellation in a tool is not handed to the model, and shielded clean-up may still ask it", async () => {
      const plain = scripted((_, number) => (number === 1 ? [toolCall("confirm", { city: "Oslo" })] : ["Sorry"]));
      const model = durableModel(plain);
      const run = await startRun(() =>
        ask(way, { model, tools }).finally(() => shield(() => ask(way, { model, prompt: "Apologise" }))),
      );
      await eventually(async () => expect((await runs.get(run.id))!.entries).toBe(1));
      await run.cancel();
      await expect(run.result()).rejects.toThrow(CancelledError);
      expect(plain.calls.map(({ prompt }) => prompt.at(-1)!.content[0].text)).toEqual(["Hello", "Apologise"]);
      expect(await warningsOf(run.id)).toEqual([]);
    });

    test("a tool that swallows a cancellation does not keep the loop going", async () => {
      const plain = scripted(() => [toolCall("confirm", { city: "Oslo" })]);
      const confirm = tool({ inputSchema: city, execute: () => receive("confirm").catch(() => "No answer.") });
      const run = await startRun(() => ask(way, { model: durableModel(plain), tools: { confirm } }));
      await eventually(async () => expect((await runs.get(run.id))!.entries).toBe(1));
      await run.cancel();
      await expect(run.result()).rejects.toThrow(CancelledError);
      expect(plain.calls).toHaveLength(1);
    });

    test("a step with atMostOnce that is in doubt, or can't be kept to once, fails the call and not only the tool", async () => {
      const plain = scripted((call) =>
        resultsIn(call).at(-1) === "refund" ? ["Done."] : [toolCall("refund", { city: "Oslo" })],
      );
      const execute = () => step({ name: "refund", atMostOnce: true }, () => gated("refund"));
      const refunding = () =>
        ask(way, { model: durableModel(plain), tools: { refund: tool({ inputSchema: city, execute }) } });
      const run = await startRun(refunding);
      await gates.reached("refund");
      await replay();
      gates.open("refund");
      await expect(run.result()).rejects.toMatchObject({ code: "IN_DOUBT" });
      expect([plain.calls.length, gates.count("refund")]).toEqual([1, 1]);
      await runs.resume(run.id, { accept: true });
      expect(await run.result()).toBe("Done.");
      await expect(inRun(() => step("agent", refunding))).rejects.toMatchObject({ code: "WRONG_CONTEXT" });
    });

    test.each(["abortSignal", "timeout"])("the SDK's %s ends a call, in a replay too", async (option) => {
      const plain = scripted(() => ["Once ", untilAborted]);
      const run = await startRun(async () => {
        const controller = new AbortController();
        if (option === "abortSignal") void receive("stop").then(() => controller.abort());
        const limit = option === "timeout" ? { timeout: 200 } : { abortSignal: controller.signal };
        const outcome = await ask(way, { model: durableModel(plain), ...limit }).catch((error) => error.message);
        await step("report", () => gated(outcome.length > 0 ? "report" : "nothing"));
        return [outcome, await receive("end")];
      });
      if (option === "abortSignal") await eventually(() => expect(plain.calls).toHaveLength(1));
      await send(run.id, "now", { topic: "stop" });
      gates.open("report");
      await eventually(async () => expect((await runs.get(run.id))!.entries).toBe(3));
      const made = plain.calls.length;
      await replay();
      await send(run.id, "done", { topic: "end" });
      expect(await run.result()).toEqual([expect.stringMatching(option === "timeout" ? /timeout/ : /aborted/), "done"]);
      expect([plain.calls.length, plain.calls.every((call) => call.abortSignal!.aborted)]).toEqual([made, true]);
      expect(await warningsOf(run.id)).toEqual([]);
    });

    test("the journal grows with what is new in each turn", async () => {
      const model = durableModel(scripted(() => Array.from({ length: 5 }, () => "An answer. ")));
      const run = await startRun(async () => {
        const messages: ModelMessage[] = [];
        for (let turn = 0; turn < 9; turn++) {
          messages.push({ role: "user", content: "A long question. ".repeat(500) });
          messages.push({ role: "assistant", content: await ask(way, { model, messages }) });
        }
      });
      await run.result();
      const rows = await store.query<{ size: number }>("select length(payload) as size from perdure.entries");
      const sizes = new Set(rows.map(({ size }) => Number(size)));
      expect([rows.length, sizes.size]).toEqual([9, 1]);
      expect([...sizes][0]).toBeLessThan(600);
      expect(JSON.stringify(await runs.export(run.id))).not.toMatch(/sk-in|A long question/);
    });
  });

  test.each([
    ["breaks", fail(new TypeError("terminated"))],
    ["ends early", { type: "cut" }],
    ["reports an error", { type: "error", error: { type: "overloaded_error", message: "Overloaded" } }],
    ["takes too long", untilAborted],
  ])("a stream that %s is tried again, and the workflow sees only the second", async (how, trouble) => {
    const plain = scripted((_, number) => (number === 1 ? ["Half ", trouble] : ["The ", "whole."]));
    const model = durableModel(plain, { retryDelay: 1, timeout: how === "takes too long" ? 300 : undefined });
    expect(await inRun(async () => streamText({ model, prompt: "Hello" }).text)).toBe("The whole.");
  });

  test("structured output, an agent, and the ids and times that the SDK makes are the same in a replay", async () => {
    const model = durableModel(scripted(() => ['{"ci', 'ty":"Oslo"}']));
    const run = await startRun(async () => {
      const agent = new ToolLoopAgent({ model, output: Output.object({ schema: city }) });
      const generated = await agent.generate({ prompt: "Where?" });
      const streamed = await agent.stream({ prompt: "Where?" });
      const seen = JSON.stringify([generated.steps, await streamed.steps]);
      const first = await step("first", () => seen);
      await receive();
      return [generated.output, await streamed.output, first === seen];
    });
    await eventually(async () => expect((await runs.get(run.id))!.entries).toBe(3));
    await replay();
    await send(run.id, "go");
    expect(await run.result()).toEqual([{ city: "Oslo" }, { city: "Oslo" }, true]);
    expect(await warningsOf(run.id)).toEqual([]);
  });

  test("files go in and come out as bytes, and a URL that the provider can't fetch is fetched in the step", async () => {
    let requests = 0;
    const server = createServer(
      (_, response) => void (requests++, response.setHeader("content-type", "image/gif").end("GIF")),
    );
    await once(server.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => void server.close().closeAllConnections());
    const origin = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
    // The installed SDK's own version of the specification, which from 4 on wraps a file's data.
    const specificationVersion = CAN_RESET ? "v4" : "v3";
    const wrapped = (data: Uint8Array | URL) =>
      !CAN_RESET ? data : data instanceof URL ? { type: "url", url: data } : { type: "data", data };
    const bytes = new TextEncoder().encode("GIF");
    const made = { type: "file", mediaType: "image/png", data: wrapped(CAN_RESET ? new URL(`${origin}/made`) : bytes) };
    const plain = scripted(() => [made], { specificationVersion, supportedUrls: { "application/pdf": [/known/] } });
    const get = async (url: URL) => {
      const response = await fetch(url);
      return { data: new Uint8Array(await response.arrayBuffer()), mediaType: response.headers.get("content-type")! };
    };
    const model = durableModel(plain, {
      download: (files) => Promise.all(files.map((file) => (file.isUrlSupportedByModel ? null : get(file.url)))),
    });
    const run = await startRun(async () => {
      const content = [
        { type: "file", mediaType: "text/plain", data: new Uint8Array([1, 2]) },
        { type: "file", mediaType: "application/pdf", data: new URL(`${origin}/known.pdf`) },
        { type: "file", mediaType: "image/*", data: new URL(`${origin}/photo`) },
      ] as const;
      const { files } = await generateText({ model, messages: [{ role: "user", content: [...content] }] });
      await receive();
      return files[0].uint8Array;
    });
    await eventually(async () => expect((await runs.get(run.id))!.entries).toBe(1));
    await replay();
    await send(run.id, "go");
    expect([await run.result(), requests]).toEqual([bytes, CAN_RESET ? 2 : 1]);
    expect(plain.calls[0].prompt[0].content).toMatchObject([
      { data: wrapped(new Uint8Array([1, 2])) },
      { data: wrapped(new URL(`${origin}/known.pdf`)) },
      { data: wrapped(bytes), mediaType: "image/gif" },
    ]);
  });

  describe("a deploy", () => {
    let asked: { system: string; prompt: string }[];
    const plain = scripted(({ prompt }) => [`${prompt[0].content}: ${prompt[1].content[0].text}`]);
    const model = durableModel(plain);
    const french = { system: "French", prompt: "Hello" };
    const german = { system: "German", prompt: "Hello" };

    async function translating() {
      const texts = [];
      for (const options of asked) texts.push(await ask("generateText", { model, ...options }));
      await receive();
      return [...texts, await ask("generateText", { model, ...asked[0], prompt: "Bye" })];
    }

    async function deploy(before: typeof asked, after: typeof asked) {
      asked = before;
      const run = await startRun(translating);
      await eventually(async () => expect((await runs.get(run.id))!.entries).toBe(before.length));
      await store.relaunch({ worker: false });
      asked = after;
      await replay();
      await send(run.id, "go");
      return run.id;
    }

    test("that edits the instructions keeps the recorded answers, and applies to the next call", async () => {
      const id = await deploy([french], [{ ...french, system: "Polite French" }]);
      expect([await getRun(id).result(), await warningsOf(id)]).toEqual([["French: Hello", "Polite French: Bye"], []]);
    });

    test("that asks something else, or gives one call another's answer, stalls the run", async () => {
      expect(await stallOf(await deploy([french], [{ ...french, prompt: "Hi" }]))).toMatch(/model#1 .*`messages`/);
      expect(await stallOf(await deploy([french, german], [german, french]))).toMatch(/another's outcome/);
      expect(await stallOf(await deploy([french], [german, french]))).toMatch(/another's outcome/);
    });
  });

  test("in a step and outside any run it is the plain model", async () => {
    const model = durableModel(scripted(() => ["a", "b"]));
    const words = async () => {
      const all = [];
      for await (const word of streamText({ model, prompt: "Hello" }).textStream) all.push(word);
      return all;
    };
    const run = await startRun(() => step("words", words));
    expect([await words(), await run.result()]).toEqual([
      ["a", "b"],
      ["a", "b"],
    ]);
    await untilStatus(run.id, "completed");
    expect((await runs.steps(run.id)).map(({ id }) => id)).toEqual(["words#1"]);
  });
});

test("durableModel names what is wrong with its arguments, and takes a model's id", () => {
  const model = scripted(() => []);
  expect(() => durableModel({ doEmbed() {} } as never)).toThrow(/must be a language model.*in a step/);
  expect(() => durableModel(model, { maxRetries: 1 } as never)).toThrow(/Did you mean "retries"/);
  expect(() => durableModel(model, { retries: -1 })).toThrow(/retries in the options of durableModel\(\)/);
  expect(() => durableModel(model, { download: 1 as never })).toThrow(/download .* must be a function/);
  expect(durableModel("anthropic/claude-sonnet-4.5")).toMatchObject({ modelId: "anthropic/claude-sonnet-4.5" });
});
