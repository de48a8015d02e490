import { cpSync } from "node:fs";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { Project } from "../../../compiler/project.js";
import { Application, atLast } from "./application.js";
import { manual } from "./manual.js";
import { expectToSurviveKill, NOT_COMPILED, ORDER } from "./order.js";

const TILL = `
import { registerClass, registerInstance } from "perdure";
export class Receipt { total = 7; }
registerClass(Receipt, { name: "Receipt" });
class Till {
  #currency = "EUR";
  async ring(receipt: Receipt) {
    "use workflow";
    return { currency: this.#currency, receipt };
  }
}
export const till = registerInstance(new Till(), "till");
`;

const APP = {
  "tsconfig.json": { compilerOptions: { paths: { "@/*": ["./*"] }, moduleResolution: "bundler", module: "esnext" } },
  "workflows/index.ts": `export * from "./order";\nexport * from "./till";`,
  "workflows/order.ts": ORDER,
  "workflows/till.ts": TILL,
  "app/layout.tsx": `export default function Layout({ children }: { children: React.ReactNode }) {
    return <html><body>{children}</body></html>;
  }`,
  "app/page.tsx": `import { order } from "@/workflows";
    export default function Page() {
      async function buy() { "use server"; await order("action"); }
      return <form action={buy}><button>Buy</button></form>;
    }`,
  "app/order/route.ts": `import { order } from "@/workflows";
    export async function GET(request: Request) {
      return new Response(await order(new URL(request.url).searchParams.get("id")!));
    }`,
  "app/till/route.ts": `import { Receipt, till } from "@/workflows";
    export async function GET() {
      const { currency, receipt } = await till.ring(new Receipt());
      return new Response(currency + " " + (receipt instanceof Receipt));
    }`,
  "app/admin/[[...path]]/route.ts": `import { dashboardHandler } from "perdure/dashboard";
    export const GET = (request: Request) => dashboardHandler(request);`,
};
const { files } = manual("Next.js");

type Server = Awaited<ReturnType<Application["serve"]>>;

async function expectTheRestToWork(server: Server) {
  expect(await server.get("/till")).toBe("EUR true");
  const form = new FormData();
  form.set(/name="(\$ACTION_ID_\w+)"/.exec(await server.get("/"))![1], "");
  expect((await fetch(server.url, { method: "POST", body: form, headers: { origin: server.url } })).status).toBe(200);
  expect(await server.get("/admin")).toContain("<title>perdure</title>");
  const { runs } = JSON.parse(await server.get("/admin/api/runs.list?workflow=order"));
  expect(runs[0]).toMatchObject({ status: "completed", result: "shipped action Declined" });
  expect(server.output).not.toContain("perdure:");
}

describe.each([
  { next: 16, bundlers: { Turbopack: "", webpack: "--webpack" } },
  { next: 15, bundlers: { webpack: "" } },
])("Next.js $next", ({ next, bundlers }) => {
  const app = new Application();
  beforeAll(() =>
    app.install([`next@${next}`, "react", "react-dom", "typescript@5.9", "@types/node@20", "@types/react"]),
  );
  afterAll(() => app.remove());

  describe.each(Object.entries(bundlers))("with %s", (_, flag) => {
    const dev = `next dev ${flag} -H 127.0.0.1`;

    test("in development a run survives a kill, and edited code takes over", async () => {
      app.reset({ ...APP, ...files });
      const server = await expectToSurviveKill(app, dev);
      await expectTheRestToWork(server);
      app.edit("workflows/order.ts", (text) => `// A comment.\n${text.replace("shipped", "sent")}`);
      await atLast(async () => expect(await server.get("/order?id=2")).toBe("sent 2 Declined"));
      app.edit("workflows/till.ts", (text) => `// A comment.\n${text.replace("EUR", "NOK")}`);
      await atLast(async () => expect(await server.get("/till")).toBe("NOK true"));
      expect(server.output).not.toContain("DUPLICATE_NAME");
    });

    test("a build survives a kill, and so does its standalone output in a folder of its own", async () => {
      const config = files["next.config.ts"].replace("{}", '{ output: "standalone" }');
      const strict = `// Ours.\n{ "appVersion": "from the file" }`;
      app.reset({ ...APP, ...files, "next.config.ts": config, "perdure.config.json": strict });
      expect(await app.succeed(`next build ${flag}`)).not.toMatch(/warning|perdure:/i);
      const deployed = new Project();
      onTestFinished(() => deployed.remove());
      cpSync(app.path(".next/standalone"), deployed.folder, { recursive: true, verbatimSymlinks: true });
      await expectTheRestToWork(await expectToSurviveKill(app, "next start -H 127.0.0.1"));

      const inPlace = await app.serve("node .next/standalone/server.js");
      await inPlace.says("The next build deletes");
      await inPlace.kill();

      app.reset({});
      const server = await expectToSurviveKill(app, `node "${deployed.path("server.js")}"`);
      await expectTheRestToWork(server);
      expect(await server.get("/admin/api/workers.list")).toContain("from the file");
    });
  });

  test.runIf(next === 15)("Turbopack is refused, with the remedy", async () => {
    app.reset({ ...APP, ...files });
    for (const command of ["next build --turbopack", "next dev --turbopack -H 127.0.0.1 -p 0"]) {
      const refused = app.start(command);
      onTestFinished(() => refused.kill());
      await refused.says("Take --turbopack out of the command");
    }
  });

  test.runIf(next === 16)("with no set-up, it says what to do", async () => {
    const order = `import { sleep } from "perdure";\n${ORDER.replace("await hazard(id)", "await sleep(1)")}`;
    app.reset({ ...APP, "workflows/order.ts": order });
    await app.succeed("next build");
    for (const command of ["next start", "next dev"]) {
      const server = await app.serve(`${command} -H 127.0.0.1`);
      expect(await server.get("/order?id=1")).toContain("shipped 1");
      await server.says(new RegExp(`${NOT_COMPILED.source}.*withPerdure`));
      await server.kill();
    }
  });
});
