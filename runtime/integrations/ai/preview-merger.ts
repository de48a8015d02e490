import type { UIMessageChunk } from "ai";
import type { StreamChunk } from "../../index.js";
import { partOf, textOf, withText } from "./preview.js";

/** Takes back all that has come since the last `start-step`. AI SDK 6 does not have it. */
export const RESET = { type: "reset-step" } as unknown as UIMessageChunk;

/** Chunks that begin a part of the message, or add to its text. Any other changes a part in place, or none. */
const SHAPING = /^(text-|reasoning-|source-|file$|custom$|tool-input-(start|delta)$)/;

/**
 * Makes one UI message stream of a reply's stream, which has each model call twice: as its step's preview, and then as
 * the workflow wrote it. What the preview has shown already is left out:
 *
 *     stored   preview "Hel"   preview "lo w"   workflow: start-step, "Hello world", finish-step
 *     given    start-step, "Hel"   "lo w"       "orld", finish-step
 *
 * A preview is taken back when another attempt begins, and when the workflow's chunks turn out to say something else.
 * What it gives depends on the stored chunks alone, so a client can count them to say where it left off.
 */
export class PreviewMerger {
  /** The attempt whose preview is shown. */
  private attemptId: string | undefined;
  /** A preview has begun the SDK's step, and the workflow has not ended it yet. */
  private open = false;
  /** What has been shown, and the workflow has not written yet. */
  private shown: UIMessageChunk[] = [];
  /** What the workflow has written since the preview began, to give again after a reset. */
  private written: UIMessageChunk[] = [];
  /** The SDK gives a part a new id if an earlier step had the same. The page knows it by the preview's. */
  private readonly ids = new Map<string, string>();
  private readonly toolCalls = new Set<string>();

  add({ value, attemptId }: StreamChunk<UIMessageChunk[]>): UIMessageChunk[] {
    return attemptId === undefined ? value.flatMap((chunk) => this.confirm(chunk)) : this.preview(value, attemptId);
  }

  private preview(chunks: UIMessageChunk[], attemptId: string): UIMessageChunk[] {
    const before = !this.open ? this.begin() : attemptId === this.attemptId ? [] : this.reset();
    this.attemptId = attemptId;
    for (const chunk of chunks) {
      if (textOf(chunk) !== "") this.shown.push(chunk);
      if (chunk.type === "tool-input-start") this.toolCalls.add(chunk.toolCallId);
    }
    return [...before, ...chunks];
  }

  private begin(): UIMessageChunk[] {
    this.open = true;
    this.written = [];
    this.forget();
    return [{ type: "start-step" }];
  }

  private reset(): UIMessageChunk[] {
    this.forget();
    return [RESET, ...this.written];
  }

  private forget(): void {
    this.shown = [];
    this.ids.clear();
    this.toolCalls.clear();
  }

  private confirm(chunk: UIMessageChunk): UIMessageChunk[] {
    if (chunk.type === "start") this.open = false;
    if (!this.open || chunk.type === "error" || chunk.type === "abort") return [chunk];
    if (chunk.type === "start-step") return [];
    if (chunk.type === "finish-step" || chunk.type === "finish") {
      this.open = false;
      return [...(this.shown.length > 0 ? this.reset() : []), chunk];
    }
    if (!("transient" in chunk && chunk.transient)) this.written.push(chunk);
    return this.unshown(chunk) ?? this.reset();
  }

  /** What there is to add for this chunk of the workflow's. Undefined if the preview has shown something else. */
  private unshown(chunk: UIMessageChunk): UIMessageChunk[] | undefined {
    if (chunk.type === "tool-input-available" || chunk.type === "tool-input-error") return this.toolInput(chunk);
    if (!SHAPING.test(chunk.type)) return [chunk];
    const [next] = this.shown;
    const kind = chunk.type.split("-")[0];
    if (next?.type === chunk.type && "id" in chunk && chunk.type.endsWith("-start"))
      this.ids.set(`${kind} ${chunk.id}`, partOf(next)!);
    const known =
      "id" in chunk ? ({ ...chunk, id: this.ids.get(`${kind} ${chunk.id}`) ?? chunk.id } as UIMessageChunk) : chunk;
    if (textOf(known) !== undefined) return this.restOf(known);
    if (!next) return [known];
    if (!isAlike(next, known)) return undefined;
    this.shown.shift();
    return [];
  }

  /** The two may have cut the text in different places. */
  private restOf(delta: UIMessageChunk): UIMessageChunk[] | undefined {
    let rest = textOf(delta)!;
    for (let next; rest && (next = this.shown[0]);) {
      if (next.type !== delta.type || partOf(next) !== partOf(delta)) return undefined;
      const text = textOf(next)!;
      const length = Math.min(text.length, rest.length);
      if (text.slice(0, length) !== rest.slice(0, length)) return undefined;
      if (length === text.length) this.shown.shift();
      else this.shown[0] = withText(next, text.slice(length));
      rest = rest.slice(length);
    }
    // Metadata, such as the signature of a model's reasoning, has been shown if something after it has.
    const hasNews = rest !== "" || ("providerMetadata" in delta && delta.providerMetadata && this.shown.length === 0);
    return hasNews ? [withText(delta, rest)] : [];
  }

  /** For a provider that does not stream a tool's input, only the preview has a chunk that begins the part. */
  private toolInput(chunk: UIMessageChunk & { toolCallId: string }): UIMessageChunk[] | undefined {
    const [next] = this.shown;
    if (next?.type === "tool-input-start" && next.toolCallId === chunk.toolCallId) {
      if (chunk.type === "tool-input-available" && !isAlike(next, { ...chunk, type: next.type } as UIMessageChunk))
        return undefined;
      this.shown.shift();
    }
    return !next || this.toolCalls.has(chunk.toolCallId) ? [chunk] : undefined;
  }
}

function isAlike(shown: UIMessageChunk, written: UIMessageChunk): boolean {
  const essence = (chunk: UIMessageChunk): string => {
    const { type, toolName, dynamic, url, sourceId, kind, citations } = chunk as Record<string, unknown>;
    return JSON.stringify([type, partOf(chunk), toolName, dynamic === true, url, sourceId, kind, citations]);
  };
  return essence(shown) === essence(written);
}
