import { once } from "node:events";
import { createServer, type IncomingMessage, request, type RequestListener } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { onTestFinished } from "vitest";
import { serveDashboard } from "../../../runtime/dashboard/index.js";

export const JSON_TYPE = { "content-type": "application/json" };

/** The dashboard on a free port, until the test ends. */
export async function serve(options: Parameters<typeof serveDashboard>[0] = {}) {
  const dashboard = await serveDashboard({ port: 0, ...options });
  onTestFinished(() => dashboard.close());
  return dashboard.url;
}

/** An application's own server, until the test ends. */
export async function listen(listener: RequestListener) {
  const server = createServer(listener).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

/** Not `fetch`, which would not send every header as given. */
export async function call(url: string, headers: Record<string, string> = {}, body?: string | Buffer, method?: string) {
  const sent = request(url, { method: method ?? (body === undefined ? "GET" : "POST"), headers, agent: false });
  const [response] = (await once(sent.end(body), "response")) as [IncomingMessage];
  const answer = await text(response);
  const json = answer && response.headers["content-type"]?.includes("json") ? JSON.parse(answer) : undefined;
  return { status: response.statusCode, headers: response.headers, text: answer, json };
}
