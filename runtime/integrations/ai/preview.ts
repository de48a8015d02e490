// The workflow gets a model's answer only when it is whole. Meanwhile the step writes a preview to the reply's stream:
// the chunks that the SDK is going to make of the answer so far. `PreviewMerger` squares it with those that it does make.
import type { UIMessageChunk } from "ai";
import { writeStream } from "../../index.js";
import type { Part } from "./model-interface.js";

export interface PreviewSettings {
  /** The reply's stream. */
  key: string;
  sendReasoning: boolean;
  sendSources: boolean;
  /** Undefined for a tool that the call does not list. */
  isDynamic(toolName: string): boolean | undefined;
}

/** The least time between two writes, each of which is a commit. */
const PAUSE = 40;

export class Preview {
  private unwritten: UIMessageChunk[] = [];
  private readonly toolCalls = new Set<string>();
  private busy = false;
  private ended = false;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly settings: PreviewSettings,
    private readonly signal: AbortSignal,
  ) {}

  add(part: Part): void {
    for (const chunk of this.chunksOf(part)) {
      const last = this.unwritten.at(-1);
      if (last && continues(last, chunk))
        this.unwritten[this.unwritten.length - 1] = withText(last, textOf(last)! + textOf(chunk)!);
      else this.unwritten.push(chunk);
    }
    if (!this.busy) this.write();
  }

  /** What is not written by now comes from the workflow, or belongs to an attempt that has failed. */
  end(): void {
    this.ended = true;
    clearTimeout(this.timer);
  }

  private write(): void {
    this.busy = this.unwritten.length > 0 && !this.ended && !this.signal.aborted;
    if (!this.busy) return;
    writeStream(this.settings.key, this.unwritten.splice(0)).then(
      () => this.ended || (this.timer = setTimeout(() => this.write(), PAUSE)),
      // Such as for a file that is too large. The answer does not depend on its preview, which must only have no gap.
      () => this.end(),
    );
  }

  private chunksOf(part: Part): UIMessageChunk[] {
    const { type, id = "", delta = "", providerMetadata } = part;
    const metadata = providerMetadata && { providerMetadata };
    if (type.startsWith("reasoning") && !this.settings.sendReasoning) return [];
    switch (type) {
      case "text-start":
      case "text-end":
      case "reasoning-start":
      case "reasoning-end":
        return [{ type, id, ...metadata }];
      case "text-delta":
      case "reasoning-delta":
        return delta || metadata ? [{ type, id, delta, ...metadata }] : [];
      case "tool-input-start":
        return this.toolStart(id, part);
      case "tool-input-delta":
        return delta ? [{ type, toolCallId: id, inputTextDelta: delta }] : [];
      // Its input is not shown as available yet: a page may act on that, and the attempt may still fail.
      case "tool-call":
        return this.toolStart(part.toolCallId!, part);
      case "source":
        return this.settings.sendSources ? [sourceChunk(part)] : [];
      case "file":
      case "reasoning-file":
        return [{ type, mediaType: part.mediaType, url: dataUrlOf(part), ...metadata } as UIMessageChunk];
      case "custom":
        return [{ type, kind: part.kind, ...metadata } as unknown as UIMessageChunk];
      default:
        return [];
    }
  }

  private toolStart(toolCallId: string, { toolName = "", ...part }: Part): UIMessageChunk[] {
    if (this.toolCalls.has(toolCallId)) return [];
    this.toolCalls.add(toolCallId);
    const { providerExecuted, inputEncoding, providerMetadata } = part;
    const dynamic = (this.settings.isDynamic(toolName) ?? part.dynamic) || undefined;
    const fields = Object.entries({ dynamic, providerExecuted, inputEncoding, providerMetadata });
    const given = Object.fromEntries(fields.filter(([, value]) => value != null));
    return [{ type: "tool-input-start", toolCallId, toolName, ...given }];
  }
}

/** The text of a delta. */
export function textOf(chunk: UIMessageChunk): string | undefined {
  return "inputTextDelta" in chunk ? chunk.inputTextDelta : "delta" in chunk ? chunk.delta : undefined;
}

export function withText(chunk: UIMessageChunk, text: string): UIMessageChunk {
  return { ...chunk, ["inputTextDelta" in chunk ? "inputTextDelta" : "delta"]: text };
}

/** The part of the message that a chunk is about. */
export function partOf(chunk: UIMessageChunk): string | undefined {
  return "toolCallId" in chunk ? chunk.toolCallId : "id" in chunk ? chunk.id : undefined;
}

function continues(last: UIMessageChunk, next: UIMessageChunk): boolean {
  return (
    textOf(next) !== undefined &&
    !("providerMetadata" in next) &&
    last.type === next.type &&
    partOf(last) === partOf(next)
  );
}

function sourceChunk({ sourceType, id, url, title, mediaType, filename, providerMetadata }: Part): UIMessageChunk {
  const place = sourceType === "url" ? { url } : { mediaType, filename };
  return { type: `source-${String(sourceType)}`, sourceId: id, title, ...place, providerMetadata } as UIMessageChunk;
}

function dataUrlOf({ mediaType, data }: Part): string {
  const content = ((data as { data?: unknown }).data ?? data) as string | Uint8Array;
  return `data:${mediaType};base64,${typeof content === "string" ? content : Buffer.from(content).toString("base64")}`;
}
