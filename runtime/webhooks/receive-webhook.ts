import { deliver } from "../api/messaging/resume-hook.js";
import { type Call, callStore } from "../api/store-calls.js";
import { checkReference } from "../base/argument-checks.js";
import { hasCode } from "../base/errors.js";
import { type Chunks, readUpTo } from "../base/http-bodies.js";
import { limits } from "../base/limits.js";
import { defaultLogger, type Logger } from "../base/logger.js";
import { makeRequest } from "../codec/http-messages.js";
import { encode } from "../codec/index.js";

/** A request, whichever kind of server it came through. Names of headers are in lower case. */
export interface Incoming {
  method: string;
  url: string;
  headers: [name: string, value: string][];
  /** Undefined if the application has read it, and not kept its bytes. */
  body(): Chunks | undefined;
}

export interface Reply {
  status: number;
  text: string;
  headers?: Record<string, string>;
}

/** A link checker's HEAD or a browser's OPTIONS is not the call that the workflow waits for. */
const METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE"];
/** These sign the sender in to something else: the site's own session, or a proxy. */
const UNSTORED_HEADERS = ["cookie", "proxy-authorization"];

const NOT_FOUND: Reply = { status: 404, text: "Not found\n" };
const TOO_LARGE: Reply = { status: 413, text: "The body is too large\n" };
const BODY_GONE =
  "the application read its body first, so its exact bytes are gone. Mount webhookHandler before any body parser, or give it a clone";

/** It never rejects, and its replies tell the sender nothing of the run. */
export async function receiveWebhook(incoming: Incoming): Promise<Reply> {
  const token = tokenIn(incoming.url);
  if (token === undefined) return NOT_FOUND;
  let logger: Logger = defaultLogger;
  try {
    return await callStore("webhookHandler", (call) => {
      ({ logger } = call.runtime.settings);
      return store(call, token, incoming);
    });
  } catch (error) {
    if (hasCode(error, "LIMIT_EXCEEDED")) return TOO_LARGE;
    logger.error(`A webhook's request was not stored: ${(error as Error).message}.`.replace(/\.\.$/, "."));
    const passes = hasCode(error, "STORE_UNAVAILABLE") || hasCode(error, "SHUT_DOWN");
    return { status: passes ? 503 : 500, text: "The request was not stored\n" };
  }
}

async function store(call: Call, token: string, incoming: Incoming): Promise<Reply> {
  const { method, url, headers } = incoming;
  const holder = await call.retry(() => call.runtime.store.hooks.holderOf(token));
  if (holder?.kind !== "webhook") return NOT_FOUND;
  if (!METHODS.includes(method))
    return { status: 405, text: "Method not allowed\n", headers: { allow: METHODS.join(", ") } };
  const chunks = incoming.body();
  if (!chunks) throw new Error(BODY_GONE);
  let bytes: Buffer | undefined;
  try {
    bytes = await readUpTo(chunks, limits.webhookBody, headers.find(([name]) => name === "content-length")?.[1]);
  } catch {
    return { status: 400, text: "The body was cut off\n" };
  }
  if (!bytes) return TOO_LARGE;
  const kept = headers.filter(([name]) => !UNSTORED_HEADERS.includes(name));
  const request = makeRequest({ method, url, headers: kept, body: method === "GET" ? null : bytes });
  const payload = encode(request, "a webhook's request");
  const stored = await deliver(call, { token, key: call.key, payload, overHttp: true });
  return stored ? { status: 202, text: "Accepted\n" } : NOT_FOUND;
}

/** Only the end of the path counts, so it does not matter where the handler is mounted. */
function tokenIn(url: string): string | undefined {
  try {
    return checkReference(decodeURIComponent(new URL(url).pathname.split("/").findLast(Boolean) ?? ""), "A token");
  } catch {
    return undefined;
  }
}
