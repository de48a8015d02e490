// Makes docs/dashboard.png from a real run, in a project of its own so that its lines read as a user's would.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { getEvent, launch, queues, runs, shutdown, start } from "perdure";
import { serveDashboard } from "perdure/dashboard";
import { launchChromium } from "./chromium.js";

const root = fileURLToPath(new URL("../../..", import.meta.url));
const project = mkdtempSync(join(tmpdir(), "perdure-screenshot-"));
const database = join(project, "perdure.db");
const order = { id: "order-48213", customer: "c_90412", items: ["kettle", "filter-papers"], total: 8490 };

cpSync(join(root, "test/tools/dashboard/fixtures/checkout.ts"), join(project, "src/checkout.ts"));
writeFileSync(join(project, "package.json"), `{ "type": "module" }`);
mkdirSync(join(project, "node_modules"));
symlinkSync(root, join(project, "node_modules/perdure"), "junction");

await launch({ database, worker: false });
const browser = await launchChromium();
const dashboard = await serveDashboard({ port: 0 });
const worker = spawn(process.execPath, ["--import", "perdure/register", "src/checkout.ts"], {
  cwd: project,
  env: { ...process.env, PERDURE_DATABASE_URL: database },
  stdio: ["ignore", "pipe", "inherit"],
});
try {
  await once(worker.stdout, "data");
  await queues.define("orders", { concurrency: 20 });
  await start("checkout", [order], { id: order.id, queue: "orders" });
  await getEvent(order.id, "tracking");
  const charge = (await runs.steps(order.id)).find((step) => step.name === "chargeCard")!;
  const page = await browser.newPage({ viewport: { width: 1400, height: 820 }, colorScheme: "light", locale: "en-GB" });
  await page.goto(`${dashboard.url}#/run?id=${order.id}&step=${charge.seq}`);
  await page.getByText("Last failed attempt").waitFor();
  await page.getByTitle("not to scale").nth(1).waitFor();
  const { y, height } = (await page.getByRole("region", { name: "Timeline" }).boundingBox())!;
  const clip = { x: 0, y: 0, width: 1400, height: y + height + 15 };
  await page.screenshot({ path: join(root, "docs/dashboard.png"), clip });
} finally {
  worker.kill("SIGKILL");
  await browser.close();
  await dashboard.close();
  await shutdown();
  rmSync(project, { recursive: true, force: true });
}
