import type { OutgoingHttpHeaders, ServerResponse } from "node:http";
import { finished } from "node:stream";
import { type ErrorCode, PerdureError } from "../base/errors.js";

/** A request that is turned down before it reaches the runtime. */
export class HttpError extends Error {
  constructor(
    readonly status: number,
    readonly code: "UNAUTHORIZED" | "FORBIDDEN" | ErrorCode,
    message: string,
    readonly headers: OutgoingHttpHeaders = {},
  ) {
    super(message);
  }
}

const STATUSES: Partial<Record<ErrorCode, number>> = {
  INVALID_ARGUMENT: 400,
  INVALID_INPUT: 400,
  LIMIT_EXCEEDED: 400,
  UNSTORABLE_VALUE: 400,
  NOT_FOUND: 404,
  CONFLICT: 409,
  SHUT_DOWN: 503,
  STORE_TOO_NEW: 503,
  STORE_UNAVAILABLE: 503,
};

/** How long a client that is still sending gets to read its answer, in milliseconds. */
const LINGER = 2000;

const HEADERS: OutgoingHttpHeaders = {
  "cache-control": "no-store",
  "content-security-policy": "default-src 'none'; frame-ancestors 'none'",
  "cross-origin-opener-policy": "same-origin",
  "cross-origin-resource-policy": "same-origin",
  "referrer-policy": "same-origin",
  "x-content-type-options": "nosniff",
};

export async function sendPage(response: ServerResponse): Promise<void> {
  const { html, policy } = await import("#dashboard-page");
  send(response, 200, html, { "content-type": "text/html; charset=utf-8", "content-security-policy": policy });
}

export function sendJson(response: ServerResponse, value: unknown, status = 200, headers?: OutgoingHttpHeaders): void {
  send(response, status, JSON.stringify(value), { ...headers, "content-type": "application/json; charset=utf-8" });
}

export function sendError(response: ServerResponse, error: unknown): void {
  // The application may have answered meanwhile, say on a timeout of its own.
  if (response.headersSent) return;
  const { status, code, message, headers } = explain(error);
  sendJson(response, { error: { code, message } }, status, headers);
}

function explain(error: unknown): { status: number; code: string; message: string; headers?: OutgoingHttpHeaders } {
  if (error instanceof HttpError) return error;
  if (error instanceof PerdureError) {
    return { status: STATUSES[error.code] ?? 500, code: error.code, message: error.message };
  }
  const cause = error instanceof Error ? error.message : String(error);
  return { status: 500, code: "INTERNAL", message: `The dashboard could not answer: ${cause}` };
}

function send(response: ServerResponse, status: number, body: string, headers: OutgoingHttpHeaders): void {
  response.writeHead(status, { ...HEADERS, ...headers, "content-length": Buffer.byteLength(body) });
  if (headers.connection === "close") sendAndLinger(response, body);
  else response.end(body);
}

/** Closing a socket that has unread data resets it, and the client would see that in place of the answer. */
function sendAndLinger(response: ServerResponse, body: string): void {
  response.write(body);
  const timer = setTimeout(() => response.end(), LINGER).unref();
  finished(response.req.resume(), () => {
    clearTimeout(timer);
    response.end();
  });
}
