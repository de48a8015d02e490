import type { IncomingMessage, ServerResponse } from "node:http";
import { chunksOf, sendAndLinger } from "../base/http-bodies.js";
import { type Incoming, receiveWebhook } from "./receive-webhook.js";

const PLAIN_TEXT = { "content-type": "text/plain; charset=utf-8", "cache-control": "no-store" };

/** The same, for a framework that speaks `Request` and `Response`. */
export function webhookHandler(request: Request): Promise<Response>;
/**
 * Gives a request to the webhook whose token ends its path, and answers 202 once it is stored. Mount it where the setting
 * `webhookUrl` says, before any body parser. It never rejects.
 */
export function webhookHandler(request: IncomingMessage, response: ServerResponse): Promise<void>;
export function webhookHandler(request: unknown, response?: ServerResponse): Promise<Response | void> {
  if (typeof response?.writeHead === "function") return handleNode(request as IncomingMessage, response);
  // Not `instanceof`: some frameworks bring a Request of their own.
  if (typeof (request as Request | undefined)?.headers?.get === "function") return handleFetch(request as Request);
  throw new TypeError(
    "webhookHandler takes a Request, or Node's request and response. Mount it uncalled: app.use(path, webhookHandler).",
  );
}

async function handleFetch(request: Request): Promise<Response> {
  const { method, url, headers } = request;
  const body: Incoming["body"] = () => (request.bodyUsed || request.body?.locked ? undefined : chunksOf(request));
  const reply = await receiveWebhook({ method, url, headers: [...headers], body });
  const { status } = reply;
  return new Response(method === "HEAD" ? null : reply.text, { status, headers: { ...PLAIN_TEXT, ...reply.headers } });
}

/** As frameworks leave it. */
type NodeRequest = IncomingMessage & { originalUrl?: string; body?: unknown; rawBody?: unknown };

async function handleNode(request: NodeRequest, response: ServerResponse): Promise<void> {
  const headers = Object.entries(request.headers)
    .filter(([name]) => !name.startsWith(":"))
    .flatMap(([name, value = []]) => [value].flat().map((one): [string, string] => [name, one]));
  const { method = "GET" } = request;
  const reply = await receiveWebhook({ method, url: urlOf(request), headers, body: () => bodyOf(request) });
  // The application may have answered meanwhile, say on a timeout of its own.
  if (response.headersSent) return;
  const isUnread = !request.complete && request.httpVersionMajor < 2;
  const length = { "content-length": Buffer.byteLength(reply.text) };
  response.writeHead(reply.status, {
    ...PLAIN_TEXT,
    ...reply.headers,
    ...length,
    ...(isUnread && { connection: "close" }),
  });
  if (isUnread) sendAndLinger(response, reply.text);
  else response.end(reply.text);
}

function urlOf({ headers, socket, originalUrl, url = "/" }: NodeRequest): string {
  const given = `${socket && "encrypted" in socket ? "https" : "http"}://${String(headers.host ?? headers[":authority"] ?? "localhost")}`;
  const path = originalUrl ?? url;
  if (!path.startsWith("/") && URL.canParse(path)) return path;
  return (
    (URL.canParse(given) ? new URL(given).origin : "http://localhost") + (path.startsWith("/") ? path : `/${path}`)
  );
}

function bodyOf(request: NodeRequest): ReturnType<Incoming["body"]> {
  // Destroying the stream would close the socket before the answer.
  if (!request.readableDidRead) return request.readableEnded ? [] : request.iterator({ destroyOnReturn: false });
  const raw = [request.rawBody, request.body].find((body) => body instanceof Uint8Array);
  return raw && [raw];
}
