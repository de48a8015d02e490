// The examples that are applications, each with the dependencies that its package.json names.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { root } from "../../../compiler/project.js";
import { sharedPostgres } from "../../../support/shared-postgres.js";
import { launchChromium } from "../../../tools/dashboard/chromium.js";
import { Application, atLast } from "./application.js";

async function installExample(name: string) {
  const app = new Application();
  onTestFinished(() => app.remove());
  const folder = join(root, "examples", name);
  const { dependencies, devDependencies } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
  const { perdure: _, ...packages } = { ...dependencies, ...devDependencies };
  await app.install(Object.entries(packages).map(([name, range]) => `"${name}@${range}"`));
  const listed = await app.succeed(`git -C "${folder}" ls-files --cached --others --exclude-standard`);
  const paths = listed.trim().split("\n");
  return app.reset(Object.fromEntries(paths.map((path) => [path, readFileSync(join(folder, path), "utf8")])));
}

test("the Next.js shop keeps an order and its page going through a kill, and undoes what fails", async () => {
  const app = await installExample("next-shop");
  await app.succeed("npm run build");
  const first = await app.serve("npm start");
  const browser = await launchChromium();
  onTestFinished(() => browser.close());
  const page = await browser.newPage();
  page.setDefaultTimeout(120_000);
  const errors: Error[] = [];
  page.on("pageerror", (error) => errors.push(error));

  async function buy(product: string, card: string) {
    await page.goto(first.url);
    await page.getByRole("form", { name: product }).getByLabel("Card").selectOption(card);
    await page.getByRole("form", { name: product }).getByRole("button").click();
    await page.getByText("is reserved").waitFor();
  }

  await buy("Iron teapot", "slow");
  await page.getByRole("button", { name: "Ship it now" }).waitFor();
  await first.kill();
  await page.getByText("The shop is down").waitFor();
  const second = await app.serve("npm start", { PORT: new URL(first.url).port });
  await page.getByRole("button", { name: "Ship it now" }).click();
  await page.getByText("Shipped.").waitFor();
  expect(await page.getByRole("listitem").allTextContents()).toEqual([
    "Iron teapot is reserved for you.",
    expect.stringMatching(/^Paid \$54\.00, as pay_/),
    "Shipped.",
  ]);

  await buy("Copper kettle", "declined");
  await page.getByText("Your card was declined.").waitFor();
  await buy("Two cups", "good");
  await page.getByRole("button", { name: "Cancel" }).click();
  await page.getByText("Refunded").waitFor();
  await page.goto(first.url);
  const stock = await page.getByText("in stock").allTextContents();
  expect(stock).toEqual(["$89.00, 12 in stock", "$54.00, 4 in stock", "$22.00, 1 in stock"]);
  expect((await fetch(`${first.url}/admin`)).status).toBe(404);
  expect(errors).toEqual([]);
  expect(first.output + second.output).not.toContain("perdure:");
});

test("the NestJS service debits once through a kill, and returns what the bank refuses", async () => {
  const app = await installExample("nest-payouts");
  const env = { DATABASE_URL: await sharedPostgres(), PERDURE_SCHEMA: "payouts_example" };
  const first = await app.serve("npm start", env);
  const request = (id: string, iban: string, cents: unknown) =>
    fetch(`${first.url}/payouts/${id}`, {
      method: "PUT",
      headers: { "content-type": "application/json" },
      body: JSON.stringify({ account: "ada", iban, cents }),
    });
  const until = (id: string, status: string) =>
    atLast(async () => expect(JSON.parse(await first.get(`/payouts/${id}`))).toMatchObject({ status }));

  await request("large", "NO93", 25_000);
  await until("large", "debited");
  await first.kill();
  const second = await app.serve("node dist/main.js", { ...env, PORT: new URL(first.url).port });
  await request("large", "NO93", 25_000);
  await fetch(`${first.url}/payouts/large/approve`, { method: "POST" });
  await until("large", "paid");

  await request("refused", "closed", 500);
  await request("huge", "NO93", 1_000_000);
  await until("refused", "returned");
  await until("huge", "not covered");
  expect((await request("negative", "NO93", -5)).status).toBe(400);
  expect(JSON.parse(await first.get("/accounts/ada"))).toEqual({ id: "ada", cents: 75_000 });
  expect(first.output + second.output).not.toContain("perdure:");
});
