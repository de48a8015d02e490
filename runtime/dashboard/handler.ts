import type { IncomingMessage, ServerResponse } from "node:http";
import { checkOptions, quote } from "../base/argument-checks.js";
import { readBody } from "./request-body.js";
import { requireLoopbackHost, requireSameOrigin, requireToken } from "./access-checks.js";
import { withMeantIds } from "./trim-pasted-ids.js";
import { readQuery } from "./query-string.js";
import { HttpError, sendError, sendJson, sendPage } from "./replies.js";
import { type Method, type Route, routes } from "./routes.js";

/** What stands in for an application's login when the dashboard is its own server. */
export interface Access {
  loopbackOnly?: boolean;
  token?: string;
}

/** Only the end of the path counts, so it does not matter where the handler is mounted, or who strips the prefix. */
const ROUTE = /\/api\/([^/]+)$/;

/**
 * Answers with the dashboard's page and its JSON routes, under whatever path it is mounted. It refuses requests from
 * other sites, but lets in whoever reaches it: put it behind your login. It never rejects.
 */
export function dashboardHandler(request: IncomingMessage, response: ServerResponse): Promise<void> {
  if (typeof response?.writeHead !== "function") {
    throw new TypeError(
      `dashboardHandler takes Node's request and response. Mount it uncalled: app.use(path, dashboardHandler).`,
    );
  }
  return handle(request, response, {});
}

export async function handle(request: IncomingMessage, response: ServerResponse, access: Access): Promise<void> {
  try {
    if (access.loopbackOnly) requireLoopbackHost(request);
    const [, path = "", query] = /^([^?]*)\??(.*)$/s.exec(request.url ?? "/")!;
    const name = ROUTE.exec(path)?.[1];
    // A browser may ask for the page at a mount such as /api/perdure.
    if (name === undefined || (!routes.has(name) && request.headers.accept?.includes("text/html"))) {
      // The page holds no data, and a link from another site must open it. Such a link has no Origin.
      if (request.headers.origin !== undefined) requireSameOrigin(request);
      requireMethod(request, "GET");
      return await sendPage(response);
    }
    requireSameOrigin(request);
    if (access.token !== undefined) requireToken(request, access.token);
    const route = findRoute(name);
    requireMethod(request, route.method);
    const fields = route.method === "POST" ? await readBody(request) : readQuery(query);
    checkOptions(fields, route.fields, `the request to ${name}`);
    sendJson(response, await route.answer((await withMeantIds(fields)) as never));
  } catch (error) {
    sendError(response, error);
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

function requireMethod({ method }: IncomingMessage, expected: Method): void {
  const allowed = expected === "GET" ? ["GET", "HEAD"] : [expected];
  if (allowed.includes(method ?? "")) return;
  throw new HttpError(405, "INVALID_ARGUMENT", `Use ${expected} here, not ${method}.`, { allow: allowed.join(", ") });
}
