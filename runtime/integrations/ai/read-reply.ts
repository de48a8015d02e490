import { asSchema, type UIMessageChunk, uiMessageChunkSchema } from "ai";
import { checkInteger, checkOptions, checkReference } from "../../base/argument-checks.js";
import { getRun, PerdureError, readStream, type StreamChunk } from "../../index.js";
import { isInWorkflow } from "./current-reply.js";
import { PreviewMerger, RESET } from "./preview-merger.js";
import { MASKED } from "./write-reply.js";

/** Where `readReply` begins. */
export interface ReadReplyOptions {
  /** How many chunks the client has from an earlier read. Default: 0, which is what `useChat` expects. */
  from?: number;
}

/** Pages look for its first word. */
const RECONNECT: UIMessageChunk = { type: "error", errorText: "Reconnect to get the whole reply." };

let knowsReset: Promise<boolean> | undefined;

/**
 * The UI message stream of a reply, from any process: what `writeReply` has written under `key`, and then each new
 * chunk, until the reply ends. Give it to the SDK's `createUIMessageStreamResponse`.
 */
export async function readReply(
  runId: string,
  key: string,
  options?: ReadReplyOptions,
): Promise<ReadableStream<UIMessageChunk>> {
  checkReference(runId, "The id given to readReply()");
  checkReference(key, "The key given to readReply()");
  checkOptions(options, ["from"], "the options of readReply()");
  const from = checkInteger(options?.from ?? 0, "from in the options of readReply()", 0);
  if (isInWorkflow())
    throw new PerdureError(
      "WRONG_CONTEXT",
      "readReply() was called in a workflow. Call it where a request is answered.",
    );

  const reader = new ReplyReader(runId, key, await (knowsReset ??= isChunk(RESET)));
  await reader.catchUp();
  const gone = new AbortController();
  const chunks = reader.read(from, gone.signal);
  return new ReadableStream({
    async pull(controller) {
      const { done, value } = await chunks.next();
      if (gone.signal.aborted) return;
      if (done) controller.close();
      else controller.enqueue(value);
    },
    cancel: () => gone.abort(),
  });
}

async function isChunk(value: unknown): Promise<boolean> {
  return (await asSchema(uiMessageChunkSchema).validate?.(value))?.success === true;
}

class ReplyReader {
  private readonly merger = new PreviewMerger();
  /** The offset of the next stored chunk. */
  private offset = 0;
  /** What there was when the read began. */
  private readonly past: UIMessageChunk[] = [];
  /** Up to here, `past` is what every earlier read gave. */
  private settled = Infinity;

  /** Without `canReset` a page can't take text back, so it has to start over, with a read that leaves that text out. */
  constructor(
    private readonly runId: string,
    private readonly key: string,
    private readonly canReset: boolean,
  ) {}

  async catchUp(): Promise<void> {
    const { past } = this;
    for await (const stored of readStream<unknown>(this.runId, this.key, { details: true, follow: false })) {
      for (const chunk of this.merge(stored)) {
        // The reply goes on after its end if the run was resumed, and begins anew if the workflow tried it again.
        if (isEnd(past.at(-1))) this.cut(past.length - 1);
        if (chunk.type === "start" && past.length > 0) this.cut(0);
        if (chunk !== RESET || this.canReset) past.push(chunk);
        else this.cut(past.findLastIndex(({ type }) => type === "start-step") + 1);
      }
    }
  }

  async *read(from: number, signal: AbortSignal): AsyncGenerator<UIMessageChunk, void> {
    if (from > this.settled) return yield RECONNECT;
    yield* this.past.slice(from);
    if (isEnd(this.past.at(-1))) return;
    let [count, finished] = [this.past.length, this.past.some(({ type }) => type === "finish")];
    this.past.length = 0;
    try {
      for await (const stored of readStream(this.runId, this.key, { details: true, from: this.offset, signal })) {
        for (const chunk of this.merge(stored)) {
          if (chunk === RESET && !this.canReset) return yield RECONNECT;
          if (count++ >= from) yield chunk;
          if (isEnd(chunk)) return;
          finished ||= chunk.type === "finish";
        }
      }
      if (finished) return;
      // The run has ended, and its code had no say.
      const status = await getRun(this.runId).status();
      yield status === "cancelled" ? { type: "abort" } : { type: "error", errorText: MASKED };
    } catch (error) {
      // As when this process shuts down, or loses its store. A clean end would pass for the end of the reply.
      const lasting = error instanceof PerdureError && ["NOT_FOUND", "INVALID_ARGUMENT"].includes(error.code);
      yield lasting ? { type: "error", errorText: MASKED } : RECONNECT;
    }
  }

  private merge(stored: StreamChunk): UIMessageChunk[] {
    this.offset = stored.offset + 1;
    if (Array.isArray(stored.value)) return this.merger.add(stored as StreamChunk<UIMessageChunk[]>);
    throw new PerdureError(
      "INVALID_ARGUMENT",
      `The stream "${this.key}" has a chunk that writeReply() did not write. Give writeStream() another key, and add data parts through the writer.`,
    );
  }

  private cut(length: number): void {
    this.past.length = length;
    this.settled = Math.min(this.settled, length);
  }
}

function isEnd(chunk: UIMessageChunk | undefined): boolean {
  return chunk?.type === "error" || chunk?.type === "abort";
}
