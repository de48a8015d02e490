import { createHash } from "node:crypto";
import { once } from "node:events";
import { createServer, request as httpRequest, type RequestListener } from "node:http";
import type { AddressInfo } from "node:net";
import express from "express";
import {
  configure,
  createHook,
  createWebhook,
  getEvent,
  receive,
  resumeHook,
  runs,
  send,
  setEvent,
  start,
} from "perdure";
import { webhookHandler } from "perdure/webhooks";
import { expect, onTestFinished, test } from "vitest";
import { inspect } from "../../../runtime/api/runs/previews-for-tools.js";
import { onBothStores, untilStatus } from "../../support/stores.js";

const sha = (bytes: Uint8Array) => createHash("sha256").update(bytes).digest("hex");

async function digest(request: Request) {
  "use step";
  return sha(new Uint8Array(await request.arrayBuffer()));
}

async function listener(token?: string) {
  "use workflow";
  const webhook = createWebhook({ token });
  createHook({ token: "plain" });
  await setEvent("url", webhook.url);
  const seen = [];
  for await (const request of webhook) {
    if (request.method === "DELETE") break;
    const { method, url, headers } = request;
    const form = headers.get("content-type")?.includes("form") ? (await request.formData()).get("a") : undefined;
    seen.push({
      method,
      url,
      form,
      headers: Object.fromEntries(headers),
      text: await request.text(),
      sha: await digest(request),
    });
  }
  return seen;
}

async function download(url: string) {
  "use step";
  return { response: await fetch(url) };
}
configure(download, { retries: 1, retryDelay: 1 });

async function proxy(request: Request, url: string) {
  "use workflow";
  const { response } = await download(url);
  const message = await receive<Response>();
  const { status, headers } = response;
  return [
    await request.json(),
    status,
    response.url,
    headers.getSetCookie(),
    await response.text(),
    await message.text(),
    headers,
  ];
}

async function serve(listener: RequestListener) {
  const server = createServer(listener).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

/** Sends the chunks with no length. Without `ends`, the body is never finished. */
function chunked(url: string, chunks: string[], ends: boolean, headers = {}) {
  return new Promise<number | undefined>((resolve, reject) => {
    const request = httpRequest(url, { method: "POST", headers }, (response) => {
      resolve(response.statusCode);
      request.destroy();
    }).on("error", reject);
    request.flushHeaders();
    for (const chunk of chunks) request.write(chunk);
    if (ends) request.end();
  });
}

const options = { suspendAfter: 20, limits: { webhookBody: 1000 }, defaults: { workflow: { strict: true } } };

onBothStores(
  "webhooks",
  (store) => {
    async function listening(handler: RequestListener, token?: string) {
      const base = `${await serve(handler)}/in`;
      await store.launch({ ...options, webhookUrl: `${base}/` });
      const run = await start(listener, [token]);
      return { run, base, url: (await getEvent<string>(run.id, "url"))! };
    }

    test("a request reaches the workflow with its exact bytes, through a replay under another address", async () => {
      const { run, url, base } = await listening(webhookHandler, "a/b c");
      expect(url).toBe(`${base}/a%2Fb%20c`);
      const binary = Uint8Array.from([0xff, 0, 0xfe, 13, 10]);
      const text = '\ufeff{ "é": 1.0 }\r\n';
      const headers = { authorization: "Bearer s3cret", cookie: "session=s3cret", "x-signature": "v1=abc" };
      expect((await fetch(`${url}?x=1`, { method: "POST", body: binary, headers })).status).toBe(202);
      await untilStatus(run.id, "suspended");
      await store.relaunch({ ...options, webhookUrl: "https://moved.example" });
      expect((await webhookHandler(new Request(url, { method: "PUT", body: text }))).status).toBe(202);
      expect(await chunked(url, ["a=", "b"], true, { "content-type": "application/x-www-form-urlencoded" })).toBe(202);
      expect((await fetch(url)).status).toBe(202);
      await resumeHook("a/b c", new Request(url, { method: "DELETE" }));
      const seen = await run.result();
      expect(seen).toMatchObject([
        {
          method: "POST",
          url: `${url}?x=1`,
          sha: sha(binary),
          headers: { authorization: "Bearer s3cret", "x-signature": "v1=abc" },
        },
        { method: "PUT", text: text.slice(1), sha: sha(Buffer.from(text)) },
        { form: "b", text: "a=b" },
        { method: "GET", text: "" },
      ]);
      expect(seen[0]!.headers).not.toHaveProperty("cookie");
      expect(JSON.stringify(await inspect.steps(run.id))).toContain('"authorization":"[redacted]"');
      expect((await fetch(url)).status).toBe(404);
      expect(store.logs).toEqual([]);
    });

    test("what is not a live webhook's, or is too large, is refused and not stored", async () => {
      const { run, url, base } = await listening(webhookHandler);
      for (const path of ["/plain", "/nobody", "/", "/%ff", "/%00", `/${"x".repeat(2000)}`])
        expect((await fetch(base + path, { method: "POST", body: "x" })).status, path).toBe(404);
      expect((await fetch(url, { method: "HEAD" })).status).toBe(405);
      expect(await chunked(url, [], false, { "content-length": "1001" })).toBe(413);
      expect(await chunked(url, ["x".repeat(600), "x".repeat(600)], false)).toBe(413);
      const endless = new ReadableStream({ pull: (controller) => controller.enqueue(new Uint8Array(100)) });
      expect((await webhookHandler(new Request(url, { method: "POST", body: endless, duplex: "half" }))).status).toBe(
        413,
      );
      const broken = new ReadableStream({ pull: (controller) => controller.error(new Error("gone")) });
      expect((await webhookHandler(new Request(url, { method: "POST", body: broken, duplex: "half" }))).status).toBe(
        400,
      );
      await expect(resumeHook(url.split("/").at(-1)!, "text")).rejects.toMatchObject({ code: "INVALID_INPUT" });
      expect(await store.query("select 1 from perdure.messages")).toEqual([]);
      expect((await fetch(url, { method: "POST", body: "x".repeat(1000) })).status).toBe(202);
      expect((await runs.inbox(run.id)).hooks).toContainEqual(expect.objectContaining({ webhook: true }));
    });

    test("behind a body parser it takes the raw bytes, or says that they are gone", async () => {
      const app = express().use("/in", express.json(), express.raw(), webhookHandler);
      const { run, url } = await listening(app);
      const post = (type: string) => fetch(url, { method: "POST", body: "{ }", headers: { "content-type": type } });
      expect((await post("application/json")).status).toBe(500);
      expect(store.logs).toEqual([expect.stringContaining("before any body parser")]);
      expect((await post("application/octet-stream")).status).toBe(202);
      await fetch(url, { method: "DELETE" });
      expect(await run.result()).toMatchObject([{ url, text: "{ }" }]);
    });

    test("a run with no webhookUrl fails, and can be resumed with one", async () => {
      await store.launch(options);
      const run = await start(listener, []);
      await expect(run.result()).rejects.toThrow("webhookUrl");
      await store.relaunch({ ...options, webhookUrl: "https://example.com" });
      await runs.resume(run.id);
      expect(await getEvent(run.id, "url")).toMatch(/^https:\/\/example.com\/[0-9a-f]{32}$/);
    });

    test("a Request, a Response and Headers are values, and a body that breaks off fails its attempt", async () => {
      await store.launch(options);
      let calls = 0;
      const url = await serve((_, response) => {
        response.writeHead(201, { "set-cookie": ["a=1", "b=2"], "content-length": 5 });
        if (++calls === 1) response.write("he", () => response.destroy());
        else response.end("hello");
      });
      const request = new Request(url, { method: "POST", body: "[1]" });
      const run = await start(proxy, [request, url]);
      expect(await request.text()).toBe("[1]");
      await untilStatus(run.id, "suspended");
      const used = new Response("x");
      await used.text();
      await expect(send(run.id, used)).rejects.toThrow("whose body has been read");
      await send(run.id, new Response("sent"));
      expect(await run.result()).toEqual([[1], 201, `${url}/`, ["a=1", "b=2"], "hello", "sent", expect.any(Headers)]);
      expect([calls, store.logs]).toEqual([2, []]);
    });
  },
  false,
);
