import type { IncomingHttpHeaders } from "node:http";
import { checkOptions, quote } from "../base/argument-checks.js";
import { requireLoopbackHost, requireSameOrigin, requireToken } from "./access-checks.js";
import { readQuery } from "./query-string.js";
import { errorReply, HttpError, jsonReply, pageReply, type Reply } from "./replies.js";
import { type Body, readBody } from "./request-body.js";
import { type Method, type Route, routes } from "./routes.js";
import { withMeantIds } from "./trim-pasted-ids.js";

/** A request, whichever kind of server it came through. */
export interface Incoming {
  method: string | undefined;
  /** The path and the query. */
  url: string;
  headers: IncomingHttpHeaders;
  body(): Body;
}

/** What stands in for an application's login when the dashboard is its own server. */
export interface Access {
  loopbackOnly?: boolean;
  token?: string;
}

/** Only the end of the path counts, so it does not matter where the handler is mounted, or who strips the prefix. */
const ROUTE = /\/api\/([^/]+)$/;

/** It never rejects. */
export async function answer(request: Incoming, access: Access): Promise<Reply> {
  const { headers } = request;
  try {
    if (access.loopbackOnly) requireLoopbackHost(headers);
    const [, path = "", query] = /^([^?]*)\??(.*)$/s.exec(request.url)!;
    const name = ROUTE.exec(path)?.[1];
    // A browser may ask for the page at a mount such as /api/perdure.
    if (name === undefined || (!routes.has(name) && headers.accept?.includes("text/html"))) {
      // The page holds no data, and a link from another site must open it. Such a link has no Origin.
      if (headers.origin !== undefined) requireSameOrigin(headers);
      requireMethod(request, "GET");
      return await pageReply();
    }
    requireSameOrigin(headers);
    if (access.token !== undefined) requireToken(headers, access.token);
    const route = findRoute(name);
    requireMethod(request, route.method);
    const fields = route.method === "POST" ? await readBody(headers, request.body) : readQuery(query);
    checkOptions(fields, route.fields, `the request to ${name}`);
    return jsonReply(await route.answer((await withMeantIds(fields)) as never));
  } catch (error) {
    return errorReply(error);
  }
}

function findRoute(name: string): Route & { method: Method } {
  const route = routes.get(name);
  if (route) return route;
  throw new HttpError(
    404,
    "NOT_FOUND",
    `There is no route ${quote(name)}. There are: ${[...routes.keys()].join(", ")}.`,
  );
}

function requireMethod({ method }: Incoming, expected: Method): void {
  const allowed = expected === "GET" ? ["GET", "HEAD"] : [expected];
  if (allowed.includes(method ?? "")) return;
  throw new HttpError(405, "INVALID_ARGUMENT", `Use ${expected} here, not ${method}.`, { allow: allowed.join(", ") });
}
