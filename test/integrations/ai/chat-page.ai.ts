import { execFile } from "node:child_process";
import { createRequire } from "node:module";
import { join } from "node:path";
import { promisify } from "node:util";
import { runs } from "perdure";
import type { Browser, Page } from "playwright-core";
import { afterAll, beforeAll, expect, inject, onTestFinished, test } from "vitest";
import { warningsOf } from "../../features/ordinary-code/expect-caught.js";
import { Program } from "../../support/processes.js";
import { eventually, onBothStores } from "../../support/stores.js";
import { launchChromium } from "../../tools/dashboard/chromium.js";

const example = join(inject("sdk")!, "example");
const ASKING = [
  "I am sorry to hear that. Let me look that order up.",
  "Order 1042 is a brass desk lamp, for $89. I will ask for a refund.",
];
const REFUNDED =
  "The refund is on its way, and should reach your card within five working days. There is no need to send the lamp back.";

let browser: Browser;
beforeAll(async () => void (browser = await launchChromium()));
afterAll(() => browser.close());

const said = (page: Page) => page.locator(".assistant p").allTextContents();
const press = (page: Page, name: string) => page.getByRole("button", { name }).click();

/** Until the page has all of this, and takes the next question. */
async function endsWith(page: Page, texts: string[]) {
  await page.getByLabel("Message").fill("Thanks");
  await eventually(async () => expect(await page.getByRole("button", { name: "Send" }).isEnabled()).toBe(true));
  expect([await said(page), await page.getByRole("status").count()]).toEqual([texts, 0]);
}

test("the example's types are right", async () => {
  const tsc = createRequire(import.meta.url).resolve("typescript/bin/tsc");
  const { stdout } = await promisify(execFile)(process.execPath, [tsc, "-p", example]).catch((error) => error);
  expect(stdout).toBe("");
});

onBothStores(
  "the example's chat page",
  (store) => {
    async function serve(port = "0") {
      const program = new Program(join(example, "server.ts"), [], { ...store.env, PORT: port }, example);
      return { program, url: new URL((await program.line(/^Listening on /)).split(" ")[2]) };
    }

    async function visit(url: URL) {
      const page = await browser.newPage();
      onTestFinished(() => page.close());
      await page.goto(url.href);
      return page;
    }

    test("ends with the whole answer, once, though the server is killed in mid-sentence and while it waits for approval", async () => {
      const first = await serve();
      const page = await visit(first.url);
      await press(page, "Send");
      await page.getByRole("button", { name: "Approve" }).waitFor();
      await first.program.kill();
      await page.getByText("Reconnecting").waitFor();
      const second = await serve(first.url.port);
      await press(page, "Approve");

      await page.getByText("The refund is").waitFor();
      await second.program.kill();
      await page.getByText("Reconnecting").waitFor();
      const half = (await said(page))[2];
      expect([REFUNDED.startsWith(half), half.length < REFUNDED.length]).toEqual([true, true]);
      const third = await serve(first.url.port);
      await endsWith(page, [...ASKING, REFUNDED]);
      await page.reload();
      await endsWith(page, [...ASKING, REFUNDED]);

      const output = [first, second, third].flatMap(({ program }) => program.lines);
      expect(output.filter((line) => line.startsWith("Refunded $89"))).toHaveLength(1);
      const [run] = await runs.list();
      expect(await warningsOf(run.id)).toEqual([]);
    });

    test("goes on after a reload in mid-sentence, keeps two chats apart, and takes a next question", async () => {
      const { program, url } = await serve();
      const [page, other] = [await visit(url), await visit(url)];
      await other.getByLabel("Message").fill("Hello");
      await Promise.all([press(page, "Send"), press(other, "Send")]);
      await page.getByText("I am sorry").waitFor();
      await page.reload();
      await press(page, "Decline");
      const declined = [
        ...ASKING,
        "The refund was not approved, so nothing has been paid. Can I help with anything else?",
      ];
      await endsWith(page, declined);
      const greeting = "I can look up an order, and refund it if a person approves. Which order is it about?";
      await endsWith(other, [greeting]);
      await press(page, "Send");
      await endsWith(page, [...declined, greeting]);
      expect(program.stdout).not.toContain("Refunded");
    });
  },
  { worker: false },
);
