import type { IncomingMessage } from "node:http";
import { invalid } from "../base/argument-checks.js";
import { HttpError } from "./replies.js";

const MAX_BYTES = 2 ** 20;

/** The JSON object of a POST, whether or not the application has read it already. */
export async function readBody(request: IncomingMessage & { body?: unknown }): Promise<Record<string, unknown>> {
  // No form can send this type, and a script on another site needs a preflight for it.
  if (!/^application\/json\s*(;|$)/i.test(request.headers["content-type"] ?? "")) {
    throw new HttpError(415, "INVALID_ARGUMENT", `Send the body as JSON, with "Content-Type: application/json".`);
  }
  // Some parsers set `body` to {} on a request that they leave unread, so the stream decides.
  const given = request.readableEnded ? request.body : await collect(request);
  if (given === undefined) {
    const problem = "The application read the request's body and left nothing in request.body.";
    throw new HttpError(500, "WRONG_CONTEXT", `${problem} Mount the dashboard before the body parser.`);
  }
  const body = typeof given === "string" || given instanceof Uint8Array ? parse(Buffer.from(given)) : given;
  if (typeof body !== "object" || body === null || Array.isArray(body)) throw invalid("The body", "an object", body);
  return body as Record<string, unknown>;
}

async function collect(request: IncomingMessage): Promise<Buffer> {
  if (Number(request.headers["content-length"]) > MAX_BYTES) throw tooLong();
  const chunks: Buffer[] = [];
  let size = 0;
  // Destroying the request would close the socket before the answer.
  for await (const chunk of request.iterator({ destroyOnReturn: false })) {
    size += Buffer.byteLength(chunk);
    if (size > MAX_BYTES) throw tooLong();
    chunks.push(Buffer.from(chunk));
  }
  return Buffer.concat(chunks);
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
