import {
  createUIMessageStream,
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
  const { live = true, originalMessages, generateMessageId, ...conversion } = options;
  const reply = new ReplyWriter(key);
  let failure: { error: unknown } | undefined;
  let errorText: string | undefined;
  let message: Message | undefined;

  const execute = async ({ writer }: { writer: UIMessageStreamWriter<Message> }): Promise<void> => {
    const write = (chunk: UIMessageChunk): void => writer.write(chunk as InferUIMessageChunk<Message>);
    // Before any data part, since a client that reconnects drops what it has at the start.
    write({ type: "start" });
    const result = checkResult(await inReply(reply, () => produce({ write })));
    const { sendReasoning = true, sendSources = false, messageMetadata } = conversion;
    if (live) reply.preview = { key, sendReasoning, sendSources, isDynamic: (name) => isDynamic(result, name) };
    // The one callback that sees an error as it was thrown, and can tell it from a tool's.
    const observe: typeof messageMetadata = (event) => {
      if (event.part.type === "error") failure ??= { error: event.part.error };
      return messageMetadata?.(event);
    };
    const stream = result.toUIMessageStream({ ...conversion, messageMetadata: observe } as never);
    for await (const chunk of stream as ReadableStream<UIMessageChunk>) {
      // An error is kept for the end, since a page reads nothing after it.
      if (chunk.type === "error") errorText ??= chunk.errorText;
      else if (chunk.type !== "start") write(chunk);
      else if (chunk.messageMetadata != null)
        write({ type: "message-metadata", messageMetadata: chunk.messageMetadata });
    }
  };
  const chunks = createUIMessageStream<Message>({
    execute: (given) => execute(given).catch((error: unknown) => void (failure ??= { error })),
    originalMessages,
    generateId: generateMessageId,
    onFinish: ({ responseMessage }) => void (message = responseMessage),
  });

  try {
    for await (const chunk of chunks) reply.add(chunk as UIMessageChunk);
    if (failure) throw failure.error;
    await reply.close();
    return message!;
  } catch (error) {
    if (error instanceof CancelledError) await reply.fail({ type: "abort" });
    else await reply.fail({ type: "error", errorText: errorText ?? options.onError?.(error) ?? MASKED });
    throw error;
  }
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
