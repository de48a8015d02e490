import { type ErrorCode, PerdureError } from "../base/errors.js";

type ReplyHeaders = Record<string, string>;

export interface Reply {
  status: number;
  headers: ReplyHeaders;
  body: string;
}

/** A request that is turned down before it reaches the runtime. */
export class HttpError extends Error {
  constructor(
    readonly status: number,
    readonly code: "UNAUTHORIZED" | "FORBIDDEN" | ErrorCode,
    message: string,
    readonly headers: ReplyHeaders = {},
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

const HEADERS: ReplyHeaders = {
  "cache-control": "no-store",
  "content-security-policy": "default-src 'none'; frame-ancestors 'none'",
  "cross-origin-opener-policy": "same-origin",
  "cross-origin-resource-policy": "same-origin",
  "referrer-policy": "same-origin",
  "x-content-type-options": "nosniff",
};

export async function pageReply(): Promise<Reply> {
  const { html, policy } = await import("#dashboard-page");
  const headers = { ...HEADERS, "content-type": "text/html; charset=utf-8", "content-security-policy": policy };
  return { status: 200, headers, body: html };
}

export function jsonReply(value: unknown, status = 200, more?: ReplyHeaders): Reply {
  const headers = { ...HEADERS, ...more, "content-type": "application/json; charset=utf-8" };
  return { status, headers, body: JSON.stringify(value) };
}

export function errorReply(error: unknown): Reply {
  const { status, code, message, headers } = explain(error);
  return jsonReply({ error: { code, message } }, status, headers);
}

function explain(error: unknown): { status: number; code: string; message: string; headers?: ReplyHeaders } {
  if (error instanceof HttpError) return error;
  if (error instanceof PerdureError) {
    return { status: STATUSES[error.code] ?? 500, code: error.code, message: error.message };
  }
  const cause = error instanceof Error ? error.message : String(error);
  return { status: 500, code: "INTERNAL", message: `The dashboard could not answer: ${cause}` };
}
