import type { ServerResponse } from "node:http";
import { finished } from "node:stream";
import type { ReadableStream } from "node:stream/web";

/** How long a client that is still sending gets to read its answer, in milliseconds. */
const LINGER = 2000;

export type Chunks = AsyncIterable<Uint8Array | string> | Iterable<Uint8Array>;

/** To stop reading these cancels nothing: that would wait for a clone's reader, or close the socket before the answer. */
export function chunksOf({ body }: Request | Response): Chunks {
  return (body as ReadableStream<Uint8Array> | null)?.values({ preventCancel: true }) ?? [];
}

/** Undefined as soon as it is known to be longer than `limit`: from the length that it declares, or by counting. */
export async function readUpTo(source: Chunks, limit: number, declared?: string | null): Promise<Buffer | undefined> {
  if (Number(declared) > limit) return undefined;
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of source) {
    size += Buffer.byteLength(chunk);
    if (size > limit) return undefined;
    chunks.push(Buffer.from(chunk));
  }
  return Buffer.concat(chunks);
}

/** Closing a socket that has unread data resets it, and the client would see that in place of the answer. */
export function sendAndLinger(response: ServerResponse, body: string): void {
  response.write(body);
  const timer = setTimeout(() => response.end(), LINGER).unref();
  finished(response.req.resume(), () => {
    clearTimeout(timer);
    response.end();
  });
}
