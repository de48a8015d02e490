import axios from "axios";
import got from "got";
import ky from "ky";
import { start, step } from "perdure";
import { afterEach, expect, test } from "vitest";
import { decode, encode, encodeThrown, preview } from "../../../runtime/codec/index.js";
import { defaultLimits, limits } from "../../../runtime/base/limits.js";
import { listen } from "../../tools/dashboard/http.js";
import { onBothStores } from "../../support/stores.js";

const SECRET = "hunter2";
/** Also as Basic authentication sends it. */
const SECRETS = new RegExp(`${SECRET}|${btoa(`ann:${SECRET}`).slice(0, 12)}`);
const headers = { Authorization: `Bearer ${SECRET}`, "X-Shop": SECRET, "Idempotency-Key": "k1" };
const json = { user: { newPassword: SECRET }, max_tokens: 5 };
const QUERY = `/pay?page=2&api_key=${SECRET}`;

afterEach(() => void Object.assign(limits, defaultLimits));

function busyServer() {
  return listen((request, response) => {
    if (request.url === "/cut") return void request.socket.destroy();
    response.writeHead(429, { "Retry-After": "7", "Set-Cookie": `id=${SECRET}`, "Content-Type": "application/json" });
    response.end('{"code":"slow_down"}');
  });
}

function withUser(url: string) {
  return url.replace("//", `//ann:${SECRET}@`);
}

async function stored(call: Promise<unknown>) {
  const error = await call.then(
    () => expect.unreachable(),
    (thrown) => thrown,
  );
  const text = encodeThrown(error, "The error");
  expect(text).not.toMatch(SECRETS);
  // A workflow that throws it on stores it again.
  expect(encodeThrown(decode(text), "The error")).toBe(text);
  return { original: error, text, error: decode(text) as typeof error };
}

test("an error of axios keeps its response, and its request without the credentials", async () => {
  const url = await busyServer();
  const options = {
    headers,
    auth: { username: "ann", password: SECRET },
    params: { access_token: SECRET },
    proxy: false as const,
  };
  const { error, original, text } = await stored(axios.post(withUser(url) + QUERY, json, options));
  expect(axios.isAxiosError(error)).toBe(true);
  expect(error.response).toMatchObject({ status: 429, data: { code: "slow_down" }, headers: { "retry-after": "7" } });
  expect(error.response.headers.get("Retry-After")).toBe("7");
  expect(error.config).toMatchObject({
    method: "post",
    url: expect.stringContaining("/pay?page=2&api_key=[redacted]"),
    headers: { "Idempotency-Key": "k1", "X-Shop": "[redacted]" },
    data: '{"user":{"newPassword":"[redacted]"},"max_tokens":5}',
  });
  expect(preview(text)).toHaveProperty("response.headers", { ...error.response.headers });
  expect(original.config.auth.password).toBe(SECRET);
  // Wrapped, returned as a value, and thrown in part.
  expect(encode({ failure: new Error("no", { cause: original }) }, "The result")).not.toMatch(SECRETS);
  expect(encodeThrown(original.response, "The error")).not.toMatch(SECRETS);
});

test("nor are credentials stored from a form, XML, a lost connection, or an error that is cut down", async () => {
  const client = axios.create({ baseURL: await busyServer(), headers, proxy: false });
  await stored(client.post("/", new URLSearchParams({ client_secret: SECRET })));
  await stored(client.post("/", `<login><Password>${SECRET}</Password></login>`));
  expect((await stored(client.post("/cut", json, { adapter: "fetch" }))).error.code).toBe("ERR_NETWORK");
  expect((await stored(client.post("/cut", json))).error.code).toBe("ECONNRESET");
  limits.payload = 100_000;
  const { error } = await stored(client.post("/", { ...json, filler: "x".repeat(200_000) }));
  expect([error.config.data.length < 100_000, error.response.headers.get("retry-after")]).toEqual([true, "7"]);
});

test("the errors of got, ky and fetch do the same", async () => {
  const url = await busyServer();
  const fromGot = await stored(got.post(withUser(url) + QUERY, { headers, json }));
  expect(fromGot.error.response).toMatchObject({
    statusCode: 429,
    body: '{"code":"slow_down"}',
    headers: { "retry-after": "7" },
  });

  const fromKy = await stored(ky.post(url + QUERY, { headers, json }));
  expect([fromKy.error.response.status, fromKy.error.request.method]).toEqual([429, "POST"]);
  expect(Object.fromEntries(fromKy.error.response.headers)).toMatchObject({ "retry-after": "7" });

  const response = await fetch(url + QUERY);
  for (const thrown of [Object.assign(new Error("no"), { response }), { response }]) {
    const kept = (await stored(Promise.reject(thrown))).error.response;
    expect([kept.ok, kept.headers.get("retry-after"), kept.headers.get("etag")]).toEqual([false, "7", null]);
  }
  expect((await stored(fetch(withUser(url)))).error.message).toContain("ann:[redacted]@");
});

test("an application's own request is data, and a request with a cycle ends", () => {
  const request = { method: "card", token: "tok_1" };
  const config = { method: "get", url: "/", token: SECRET };
  Object.assign(config, { config });
  const error = decode(encodeThrown(Object.assign(new Error("see /a?token=1"), { request }), "The error"));
  expect(error).toMatchObject({ request, message: "see /a?token=1" });
  expect(encodeThrown(Object.assign(new Error("no"), { config }), "The error")).not.toMatch(SECRETS);
});

async function patient(url: string) {
  "use workflow";
  try {
    await step("call", () => axios.get(url, { auth: { username: "ann", password: SECRET }, proxy: false }));
  } catch (error) {
    if (axios.isAxiosError(error)) return error.response!.headers["retry-after"];
  }
}

onBothStores("a step that throws an error of axios", (store) => {
  test("gives the workflow its headers, and the journal no password", async () => {
    expect(await (await start(patient, [await busyServer()])).result()).toBe("7");
    const entries = JSON.stringify(await store.query("select payload from perdure.entries"));
    expect(entries).toContain("slow_down");
    expect(entries).not.toMatch(SECRETS);
  });
});
