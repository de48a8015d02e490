import { readFileSync } from "node:fs";
import express from "express";
import { getRun, queues, runs, schedules, send, shutdown, start, step } from "perdure";
import type { Browser, Locator, Page } from "playwright-core";
import { afterAll, afterEach, beforeAll, beforeEach, expect, test } from "vitest";
import { dashboardHandler } from "../../../runtime/dashboard/index.js";
import { caughtRun } from "../../store/bare-worker.js";
import { TestStore, untilStatus } from "../../support/stores.js";
import { launchChromium } from "./chromium.js";
import { listen, serve } from "./http.js";
import { approval, gated, gates, gateway, greet, hooked, many, nap, purchase, report } from "./workflows.js";

const MARKUP = `<script>window.ran=1</script><img src=x onerror="window.ran=1">`;
const store = new TestStore("sqlite");
let browser: Browser;
let page: Page;
let url: string;
/** Uncaught errors, breaches of the page's policy, and requests that leave the test's servers. */
let faults: string[];

const textOf = (locator: Locator) => expect.poll(() => locator.innerText());
const button = (name: string) => page.getByRole("button", { name, exact: true });
const region = (name: string) => page.getByRole("region", { name, exact: true });
const operations = () => page.getByRole("listbox", { name: "Operations" }).getByRole("option");
const listed = () => expect.poll(() => page.getByRole("table", { name: "Runs" }).getByRole("link").allInnerTexts());
const status = () => textOf(page.locator(".heading .badge").first());
const openRun = (id: string) => page.goto(`${url}#/run?${new URLSearchParams({ id })}`);
const confirm = (name: string) => page.getByRole("dialog").getByRole("button", { name, exact: true }).click();

async function failedPurchase(id: string, message = "declined") {
  gateway.down = true;
  await untilStatus((await start(purchase, [message], { id })).id, "failed");
  gateway.down = false;
}

async function oddlyNamed(name: string) {
  "use workflow";
  return await step(name, async () => name);
}

beforeAll(async () => void (browser = await launchChromium()));
afterAll(() => browser?.close());

beforeEach(async () => {
  await store.create();
  await store.launch({ workerId: "web-1", suspendAfter: 20 });
  Object.assign(gateway, { down: false, calls: 0 });
  url = await serve();
  faults = [];
  page = await browser.newPage({ viewport: { width: 1400, height: 900 }, colorScheme: "light" });
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (line) => /Content.Security.Policy|Trusted/i.test(line.text()) && faults.push(line.text()));
  page.on("request", (request) => /^(data:|http:\/\/127\.0\.0\.1:)/.test(request.url()) || faults.push(request.url()));
});

afterEach(async () => {
  await page.close();
  await store.destroy();
  expect(faults).toEqual([]);
});

test("an empty store, an unknown run and a bad filter each say so", async () => {
  for (const [address, text] of [
    ["", "No runs yet"],
    ["#/runs?status=failed", "No runs match"],
    ["#/runs?status=faild", 'Did you mean "failed"?'],
    ["#/queues", "No queues"],
    ["#/schedules", "No schedules"],
    ["#/run?id=nobody", '"nobody"'],
    ["#/constructor", "There is no such page"],
  ]) {
    await page.goto(url + address);
    await textOf(page.getByRole("main")).toContain(text);
  }
});

test("runs are counted, filtered and paged, and the address holds the view", async () => {
  for (let index = 0; index < 52; index++) await (await start(greet, [index], { id: `hello-${index}` })).result();
  await failedPurchase("order-1");
  await page.goto(url);
  await page.getByRole("button", { name: /^completed 52$/i }).waitFor();
  await listed().toHaveLength(50);
  await page.getByRole("link", { name: "Older" }).click();
  await listed().toEqual(["hello-2", "hello-1", "hello-0"]);
  await page.getByRole("button", { name: /^failed 1$/i }).click();
  await listed().toEqual(["order-1"]);
  await textOf(page.getByRole("table")).toContain("Error: declined");
  await page.getByRole("link", { name: "Clear" }).click();
  await page.keyboard.press("/");
  await page.keyboard.type("hello-5");
  await page.getByLabel("Workflow").selectOption("greet");
  await page.waitForURL(/^(?=.*workflow=greet)(?=.*idPrefix=hello-5)/);
  await listed().toEqual(["hello-51", "hello-50", "hello-5"]);
  await page.reload();
  await listed().toEqual(["hello-51", "hello-50", "hello-5"]);
  expect(await page.getByRole("searchbox").inputValue()).toBe("hello-5");
  expect(await page.getByLabel("Workflow").inputValue()).toBe("greet");
});

test("a run shows its retries, its child and its waiting line, and moves on when it is sent a message", async () => {
  const source = readFileSync(new URL("workflows.ts", import.meta.url), "utf8").split("\n");
  const line = source.findIndex((text) => text.includes('receive("approve")')) + 1;
  const run = await start(approval, []);
  await openRun(run.id);
  await textOf(page.getByRole("main")).toContain(
    `Waiting at test/tools/dashboard/workflows.ts:${line} for receive:approve#1`,
  );
  await operations().filter({ hasText: "3 attempts" }).click();
  await textOf(region("Last failed attempt")).toContain("Error: attempt 2 failed");
  await textOf(region("Result")).toContain('"third time"');
  await textOf(page.getByRole("table", { name: "Children" })).toContain("greet");

  await button("Send").click();
  expect(await page.getByLabel("Topic").inputValue()).toBe("approve");
  await page.getByRole("textbox", { name: "Message" }).fill("yes");
  await confirm("Send");
  await textOf(page.getByRole("alert")).toContain("The message is not JSON");
  await page.getByRole("textbox", { name: "Message" }).fill('{ "by": "ops" }');
  await confirm("Send");
  expect(await run.result()).toEqual({ by: "ops" });
  await status().toBe("completed");
  await expect.poll(() => operations().count()).toBe(4);
});

test("what another process does appears by itself", async () => {
  const run = await start(nap, []);
  await openRun(run.id);
  await status().toBe("suspended");
  await run.cancel();
  await status().toBe("cancelled");
  await textOf(page.getByRole("table", { name: "History" })).toContain("cancel requested");
});

async function asking() {
  "use workflow";
  await step({ name: "ask", queue: "model" }, () => {});
}

test("a queue shows its steps and its limits on keys, and a step shows the queue that it waits on", async () => {
  await queues.define("accounts", { partitionConcurrency: 1, exclusive: true });
  await queues.define("model", { partitionRateLimit: { limit: 50, per: "1m" } });
  await queues.pause("model");
  await start(asking, [], { id: "asking" });
  await page.goto(`${url}#/queues`);
  await textOf(page.getByRole("row", { name: /accounts/ })).toMatch(/active\s+exclusive/i);
  await textOf(page.getByRole("row", { name: /model/ })).toMatch(/1 step[^]*50 per 1/);
  await page.goto(`${url}#/run?id=asking`);
  await operations().first().click();
  await textOf(page.getByRole("main")).toMatch(/Waits on queue\s+model/i);
});

test("markup in ids, names, arguments and errors stays text", async () => {
  await queues.define(MARKUP);
  await schedules.define(MARKUP, report, { cron: "0 0 1 1 *" });
  await failedPurchase(MARKUP, MARKUP);
  await (await start(oddlyNamed, [MARKUP], { id: "..", queue: MARKUP })).result();
  const inert = async () => {
    expect(await page.locator("#app script, #app img").count()).toBe(0);
    expect(await page.evaluate("window.ran")).toBeUndefined();
  };
  await page.goto(url);
  await listed().toEqual(["..", MARKUP]);
  await inert();
  await page.getByRole("link", { name: MARKUP }).click();
  await textOf(region("Input")).toContain(JSON.stringify(MARKUP));
  await textOf(region("Error")).toContain(`Error: ${MARKUP}`);
  expect(await page.title()).toBe(`${MARKUP} · perdure`);
  await operations().last().click();
  await textOf(page.getByRole("complementary")).toContain(`Error: ${MARKUP}`);
  await button("Delete").click();
  await textOf(page.getByRole("dialog")).toContain(MARKUP);
  await inert();
  for (const address of ["run?id=..", "queues", "schedules", `run?id=no${encodeURIComponent("<img src=x>")}`]) {
    await page.goto(`${url}#/${address}`);
    await page.reload();
    await textOf(page.getByRole("main")).toContain("<img src=x");
    await inert();
  }
});

test("cancel and delete ask first, and Enter alone does not confirm", async () => {
  const run = await start(nap, [], { id: "napper" });
  await untilStatus(run.id, "suspended");
  await openRun(run.id);
  await button("Cancel").click();
  await page.getByRole("dialog").waitFor();
  await page.keyboard.press("Enter");
  await page.getByRole("dialog").waitFor({ state: "detached" });
  expect(await runs.get(run.id)).toMatchObject({ status: "suspended", cancelRequested: false });
  await button("Cancel").click();
  await confirm("Cancel this run");
  await status().toBe("cancelled");
  await button("Delete").click();
  await confirm("Delete this run");
  await textOf(page.getByRole("main")).toContain("No runs yet");
  expect(await runs.get(run.id)).toBeUndefined();
});

test("a failed run is forked from a step, and resumed", async () => {
  await failedPurchase("order-1");
  await openRun("order-1");
  await operations().filter({ hasText: "pay#1" }).click();
  await button("Fork from here").click();
  await page.getByLabel("New id").fill("order-1-again");
  await confirm("Start the fork");
  await status().toBe("completed");
  const [kept] = await runs.steps("order-1");
  expect((await runs.steps("order-1-again"))[0]).toEqual(kept);
  await page.getByRole("link", { name: "order-1", exact: true }).click();
  await button("Resume").click();
  await confirm("Resume this run");
  await status().toBe("completed");
  expect(gateway.calls).toBe(3);
});

test("a run shows its warnings, and what it stalled on can be accepted", async () => {
  await caughtRun(store, [
    MARKUP,
    "The workflow started a timer at /srv/shop/dist/lib/retry.js:14, which a replay would start again. Use sleep(), or move the call into a step.",
    "third",
    "fourth",
  ]);
  await openRun("caught");
  const warnings = page.getByRole("list", { name: "Warnings" }).getByRole("listitem");
  await expect.poll(() => warnings.allInnerTexts()).toEqual([MARKUP, expect.stringContaining("timer"), "third"]);
  await textOf(page.getByRole("table", { name: "History" })).toMatch(/warning\s+fourth/);
  await button("Accept and resume").click();
  await textOf(page.getByRole("dialog")).toContain("changed its argument");
  await confirm("Accept and resume");
  await status().toBe("queued");
  await textOf(page.getByRole("table", { name: "History" })).toContain("accepting what it stalled on");
  expect(await button("Accept and resume").count()).toBe(0);
});

test("a fork that is confirmed again after a lost reply is made once", async () => {
  await failedPurchase("order-1");
  await openRun("order-1");
  await page.route("**/runs.fork", (route) => route.fetch().then(() => route.abort()), { times: 1 });
  await button("Fork").click();
  await confirm("Start the fork");
  await textOf(page.getByRole("alert")).toContain("can't be reached");
  await confirm("Start the fork");
  await status().toBe("completed");
  expect(await runs.list({ forkedFrom: "order-1" })).toHaveLength(1);
});

test("a delayed run is started at once", async () => {
  await openRun((await start(greet, [1], { delay: "1d" })).id);
  await textOf(page.getByRole("main")).toContain("No operations yet");
  await button("Start now").click();
  await confirm("Start it now");
  await status().toBe("completed");
  await textOf(operations()).toContain("echo#1");
});

test("a step at work is drawn, and stays selected when another settles before it", async () => {
  await openRun((await start(gated, [])).id);
  await operations().filter({ hasText: "hold#2" }).filter({ hasText: "running" }).waitFor();
  await operations().filter({ hasText: "hold#1" }).click();
  await page.waitForURL(/step=0/);
  gates.get("second")!();
  await page.waitForURL(/step=1/);
  await textOf(page.getByRole("complementary")).toMatch(/hold#1\s+running/);
  gates.get("first")!();
  await textOf(page.getByRole("complementary")).toContain('"first"');
});

test("an action on selected runs touches only those that it fits", async () => {
  await failedPurchase("order-1");
  await failedPurchase("order-2");
  await untilStatus((await start(nap, [], { id: "napper" })).id, "suspended");
  await page.goto(url);
  await page.getByLabel("Select all runs").check();
  await page.getByLabel("Select order-2").uncheck();
  await button("Resume 1").click();
  await confirm("Resume this run");
  await untilStatus("order-1", "completed");
  expect([await getRun("order-2").status(), await getRun("napper").status()]).toEqual(["failed", "suspended"]);
});

test("a run of 20,000 steps reads and draws only what is in view, and the keyboard reaches all of it", async () => {
  const run = await start(many, [20_000]);
  await run.result();
  let mostRead = 0;
  page.on("response", async (response) => {
    const body = response.url().includes("runs.steps") && (await response.json().catch(() => undefined));
    if (body) mostRead = Math.max(mostRead, body.steps.length);
  });
  await openRun(run.id);
  await textOf(operations().first()).toContain("echo#1");
  await textOf(region("Timeline")).toContain("20,000 operations");
  await page.getByRole("listbox").press("End");
  await textOf(operations().last()).toContain("echo#20000");
  await page.keyboard.press("ArrowUp");
  await textOf(page.getByRole("complementary").getByRole("region")).toContain("19998");
  await page.getByLabel("Go to #").fill("12345");
  await page.keyboard.press("Enter");
  await page.waitForURL(/step=12345/);
  await page.reload();
  await textOf(page.getByRole("option", { selected: true })).toContain("echo#12346");
  await page.getByRole("listbox").evaluate((list) => (list.scrollTop = 5000 * 30));
  await textOf(operations().first()).toContain("echo#5001");
  expect(await operations().count()).toBeLessThan(20);
  expect(mostRead).toBe(200);
  await page.getByRole("listbox").press("Escape");
  await page.getByRole("complementary").waitFor({ state: "detached" });
});

test("a large value is loaded on request", async () => {
  const run = await start(greet, [`${"x".repeat(100_000)}the end`]);
  await run.result();
  await openRun(run.id);
  await region("Result").getByRole("button", { name: "Load 100,009 bytes" }).click();
  await region("Result").getByRole("button", { name: "Show all" }).click();
  await textOf(region("Result")).toContain("the end");
});

test("queues and schedules are steered, and workers are listed", async () => {
  await queues.define("mail", { rateLimit: { limit: 5, per: "1m" } });
  await schedules.define("yearly", report, { cron: "0 0 1 1 *" });
  await page.goto(`${url}#/queues`);
  await textOf(page.getByRole("table")).toContain("5 per 1m");
  await button("Pause").click();
  await confirm("Pause the queue");
  await button("Resume").waitFor();
  expect((await queues.get("mail"))!.paused).toBe(true);
  await page.getByRole("link", { name: "Schedules" }).click();
  await button("Run now").click();
  await confirm("Start a run");
  await textOf(region("Result")).toContain('"reported"');
  await page.getByRole("link", { name: "Workers" }).click();
  await textOf(page.getByRole("table", { name: "Workers" })).toMatch(/web-1\s+alive/);
});

test("while the store is away the page keeps what it has and says so, and then recovers", async () => {
  await failedPurchase("order-1");
  await page.goto(url);
  await listed().toEqual(["order-1"]);
  await shutdown();
  await textOf(page.getByRole("alert")).toContain("This is not up to date");
  await listed().toEqual(["order-1"]);
  await store.launch();
  await page.getByRole("alert").waitFor({ state: "detached" });
});

test("the page asks for the token, keeps it, and then shows what the link named", async () => {
  await failedPurchase("order-1");
  url = await serve({ token: "s3cret" });
  await openRun("order-1");
  await page.getByLabel("Token").fill("wrong");
  await button("Sign in").click();
  await textOf(page.getByRole("alert")).toContain("not this dashboard's token");
  await page.getByLabel("Token").fill("s3cret");
  await button("Sign in").click();
  await status().toBe("failed");
  await page.reload();
  await status().toBe("failed");
  await button("Sign out").click();
  await page.reload();
  await page.getByLabel("Token").waitFor();
});

test("mounted behind a login, it works with the user's cookie, and another origin's page can't use that", async () => {
  await queues.define("mail");
  const answered: number[] = [];
  const app = express().use(express.json({ type: "*/*" }));
  app.get("/login", (_request, response) => response.cookie("user", "ops").redirect("/admin/jobs#/queues"));
  app.use("/admin/jobs", async (request, response) => {
    if (request.headers.cookie !== "user=ops") return void response.sendStatus(401);
    await dashboardHandler(request, response);
    if (request.method === "POST") answered.push(response.statusCode);
  });
  const origin = await listen(app);
  await page.goto(`${origin}/login`);
  await button("Pause").click();
  await confirm("Pause the queue");
  await button("Resume").waitFor();

  await page.goto(await listen((_request, response) => response.setHeader("content-type", "text/html").end("other")));
  const init = { method: "POST", mode: "no-cors", credentials: "include", body: '{"name":"mail"}' } as const;
  const route = `${origin}/admin/jobs/api/queues.resume`;
  await page.evaluate(({ route, init }) => fetch(route, init).then(String, String), { route, init });
  await expect.poll(() => answered).toEqual([200, 403]);
  expect((await queues.get("mail"))!.paused).toBe(true);

  await page.goto(`${origin}/admin/jobs/#/queues`);
  await button("Resume").waitFor();
  await page.context().clearCookies();
  await textOf(page.getByRole("alert")).toContain("If your login has expired, reload the page");
});

test("it follows the system's theme until the user chooses, and fits a phone", async () => {
  await failedPurchase("an-order-with-a-long-id-".repeat(20));
  const background = () => expect.poll(() => page.evaluate("getComputedStyle(document.body).backgroundColor"));
  const [light, dark] = ["rgb(246, 247, 249)", "rgb(13, 15, 20)"];
  await page.setViewportSize({ width: 375, height: 700 });
  await page.goto(url);
  await background().toBe(light);
  await page.emulateMedia({ colorScheme: "dark" });
  await background().toBe(dark);
  await button("Switch between light and dark").click();
  await page.reload();
  await background().toBe(light);
  await listed().toHaveLength(1);
  expect(await page.evaluate("document.documentElement.scrollWidth")).toBe(375);
  await page.getByRole("table").getByRole("link").click();
  await operations().last().click();
  await page.getByRole("complementary").getByRole("region").waitFor();
  expect(await page.evaluate("document.documentElement.scrollWidth")).toBe(375);
});

test("a run shows its hook and what it has not received, and the hook takes a value", async () => {
  const run = await start(hooked, []);
  await send(run.id, MARKUP, { topic: "stray" });
  await openRun(run.id);
  await textOf(page.getByRole("table", { name: "Hooks" })).toMatch(/<b>token\s+hook\s+awaited/);
  await textOf(page.getByRole("table", { name: "Not received" })).toMatch(/message\s+stray\s+"<script>/);
  await button("Give a value").click();
  await page.getByRole("dialog").getByRole("textbox").fill('{ "ok": true }');
  await confirm("Send");
  expect(await run.result()).toEqual({ ok: true });
});
