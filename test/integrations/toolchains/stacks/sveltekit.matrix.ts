import { existsSync } from "node:fs";
import { afterAll, beforeAll, expect, test } from "vitest";
import { Application, atLast, runtimes } from "./application.js";
import { manual } from "./manual.js";
import { expectToSurviveKill, NOT_COMPILED, ORDER } from "./order.js";

const app = new Application();
const kit = ["kit@3", "adapter-node@6", "vite-plugin-svelte"].map((name) => `@sveltejs/${name}`);
beforeAll(() => app.install([...kit, "svelte", "vite", `${runtimes.node.name}@24`]));
afterAll(() => app.remove());

const FILES = {
  "package.json": { name: "shop", type: "module", dependencies: { perdure: "*" } },
  "src/app.html": "<html><head>%sveltekit.head%</head><body>%sveltekit.body%</body></html>",
  "src/lib/server/workflows.ts": ORDER,
  "src/routes/+page.svelte": "<h1>Shop</h1>",
  "src/routes/+page.ts": "export const prerender = true;",
  "src/routes/order/+server.ts": `import { order } from "../../lib/server/workflows";
    export const GET = async ({ url }) => new Response(await order(url.searchParams.get("id")));`,
  "src/routes/admin/[...path]/+server.ts": `import { dashboardHandler } from "perdure/dashboard";
    export const GET = ({ request }) => dashboardHandler(request);`,
  ...manual("SvelteKit").files,
};
const DEV = "vite dev --host 127.0.0.1 --port $PORT";

test("a build opens no store, survives a kill, and ends on a signal", async () => {
  await app.reset(FILES).succeed("vite build");
  expect(existsSync(app.path(".perdure"))).toBe(false);
  const server = await expectToSurviveKill(app, "exec node build");
  expect(await server.get("/admin/api/workflows.list")).toContain('"order"');
  await server.kill("SIGTERM");
  expect(await server.exited).toBe(0);
});

test("in development, edited code takes over", async () => {
  const server = await app.reset(FILES).serve(DEV);
  expect(await server.get("/order?id=1")).toBe("shipped 1 Declined");
  app.edit("src/lib/server/workflows.ts", (text) => `// A comment.\n${text.replace("shipped", "sent")}`);
  await atLast(async () => expect(await server.get("/order?id=2")).toBe("sent 2 Declined"));
  expect(server.output).not.toMatch(/perdure:|PerdureError/);
});

test("without the plugin, it says what to do", async () => {
  app.reset(FILES).edit("vite.config.ts", (text) => text.replace(/import perdure.*|perdure\(\), /g, ""));
  const server = await app.serve(DEV);
  await server.get("/order?id=1");
  await server.says(new RegExp(`${NOT_COMPILED.source}.*perdure/vite`));
});
