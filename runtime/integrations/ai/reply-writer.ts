import type { UIMessageChunk } from "ai";
import { closeStream, log, shield, writeStream } from "../../index.js";
import type { OpenReply } from "./current-reply.js";
import type { Call, Part } from "./model-interface.js";
import type { PreviewSettings } from "./preview.js";

/**
 * Writes a reply's chunks from the workflow. Each write is an entry of the journal, and a replay must make the same
 * ones, also with another version of the SDK or other options. So a turn's chunks are one write, however many they are
 * and in whatever microtask they come. An empty write goes first: when that is done, the turn is over.
 */
export class ReplyWriter implements OpenReply {
  /** Set while the reply shows a stream, and may have previews. */
  preview: PreviewSettings | undefined;
  private unwritten: UIMessageChunk[] = [];
  private writing: Promise<void> | undefined;
  private failure: { error: unknown } | undefined;
  /** The SDK is in one of its steps, so a model's call now is a tool's. */
  private inStep = false;
  private calls = 0;
  /** The text of the call that had a preview, less what the SDK has made of it so far. */
  private unconfirmed: string | undefined;
  private begun = false;
  private ended = false;

  /** Without `hasOriginals`, the id of a message that the reply turns out to continue is not known. */
  constructor(
    private readonly key: string,
    private readonly messageId: string,
    private readonly hasOriginals: boolean,
  ) {}

  add(chunk: UIMessageChunk): void {
    if (this.ended) return;
    if (!this.begun && chunk.type === "message-metadata") return void this.unwritten.push(chunk);
    this.begin(chunk.type.startsWith("tool-output"));
    if (chunk.type === "start-step" || chunk.type === "finish-step") this.inStep = chunk.type === "start-step";
    this.compare(chunk);
    this.unwritten.push(chunk);
    void this.flush();
  }

  async call<Recorded extends { parts: Part[] }>(
    { prompt }: Call,
    record: (preview?: PreviewSettings) => Promise<Recorded>,
  ): Promise<Recorded> {
    if (this.ended) return record();
    this.begin(prompt.at(-1)?.role === "tool");
    this.calls++;
    try {
      // The preview must come after what is written so far, and the end of the last step may still be on its way here.
      await this.written();
      if (this.unconfirmed !== undefined && !this.inStep) this.stopPreviews();
      const preview = this.calls === 1 && !this.inStep ? this.preview : undefined;
      const recorded = await record(preview);
      if (preview)
        this.unconfirmed = recorded.parts.map(({ type, delta }) => (type === "text-delta" ? delta : "")).join("");
      return recorded;
    } finally {
      this.calls--;
    }
  }

  /** Resolves once all that this turn adds is in the stream. */
  async written(): Promise<void> {
    await this.flush();
    if (this.failure) throw this.failure.error;
  }

  async close(): Promise<void> {
    await this.written();
    this.ended = true;
    await shield(() => closeStream(this.key));
  }

  /**
   * Ends the reply with this chunk. The write is not awaited, and the stream stays open. If the error ends the run, the
   * model's failure is then still the journal's last entry, so `runs.resume` tries it again and the reply goes on.
   */
  async fail(last: UIMessageChunk): Promise<void> {
    this.ended = true;
    this.begin(false);
    if (this.writing) await this.writing;
    this.write([...(this.failure ? [] : this.unwritten), last]).catch(() => {});
  }

  /**
   * The start comes before any data part, since a page that reconnects drops what it has there. A page that has sent
   * an approval or a tool's output goes on with its last message, and under another id would show that twice.
   */
  private begin(continues: boolean): void {
    if (this.begun) return;
    this.begun = true;
    const isUnknown = continues && !this.hasOriginals;
    this.unwritten.unshift(isUnknown ? { type: "start" } : { type: "start", messageId: this.messageId });
    if (!isUnknown) return;
    log.warn(
      `The reply "${this.key}" continues a message, so writeReply() gives only its second half. Give it the option originalMessages.`,
    );
  }

  private flush(): Promise<void> {
    return (this.writing ??= this.writeTurns());
  }

  private async writeTurns(): Promise<void> {
    try {
      await this.write([]);
      // What came while a write was under way is of turns that are over.
      while (this.unwritten.length > 0 && !this.failure) await this.write(this.unwritten.splice(0));
    } catch (error) {
      this.failure ??= { error };
    } finally {
      this.writing = undefined;
    }
  }

  /** Shielded, so that a stop is never thrown into a write, and readers get what led up to it. */
  private write(chunks: UIMessageChunk[]): Promise<void> {
    return shield(() => writeStream(this.key, chunks));
  }

  /** A transform may be there to keep something from the page, which the preview then has shown. */
  private compare(chunk: UIMessageChunk): void {
    const { unconfirmed } = this;
    if (unconfirmed === undefined || (chunk.type !== "text-delta" && chunk.type !== "finish-step")) return;
    const agrees = chunk.type === "text-delta" ? unconfirmed.startsWith(chunk.delta) : unconfirmed === "";
    this.unconfirmed = agrees && chunk.type === "text-delta" ? unconfirmed.slice(chunk.delta.length) : undefined;
    if (!agrees) this.stopPreviews();
  }

  private stopPreviews(): void {
    this.preview = this.unconfirmed = undefined;
    log.warn(
      `The reply "${this.key}" has shown a model's text as it came, which was then changed or left out. ` +
        "Put a middleware inside durableModel(), and use generateText() in prepareStep. For a transform, give writeReply() the option live: false.",
    );
  }
}
