import { createHash } from "node:crypto";
import { once } from "node:events";
import { request } from "node:http";
import { text } from "node:stream/consumers";
import express from "express";
import { queues, shutdown, start } from "perdure";
import { afterAll, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { dashboardHandler, serveDashboard } from "../../../runtime/dashboard/index.js";
import { TestStore } from "../../support/stores.js";
import { call, JSON_TYPE, listen, serve } from "./http.js";

const store = new TestStore("sqlite");
const MAIL = JSON.stringify({ name: "mail" });
const paused = async () => (await queues.get("mail"))!.paused;

beforeAll(async () => {
  await store.create();
  await store.launch();
  await queues.define("mail");
});
beforeEach(() => queues.resume("mail"));
afterAll(() => store.destroy());

describe("its own server", () => {
  test("listens on loopback, and serves one document that the policy pins", async () => {
    const url = await serve();
    expect(url).toMatch(/^http:\/\/127\.0\.0\.1:\d+\/$/);
    const { status, headers, text } = await call(url);
    expect(status).toBe(200);
    const hash = (pattern: RegExp) => createHash("sha256").update(pattern.exec(text)![1]!).digest("base64");
    expect(headers["content-security-policy"]!.toString().split("; ")).toEqual(
      expect.arrayContaining([
        "default-src 'none'",
        `script-src 'sha256-${hash(/<script type="module">(.*?)<\/script>/s)}'`,
        `style-src 'sha256-${hash(/<style>(.*?)<\/style>/s)}'`,
        "connect-src 'self'",
        "frame-ancestors 'none'",
      ]),
    );
  });

  test("answers only to loopback names", async () => {
    const url = await serve();
    for (const host of ["localhost:9000", "LOCALHOST", "127.0.0.1", "[::1]:80"]) {
      expect((await call(`${url}api/queues.list`, { host })).status, host).toBe(200);
    }
    for (const host of ["other.test", "localhost.other.test", "127.0.0.1.other.test:80", "localhost:80@other.test"]) {
      expect((await call(url, { host })).status, host).toBe(403);
      expect((await call(`${url}api/queues.list`, { host })).json.error.code, host).toBe("FORBIDDEN");
    }
  });

  test("needs a token on any other address, and then asks for it on every route", async () => {
    await expect(serveDashboard({ host: "0.0.0.0", port: 0 })).rejects.toThrow(/needs a token/);
    const url = await serve({ host: "0.0.0.0", token: "s3cret" });
    expect(url).toMatch(/^http:\/\/127\.0\.0\.1:\d+\/$/);
    for (const authorization of ["", "Bearer s3cre", "Bearer s3cret2", "Basic s3cret"]) {
      expect((await call(`${url}api/queues.list`, { authorization })).status).toBe(401);
      expect((await call(`${url}api/queues.pause`, { ...JSON_TYPE, authorization }, MAIL)).status).toBe(401);
    }
    expect(await paused()).toBe(false);
    const headers = { ...JSON_TYPE, authorization: "Bearer s3cret", host: "ops.test" };
    expect((await call(`${url}api/queues.pause`, { ...headers, origin: "http://other.test" }, MAIL)).status).toBe(403);
    expect((await call(`${url}api/queues.pause`, headers, MAIL)).status).toBe(200);
    expect(await paused()).toBe(true);
  });

  test.each([
    [{ port: 70_000 }, /port must be a whole number from 0 to 65535/],
    [{ port: "80" }, /port must be/],
    [{ host: "" }, /host must be a string that is not empty/],
    [{ token: "" }, /token must be ASCII/],
    [{ token: "two words" }, /^(?!.*two words).*token must be ASCII/],
    [{ prot: 1 }, /Did you mean "port"/],
  ])("refuses the options %j", async (options, message) => {
    await expect(serveDashboard(options as never)).rejects.toThrow(message);
  });

  test("says when its port is taken, and frees it on close", async () => {
    const first = await serveDashboard({ port: 0 });
    const port = Number(new URL(first.url).port);
    await fetch(first.url);
    await expect(serveDashboard({ port })).rejects.toMatchObject({
      code: "CONFLICT",
      message: expect.stringMatching(/in use/),
    });
    await Promise.all([first.close(), first.close()]);
    expect(await serve({ port })).toBe(first.url);
  });
});

describe.each([
  ["its own server", serve],
  ["a mounted handler", async () => `${await listen(dashboardHandler)}/ops/`],
])("requests to %s", (_name, open) => {
  test.each([
    { origin: "http://other.test" },
    { origin: "http://127.0.0.1:1" },
    { origin: "null" },
    { "sec-fetch-site": "cross-site" },
    { "sec-fetch-site": "same-site" },
  ])("are refused with %j", async (headers) => {
    const url = await open();
    expect((await call(`${url}api/queues.list`, headers)).status).toBe(403);
    expect((await call(`${url}api/queues.pause`, { ...JSON_TYPE, ...headers }, MAIL)).status).toBe(403);
    const preflight = await call(`${url}api/queues.pause`, headers, undefined, "OPTIONS");
    expect([preflight.status, preflight.headers["access-control-allow-origin"]]).toEqual([403, undefined]);
    expect(await paused()).toBe(false);
  });

  test("are taken from its own page, through a proxy too, and a link from elsewhere opens it", async () => {
    const url = await open();
    for (const headers of [
      { origin: new URL(url).origin },
      { origin: "https://ops.test", "sec-fetch-site": "same-origin" },
      { origin: "http://ops.test", "x-forwarded-host": "ops.test" },
    ]) {
      expect((await call(`${url}api/queues.pause`, { ...JSON_TYPE, ...headers }, MAIL)).status).toBe(200);
    }
    expect((await call(url, { "sec-fetch-site": "cross-site" })).status).toBe(200);
  });

  test("change nothing unless they are a POST of a JSON object", async () => {
    const route = `${await open()}api/queues.pause`;
    expect(await call(`${route}?name=mail`)).toMatchObject({ status: 405, headers: { allow: "POST" } });
    expect((await call(route, { "content-type": "text/plain" }, MAIL)).status).toBe(415);
    for (const body of ["", "{", "[]", "null", Buffer.from('{"name":"\xff"}', "latin1")]) {
      expect(await call(route, JSON_TYPE, body)).toMatchObject({
        status: 400,
        json: { error: { message: expect.stringMatching(/body/) } },
      });
    }
    expect((await call(route, JSON_TYPE, MAIL + " ".repeat(2 ** 20))).status).toBe(413);
    expect(await paused()).toBe(false);
  });

  test.each([
    ["by its length", { "content-length": String(100 * 2 ** 20) }, 1],
    ["as it passes the limit", {}, 2 ** 20 + 1],
  ])("a long body is refused %s, before its end", async (_how, length, sent) => {
    const upload = request(`${await serve()}api/queues.pause`, {
      method: "POST",
      headers: { ...JSON_TYPE, ...length },
    });
    upload.on("error", () => {}).write(Buffer.alloc(sent));
    const [response] = await once(upload, "response");
    upload.destroy();
    expect(response.statusCode).toBe(413);
  });

  test("an id is found with the space that was pasted after it", async () => {
    const url = await serve();
    await start("absent", [], { id: "pasted" });
    expect((await call(`${url}api/runs.get?id=pasted%20`)).json.run.id).toBe("pasted");
    expect((await call(`${url}api/runs.list?idPrefix=pasted%20&status=QUEUED`)).json.runs).toHaveLength(1);
  });
});

describe("the handler", () => {
  test.each([
    ["no body parser", []],
    ["express.json", [express.json()]],
    ["express.text", [express.text({ type: "*/*" })]],
    ["express.raw", [express.raw({ type: "*/*" })]],
    ["a parser that leaves {} and reads nothing", [(request, _response, next) => ((request.body = {}), next())]],
  ])("works in Express after %s", async (_name, parsers) => {
    const url = `${await listen(express().use("/admin/jobs", ...parsers, dashboardHandler))}/admin/jobs`;
    expect((await call(url)).text).toContain("<title>perdure</title>");
    expect((await call(`${url}/api/queues.pause`, JSON_TYPE, MAIL)).json).toEqual({});
    expect(await paused()).toBe(true);
  });

  test("refuses a form even when the application has parsed it", async () => {
    const url = await listen(express().use(express.urlencoded(), dashboardHandler));
    const form = { "content-type": "application/x-www-form-urlencoded" };
    expect((await call(`${url}/api/queues.pause`, form, "name=mail")).status).toBe(415);
  });

  test("says so when the application has used the body up", async () => {
    const url = await listen((request, response) => void text(request).then(() => dashboardHandler(request, response)));
    expect((await call(`${url}/api/queues.pause`, JSON_TYPE, MAIL)).json.error.message).toMatch(
      /before the body parser/,
    );
  });

  test("can be mounted under /api, and names its routes when asked for another", async () => {
    const url = `${await listen(dashboardHandler)}/api/perdure`;
    expect((await call(url, { accept: "text/html" })).text).toContain("<title>perdure</title>");
    expect((await call(`${url}/api/queues.list`)).json.queues).toHaveLength(1);
    expect(await call(`${url}/api/constructor`)).toMatchObject({
      status: 404,
      text: expect.stringMatching(/runs\.list/),
    });
  });

  test("says how to mount it when it is called as a factory", () => {
    expect(() => (dashboardHandler as () => void)()).toThrow(/Mount it uncalled/);
  });

  test("answers 503 while perdure is shut down, and uses the next runtime", async () => {
    const url = `${await listen(dashboardHandler)}/api/queues.list`;
    await shutdown();
    expect(await call(url)).toMatchObject({ status: 503, json: { error: { code: "SHUT_DOWN" } } });
    await store.launch();
    expect((await call(url)).status).toBe(200);
  });
});

describe("given a Request", () => {
  const at = (path: string, init?: RequestInit) => new Request(`https://shop.test/admin/perdure${path}`, init);
  const pause = (headers: object, body: RequestInit["body"] = MAIL) =>
    at("/api/queues.pause", { method: "POST", headers: { ...JSON_TYPE, ...headers }, body, duplex: "half" });

  test("answers with the page, its policy and the routes", async () => {
    const page = await dashboardHandler(at(""));
    expect(page.headers.get("content-security-policy")).toContain("script-src 'sha256-");
    expect(await page.text()).toContain("<title>perdure</title>");
    expect((await dashboardHandler(at("", { method: "HEAD" }))).body).toBeNull();
    expect(await (await dashboardHandler(at("/api/runs.list?status=failed"))).json()).toEqual({ runs: [] });
    expect((await dashboardHandler(pause({ origin: "https://shop.test" }))).status).toBe(200);
    expect(await paused()).toBe(true);
  });

  test("refuses what it refuses of Node's, and changes nothing", async () => {
    const read = pause({});
    await read.text();
    const endless = new ReadableStream({ pull: (stream) => stream.enqueue(new Uint8Array(2 ** 16)) });
    const requests = [
      pause({ origin: "https://other.test" }),
      pause({ "sec-fetch-site": "cross-site" }),
      pause({ "content-type": "text/plain" }),
      pause({}, endless),
      pause({}, null),
      at("/api/queues.pause"),
      read,
    ];
    const answers = await Promise.all(requests.map((request) => dashboardHandler(request)));
    expect(answers.map(({ status }) => status)).toEqual([403, 403, 415, 413, 400, 405, 500]);
    expect(await paused()).toBe(false);
  });
});
