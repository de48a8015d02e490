import type { IncomingMessage, ServerResponse } from "node:http";
import { sendAndLinger } from "../base/http-bodies.js";
import { type Access, answer } from "./handle-request.js";
import { HttpError } from "./replies.js";
import type { Body } from "./request-body.js";

/** The same, for a framework that speaks `Request` and `Response`. */
export function dashboardHandler(request: Request): Promise<Response>;
/**
 * Answers with the dashboard's page and its JSON routes, under whatever path it is mounted. It refuses requests from
 * other sites, but lets in whoever reaches it: put it behind your login. It never rejects.
 */
export function dashboardHandler(request: IncomingMessage, response: ServerResponse): Promise<void>;
export function dashboardHandler(request: unknown, response?: ServerResponse): Promise<Response | void> {
  if (typeof response?.writeHead === "function") return handleNode(request as IncomingMessage, response, {});
  // Not `instanceof`: some frameworks bring a Request of their own.
  if (typeof (request as Request | undefined)?.headers?.get === "function") return handleFetch(request as Request);
  throw new TypeError(
    "dashboardHandler takes a Request, or Node's request and response. Mount it uncalled, as in app.use(path, " +
      "dashboardHandler), or give it the framework's Request, as in Hono's app.all(path, (c) => dashboardHandler(c.req.raw)).",
  );
}

async function handleFetch(request: Request): Promise<Response> {
  const { method } = request;
  const { host, pathname, search } = new URL(request.url);
  const headers = { host, ...Object.fromEntries(request.headers) };
  const body = (): Body => {
    if (!request.bodyUsed) return { chunks: request.body ?? [] };
    throw new HttpError(500, "WRONG_CONTEXT", "The application read the request's body. Give the dashboard a clone.");
  };
  const reply = await answer({ method, url: pathname + search, headers, body }, {});
  // The connection is the server's business.
  const { connection: _, ...replyHeaders } = reply.headers;
  return new Response(method === "HEAD" ? null : reply.body, { status: reply.status, headers: replyHeaders });
}

export async function handleNode(request: IncomingMessage, response: ServerResponse, access: Access): Promise<void> {
  const { method, url = "/", headers } = request;
  const reply = await answer({ method, url, headers, body: () => bodyOf(request) }, access);
  // The application may have answered meanwhile, say on a timeout of its own.
  if (response.headersSent) return;
  response.writeHead(reply.status, { ...reply.headers, "content-length": Buffer.byteLength(reply.body) });
  if (reply.headers.connection === "close") sendAndLinger(response, reply.body);
  else response.end(reply.body);
}

function bodyOf(request: IncomingMessage & { body?: unknown }): Body {
  // Some parsers set `body` to {} on a request that they leave unread, so the stream decides. Destroying it would close
  // the socket before the answer.
  if (!request.readableEnded) return { chunks: request.iterator({ destroyOnReturn: false }) };
  if (request.body !== undefined) return { read: request.body };
  const problem = "The application read the request's body and left nothing in request.body.";
  throw new HttpError(500, "WRONG_CONTEXT", `${problem} Mount the dashboard before the body parser.`);
}
