import type { IncomingHttpHeaders } from "node:http";
import { invalid } from "../base/argument-checks.js";
import { type Chunks, readUpTo } from "../base/http-bodies.js";
import { HttpError } from "./replies.js";

const MAX_BYTES = 2 ** 20;

/** Still to be read, or as the application has read it. */
export type Body = { chunks: Chunks } | { read: unknown };

/** The JSON object of a POST. */
export async function readBody(headers: IncomingHttpHeaders, open: () => Body): Promise<Record<string, unknown>> {
  // No form can send this type, and a script on another site needs a preflight for it.
  if (!/^application\/json\s*(;|$)/i.test(headers["content-type"] ?? "")) {
    throw new HttpError(415, "INVALID_ARGUMENT", `Send the body as JSON, with "Content-Type: application/json".`);
  }
  const source = open();
  const given = "read" in source ? source.read : await collect(headers, source.chunks);
  const body = typeof given === "string" || given instanceof Uint8Array ? parse(Buffer.from(given)) : given;
  if (typeof body !== "object" || body === null || Array.isArray(body)) throw invalid("The body", "an object", body);
  return body as Record<string, unknown>;
}

async function collect(headers: IncomingHttpHeaders, source: Chunks): Promise<Buffer> {
  const bytes = await readUpTo(source, MAX_BYTES, headers["content-length"]);
  if (!bytes) throw tooLong();
  return bytes;
}

function tooLong(): HttpError {
  return new HttpError(413, "LIMIT_EXCEEDED", "The body is longer than 1 MiB. Send a message this large from code.", {
    connection: "close",
  });
}

function parse(bytes: Buffer): unknown {
  try {
    return JSON.parse(new TextDecoder("utf-8", { fatal: true }).decode(bytes));
  } catch (error) {
    throw new HttpError(400, "INVALID_ARGUMENT", `The body is not JSON in UTF-8: ${(error as Error).message}`);
  }
}
