import {
  createUIMessageStream,
  generateId,
  type InferUIMessageChunk,
  type ToolSet,
  type UIMessage,
  type UIMessageChunk,
  type UIMessageStreamOptions,
  type UIMessageStreamWriter,
} from "ai";
import { checkBoolean, checkFunction, checkOptions, checkReference, invalid } from "../../base/argument-checks.js";
import { CancelledError, PerdureError } from "../../index.js";
import { inReply, isInWorkflow } from "./current-reply.js";
import { ReplyWriter } from "./reply-writer.js";
import { endingError } from "./tool-errors.js";

/** The options of the SDK's `toUIMessageStream`, and one more. */
export interface WriteReplyOptions<Message extends UIMessage = UIMessage> extends Omit<
  UIMessageStreamOptions<Message>,
  "sendStart" | "sendFinish" | "onFinish" | "onEnd" | "onStepFinish" | "onStepEnd"
> {
  /** Whether readers get a model's answer as it comes, before any transform. If not, they get it when it is whole. Default: true. */
  live?: boolean;
}

/** What `streamText` and an agent's `stream` give. */
interface Streaming {
  toUIMessageStream(options: never): ReadableStream<unknown>;
}

const FUNCTIONS = ["generateMessageId", "messageMetadata", "onError"] as const;
const FLAGS = ["live", "sendReasoning", "sendSources", "redactToolErrors"] as const;

export const MASKED = "An error occurred.";

/**
 * In a workflow, writes what `produce` streams to the run's stream `key`, for `readReply`, and gives the whole message.
 * If the model fails, readers get an error and it throws. `produce` may add data parts through its `writer`.
 */
export async function writeReply<Message extends UIMessage = UIMessage>(
  key: string,
  produce: (writer: Pick<UIMessageStreamWriter<Message>, "write">) => Streaming | PromiseLike<Streaming>,
  options: WriteReplyOptions<Message> = {},
): Promise<Message> {
  checkArguments(key, produce, options);
  const { live = true, originalMessages, generateMessageId = generateId, ...conversion } = options;
  const last = originalMessages?.at(-1);
  const continued = last?.role === "assistant" ? last : undefined;
  const messageId = continued?.id ?? generateMessageId();
  const reply = new ReplyWriter(key, messageId, originalMessages !== undefined);
  const chunks: UIMessageChunk[] = [];
  let failure: { error: unknown; text?: string } | undefined;
  /** A tool has failed in a way that is not for the model or the page to hear of. */
  let isOver = false;

  const write = (chunk: UIMessageChunk): void => {
    chunks.push({ ...chunk });
    reply.add(chunk);
  };
  // The one callback that sees an error as it was thrown.
  const messageMetadata: typeof conversion.messageMetadata = (event) => {
    const { part } = event;
    isOver ||= part.type === "tool-error" && part.error instanceof PerdureError && !!endingError(part.error.message);
    if (part.type === "error" || (isOver && part.type === "tool-error")) failure ??= { error: part.error };
    return conversion.messageMetadata?.(event);
  };

  try {
    const result = checkResult(await inReply(reply, () => produce({ write })));
    const { sendReasoning = true, sendSources = false } = conversion;
    if (live) reply.preview = { key, sendReasoning, sendSources, isDynamic: (name) => isDynamic(result, name) };
    const stream = result.toUIMessageStream({ ...conversion, messageMetadata } as never);
    for await (const chunk of stream as ReadableStream<UIMessageChunk>) {
      // An error is kept for the end, since a page reads nothing after it.
      if (chunk.type === "error") failure!.text ??= chunk.errorText;
      else if (isOver) continue;
      else if (chunk.type !== "start") write(chunk);
      else if (chunk.messageMetadata != null)
        write({ type: "message-metadata", messageMetadata: chunk.messageMetadata });
    }
    if (failure) throw failure.error;
    const message = await messageOf<Message>(chunks, messageId, continued);
    await reply.close();
    return message;
  } catch (error) {
    if (error instanceof CancelledError) await reply.fail({ type: "abort" });
    else await reply.fail({ type: "error", errorText: failure?.text ?? options.onError?.(error) ?? MASKED });
    throw error;
  }
}

/** As the SDK's client makes it. An output whose call is in a message that is not known has no place in it. */
async function messageOf<Message extends UIMessage>(
  chunks: UIMessageChunk[],
  id: string,
  continued?: Message,
): Promise<Message> {
  const items = [...(continued?.parts ?? []), ...chunks.filter(({ type }) => type.startsWith("tool-input"))];
  const calls = new Set(items.map((item) => "toolCallId" in item && item.toolCallId));
  let message!: Message;
  const stream = createUIMessageStream<Message>({
    execute({ writer }) {
      for (const chunk of chunks)
        if (!("toolCallId" in chunk) || calls.has(chunk.toolCallId))
          writer.write(chunk as InferUIMessageChunk<Message>);
    },
    originalMessages: continued && [continued],
    generateId: () => id,
    onFinish: ({ responseMessage }) => void (message = responseMessage),
  });
  await stream.pipeTo(new WritableStream());
  return message;
}

function checkArguments(key: unknown, produce: unknown, options: WriteReplyOptions<never> | object): void {
  const what = "the options of writeReply()";
  checkReference(key, "The key given to writeReply()");
  if (typeof produce !== "function")
    throw invalid("The second argument of writeReply()", "a function, as in () => streamText({ … })", produce);
  checkOptions(options, [...FLAGS, ...FUNCTIONS, "originalMessages"], what);
  const given = options as Record<string, unknown>;
  for (const name of FLAGS) if (given[name] !== undefined) checkBoolean(given[name], `${name} in ${what}`);
  for (const name of FUNCTIONS) if (given[name] !== undefined) checkFunction(given[name], `${name} in ${what}`);
  if (isInWorkflow()) return;
  throw new PerdureError(
    "WRONG_CONTEXT",
    'writeReply() was called in a step or outside any run. Call it in a function that has "use workflow". If it is in ' +
      "one, that file was not compiled by perdure: see docs/toolchains.md in the package.",
  );
}

function checkResult(result: unknown): Streaming {
  if (typeof (result as Partial<Streaming> | null | undefined)?.toUIMessageStream === "function")
    return result as Streaming;
  throw invalid(
    "What the function given to writeReply() returns",
    "the result of streamText() or agent.stream()",
    result,
  );
}

/** `tools` is a private field. Without it, a preview of a dynamic tool's call is only taken back and given again. */
function isDynamic(result: Streaming, name: string): boolean | undefined {
  const tool = (result as { tools?: ToolSet }).tools?.[name];
  return tool && tool.type === "dynamic";
}
