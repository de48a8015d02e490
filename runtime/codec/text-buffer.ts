const CHUNK = 32_768;

/** Thrown by an Output that has passed its limit. */
export class Overflow extends Error {}

/** Text that grows in flat chunks, so that it never holds much more memory than its limit in bytes. */
export class Output {
  /** In UTF-16 units, so never more than the bytes. */
  length = 0;
  private readonly limit: number;
  private readonly chunks: string[] = [];
  private readonly chunkLength: number;
  private open = "";
  private bytes = 0;

  constructor(limit: number) {
    this.limit = limit;
    this.chunkLength = Math.min(CHUNK, limit);
  }

  add(text: string): void {
    this.open += text;
    this.length += text.length;
    if (this.open.length > this.chunkLength) this.closeChunk();
  }

  /** As JSON, which escapes NUL and lone surrogates. A long string goes in slices: escaped, it may be six times as long. */
  addString(text: string): void {
    if (text.length <= CHUNK) return this.add(JSON.stringify(text));
    this.expect(text.length);
    this.add('"');
    for (let start = 0; start < text.length;) {
      const splitsPair = (text.codePointAt(start + CHUNK - 1) ?? 0) > 0xffff;
      const end = start + CHUNK + (splitsPair ? 1 : 0);
      this.add(JSON.stringify(text.slice(start, end)).slice(1, -1));
      start = end;
    }
    this.add('"');
  }

  /** Fails before the work is done, if at least this many bytes are to come. */
  expect(bytes: number): void {
    if (this.bytes + bytes > this.limit) throw new Overflow();
  }

  /** Changes the size with no change to the text. */
  count(length: number): void {
    this.length += length;
    this.bytes += length;
    this.expect(0);
  }

  finish(): string {
    this.closeChunk();
    return this.chunks.join("");
  }

  private closeChunk(): void {
    // Counting also flattens the string, which until now is a tree with a node for every piece.
    this.bytes += Buffer.byteLength(this.open);
    this.expect(0);
    this.chunks.push(this.open);
    this.open = "";
  }
}
