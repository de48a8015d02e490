import {
  APICallError,
  dynamicTool,
  generateText,
  stepCountIs,
  streamText,
  type TextStreamPart,
  tool,
  type ToolSet,
} from "ai";
import { CancelledError, continueAsNew, queues, receive, runs, send, shutdown, step, writeStream } from "perdure";
import { durableModel, readReply, writeReply } from "perdure/ai";
import { expect, test } from "vitest";
import { z } from "zod";
import { STRICT, warningsOf } from "../../features/ordinary-code/expect-caught.js";
import { gated, gates } from "../../support/step-gates.js";
import { eventually, untilStatus } from "../../support/stores.js";
import { asJson, CAN_RESET, deltasOf, messageOf, pageOf, Reading, RECONNECT, textOf } from "./chat-client.js";
import { inRun, onStores, startRun } from "./runs.js";
import { fail, httpError, type Line, scripted, toolCall } from "./scripted-model.js";

const wait = (name: string) => () => gated(name);
const broken = fail(new TypeError("terminated"));
const inputSchema = z.object({});
const QUIET = { prompt: "Hello", stopWhen: stepCountIs(5), onError() {} };

/** A run that writes one reply, of a model that gives these answers in turn. */
function replying(answers: Line[][], options: Parameters<typeof writeReply>[2] = {}, tools: ToolSet = {}) {
  const model = durableModel(
    scripted((_, number) => answers[number - 1]),
    { retryDelay: 1, retries: 1 },
  );
  return startRun(() => writeReply("r", () => streamText({ model, tools, ...QUIET }), options));
}

const reasoning = (text: string): Line[] => [
  { type: "reasoning-start", id: "0" },
  { type: "reasoning-delta", id: "0", delta: text },
  { type: "reasoning-delta", id: "0", delta: "", providerMetadata: { scripted: { signature: "s" } } },
  { type: "reasoning-end", id: "0" },
];

onStores("a reply", (store) => {
  test("is read as it comes, from any offset, and makes the message that the SDK alone makes", async () => {
    const tools = {
      look: tool({ inputSchema, execute: () => step("look", () => 12) }),
      remote: dynamicTool({ inputSchema, execute: async () => "ok" }),
    };
    const answers: Line[][] = [
      [
        ...reasoning("Hmm."),
        "Let me ",
        { type: "source", sourceType: "url", id: "s1", url: "http://127.0.0.1/source" },
        { type: "file", mediaType: "image/png", data: new Uint8Array([1, 2]) },
        { type: "tool-input-start", id: "look", toolName: "look" },
        { type: "tool-input-delta", id: "look", delta: "{}" },
        { type: "tool-input-end", id: "look" },
        toolCall("look", {}),
        toolCall("remote", {}),
        "look.",
        wait("first"),
      ],
      ["There ", "are ", wait("second"), "twelve."],
    ];
    const options = { sendSources: true, generateMessageId: () => "m1", messageMetadata: () => ({ by: "me" }) };
    const run = await replying(answers, options, tools);
    const live = new Reading(run.id, "r");
    await live.shows("look.");
    gates.open("first");
    await live.shows("There are ");
    const [seen, rest] = [[...live.chunks], new Reading(run.id, "r", live.chunks.length)];
    gates.open("second");
    const chunks = await live.ended;
    expect(deltasOf(chunks)).toBe("Let me look.There are twelve.");
    expect([...seen, ...(await rest.ended)]).toEqual(chunks);
    for (let from = 0; from <= chunks.length; from += 5)
      expect(await new Reading(run.id, "r", from).ended).toEqual(chunks.slice(from));

    const alone = [];
    const model = scripted((_, number) => answers[number - 1]);
    for await (const chunk of streamText({ model, tools, ...QUIET }).toUIMessageStream(options)) alone.push(chunk);
    expect(await messageOf(chunks)).toEqual(await messageOf(alone));
    expect(asJson(await run.result())).toEqual(await messageOf(alone));
    expect([await warningsOf(run.id), store.logs]).toEqual([[], []]);
  });

  test.each(["fails", "is cut off by a restart"])("shows nothing twice when an attempt %s", async (how) => {
    const first = ["A false ", wait("break"), broken];
    const run = await replying([first, ["The true ", wait("end"), "answer."]]);
    const early = new Reading(run.id, "r");
    await early.shows("A false ");
    const seen = [...early.chunks];
    const resumed: Reading[] = [];
    if (how === "fails") {
      resumed.push(new Reading(run.id, "r", seen.length));
      gates.open("break");
    } else {
      await shutdown({ timeout: 0 });
      expect((await early.ended).at(-1)).toEqual(RECONNECT);
      await store.launch(STRICT);
    }
    await eventually(async () =>
      expect(JSON.stringify(await store.query("select payload from perdure.chunks"))).toContain("The true "),
    );
    const late = new Reading(run.id, "r");
    await late.shows("The true ");
    resumed.push(new Reading(run.id, "r", seen.length));
    gates.open("end");
    const message = asJson(await run.result());
    expect(textOf(message)).toBe("The true answer.");
    for (const reading of [early, late]) expect(await pageOf(reading, run.id, "r")).toEqual(message);
    for (const reading of resumed) {
      if (CAN_RESET) expect(await messageOf([...seen, ...(await reading.ended)])).toEqual(message);
      else expect(await reading.ended).toEqual([RECONNECT]);
    }
    if (!CAN_RESET) expect(deltasOf(late.chunks)).toBe("The true answer.");
  });

  test("ends with a masked error when the model fails, and goes on when the run is resumed", async () => {
    const run = await replying([["Half ", wait("break"), fail(httpError(400))], ["Whole."]]);
    const live = new Reading(run.id, "r");
    await live.shows("Half ");
    gates.open("break");
    await expect(run.result()).rejects.toSatisfy(APICallError.isInstance);
    expect((await live.ended).at(-1)).toEqual({ type: "error", errorText: "An error occurred." });
    expect(await new Reading(run.id, "r").ended).toEqual(live.chunks);
    await runs.resume(run.id);
    const message = asJson(await run.result());
    const chunks = await new Reading(run.id, "r").ended;
    expect([textOf(message), await messageOf(chunks), chunks.at(-1)!.type]).toEqual(["Whole.", message, "finish"]);
  });

  test("whose error the workflow catches ends for its readers, while the conversation goes on through continueAsNew", async () => {
    const model = durableModel(scripted((_, number) => (number === 1 ? [fail(httpError(400))] : ["Second."])));
    const run = await startRun(async (index: number, turn: number = 1) => {
      const onError = (error: unknown) => `Sorry: ${(error as Error).message}`;
      await writeReply(`r${turn}`, () => streamText({ model, ...QUIET }), { onError }).catch(() => {});
      return turn === 1 ? continueAsNew(index, 2) : receive();
    });
    expect((await new Reading(run.id, "r1").ended).at(-1)).toEqual({ type: "error", errorText: "Sorry: HTTP 400" });
    expect(deltasOf(await new Reading(run.id, "r2").ended)).toBe("Second.");
  });

  test.each(["cancel", "force", "signal"])("that is stopped in mid-sentence by %s ends with an abort", async (how) => {
    const model = durableModel(scripted(() => ["Once upon ", wait("never"), "a time"]));
    const run = await startRun(() => {
      const controller = new AbortController();
      receive("stop").then(
        () => controller.abort(),
        () => {},
      );
      return writeReply("r", () => streamText({ model, abortSignal: controller.signal, ...QUIET }));
    });
    const live = new Reading(run.id, "r");
    await live.shows("Once upon ");
    await (how === "signal" ? send(run.id, 1, { topic: "stop" }) : run.cancel({ force: how === "force" }));
    expect((await live.ended).at(-1)).toMatchObject({ type: "abort" });
    if (how === "signal") await run.result();
    else await expect(run.result()).rejects.toThrow(CancelledError);
    expect([deltasOf(live.chunks), await warningsOf(run.id)]).toEqual(["Once upon ", []]);
  });

  test("shows only its own model's words: not another reply's, a tool's or a call's beside it, nor hidden reasoning", async () => {
    const says = (...lines: Line[]) => durableModel(scripted(() => lines));
    const [inner, beside] = [says("SECRET", wait("inner")), says("SECRET", wait("beside"))];
    const research = tool({
      inputSchema,
      execute: async () => (await streamText({ model: inner, ...QUIET }).text).length,
    });
    const asker = scripted((_, number) =>
      number === 1 ? [...reasoning("SECRET"), "One ", wait("one"), toolCall("research", {})] : ["done."],
    );
    const [first, second] = [durableModel(asker), says("Two ", wait("two"), "done.")];
    const run = await startRun(() =>
      Promise.all([
        writeReply("a", () => streamText({ model: first, tools: { research }, ...QUIET }), { sendReasoning: false }),
        writeReply("b", () => streamText({ model: second, ...QUIET })),
        streamText({ model: beside, ...QUIET }).text,
      ]),
    );
    const [a, b] = [new Reading(run.id, "a"), new Reading(run.id, "b")];
    await Promise.all([a.shows("One "), b.shows("Two ")]);
    gates.open("one", "two", "inner", "beside");
    await run.result();
    expect([deltasOf(await a.ended), deltasOf(await b.ended)]).toEqual(["One done.", "Two done."]);
    expect(JSON.stringify(await store.query("select payload from perdure.chunks"))).not.toContain("SECRET");
  });

  test.each([true, false])("with a transform and live: %s ends as the transform has it", async (live) => {
    const model = durableModel(scripted(() => ["card 4242", wait("end")]));
    const transform = () =>
      new TransformStream<TextStreamPart<ToolSet>>({
        transform: (part, out) =>
          out.enqueue(part.type === "text-delta" ? { ...part, text: part.text.replace(/\d/g, "*") } : part),
      });
    const run = await startRun(() =>
      writeReply(
        "r",
        (writer) => {
          writer.write({ type: "data-note", data: "kept" });
          return streamText({ model, experimental_transform: transform, ...QUIET });
        },
        { live },
      ),
    );
    const reading = new Reading(run.id, "r");
    await (live ? reading.shows("4242") : gates.reached("end"));
    gates.open("end");
    const message = asJson(await run.result());
    expect(await pageOf(reading, run.id, "r")).toEqual(message);
    expect(message.parts).toMatchObject([{ data: "kept" }, { type: "step-start" }, { text: "card ****" }]);
    expect(deltasOf(reading.chunks).includes("4242")).toBe(live);
    expect(store.logs).toEqual(live ? [expect.stringContaining("live: false")] : []);
  });

  test("waits for a slot in its model's queue, out of memory, and then streams", async () => {
    await store.relaunch({ ...STRICT, suspendAfter: 0 });
    await queues.define("model", { partitionConcurrency: 1 });
    const plain = scripted(({ prompt }) => [`${prompt[0].content[0].text} `, wait("answer"), "done."]);
    const ask = (tenant: string, prompt: string) =>
      startRun(() => {
        const model = durableModel(plain, { queue: "model", partition: tenant });
        return writeReply("r", () => streamText({ model, prompt }));
      });
    const first = await ask("ann", "One");
    await gates.reached("answer");
    const [second, other] = [await ask("ann", "Two"), await ask("bob", "Three")];
    const waiting = new Reading(second.id, "r");
    await Promise.all([untilStatus(second.id, "suspended"), gates.reached("answer", 2)]);
    expect(plain.calls).toHaveLength(2);
    gates.open("answer");
    const texts = await Promise.all([first, second, other].map(async (run) => textOf(await run.result())));
    expect(texts).toEqual(["One done.", "Two done.", "Three done."]);
    expect([deltasOf(await waiting.ended), plain.calls.length, await warningsOf(second.id)]).toEqual([
      "Two done.",
      3,
      [],
    ]);
  });

  test("refuses what it can't do, and says what to do", async () => {
    const plain = scripted(() => ["Hi"]);
    const model = durableModel(plain);
    const hello = () => streamText({ model, ...QUIET });
    await expect(writeReply("r", hello)).rejects.toMatchObject({ code: "WRONG_CONTEXT" });
    await expect(readReply("nobody", "r")).rejects.toMatchObject({ code: "NOT_FOUND" });
    await expect(readReply("nobody", "r", { from: -1 })).rejects.toThrow(/from in the options of readReply/);
    await expect(inRun(() => readReply("nobody", "r"))).rejects.toMatchObject({ code: "WRONG_CONTEXT" });
    await expect(inRun(() => writeReply("r", {} as never))).rejects.toThrow(/a function, as in \(\) => streamText/);
    await expect(inRun(() => writeReply("r", hello, { onFinish() {} } as never))).rejects.toThrow(
      /Unknown option "onFinish"/,
    );
    await expect(inRun(() => writeReply("r", () => generateText({ model, prompt: "Hi" }) as never))).rejects.toThrow(
      /result of streamText/,
    );
    plain.calls.length = 0;
    await expect(inRun(() => writeReply("r", hello).then(() => writeReply("r", hello)))).rejects.toThrow(
      /"r" is closed/,
    );
    expect(plain.calls).toHaveLength(1);
    const other = await startRun(() => writeStream("r", "text"));
    await other.result();
    await expect(readReply(other.id, "r")).rejects.toThrow(/writeReply\(\) did not write/);
    expect(await new Reading(other.id, "unwritten").ended).toEqual([
      { type: "error", errorText: "An error occurred." },
    ]);
  });
});
