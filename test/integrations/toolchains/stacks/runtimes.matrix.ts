// tsx, Node's own type stripping, Bun and Deno.
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { corpus, expectDurable } from "../../../compiler/expected.js";
import { sharedPostgres } from "../../../support/shared-postgres.js";
import { Application, runtimes } from "./application.js";
import { manual } from "./manual.js";
import { expectCutOff, expectRecovered, NOT_COMPILED, ORDER } from "./order.js";

const app = new Application();
beforeAll(() => app.install([`${runtimes.node.name}@24`, runtimes.bun.name, runtimes.deno.name, "tsx"]));
afterAll(() => app.remove());

const manifest = (type = "module") => ({ "package.json": { name: "shop", type, dependencies: { perdure: "*" } } });
const SCRIPT = {
  ...manifest(),
  "order.ts": ORDER,
  "app.ts": `import process from "node:process";
    import { launch, shutdown } from "perdure";
    import { order } from "./order.ts";
    launch().then(async () => {
      if (!process.env.ID) return;
      console.log(await order(process.env.ID));
      await shutdown();
    });`,
};

/** Code that leans on the order of microtasks, on the stack, and on what becomes of an unhandled rejection. */
const DELICATE = `
import { getRun, receive, sleep, start, step } from "perdure";
import { note } from "./order.ts";

async function withHold(work: () => Promise<unknown>) {
  await step("hold", () => note("hold"));
  try {
    await work();
  } finally {
    await step("release", () => note("release"));
  }
}
async function held() {
  "use workflow";
  await withHold(() => receive());
}
async function late() {
  "use workflow";
  for (let round = 0; round < 50; round++) await null;
  const failing = (async () => step("fail", () => Promise.reject(new Error("caught late"))))();
  await sleep(100);
  return failing.catch((error) => error.message);
}
console.log(await late());
const run = await start(held, []);
while ((await run.status()) !== "suspended") await sleep(20);
await getRun(run.id).cancel();
await run.result().catch((error) => console.log(error.code));
void Promise.reject(new Error("the program's own"));
setTimeout(() => console.log("survived"), 10_000);
`;

/** Effects outside a step, by each runtime's own means. */
const CARELESS = `
import { appendFileSync, existsSync } from "node:fs";
import process from "node:process";
import { Readable } from "node:stream";
import { configure, launch, start } from "perdure";

const { Bun, Deno } = globalThis as any;
const write = () => (Bun ? Bun.write("written", "") : Deno ? Deno.writeTextFileSync("written", "") : appendFileSync("written", ""));
const drain = () => (console.log("drained"), Readable.from([1]).toArray());
async function careless(how: string) {
  "use workflow";
  await (how === "write" ? write() : drain());
}
configure(careless, { strict: true });
await launch();
for (const how of ["write", "drain"]) {
  const run = await start(careless, [how]);
  while (/queued|running/.test(await run.status())) await new Promise((resolve) => setTimeout(resolve, 20));
  console.log(await run.status(), existsSync("written"));
}
process.exit();
`;

const [node, nodeWatch, tsx, tsxWatch] = manual("tsx, and Node's type stripping").commands;
const [deno] = manual("Deno").commands;

describe.each([
  { name: "Node", run: node, plain: "node app.ts", files: {}, remedy: "node --import perdure/register" },
  { name: "tsx", run: tsx, plain: "tsx app.ts", files: {}, remedy: "tsx --import perdure/register" },
  { name: "Bun", run: "bun app.ts", plain: "bun app.ts", files: manual("Bun").files, remedy: "bunfig.toml" },
  { name: "Deno", run: deno, plain: "deno run -A app.ts", files: manual("Deno").files, remedy: "preload.ts" },
])("$name", ({ run, plain, files, remedy }) => {
  test("with no set-up, it says what to do", async () => {
    const output = await app.reset(SCRIPT).succeed(plain, { ID: "1" });
    expect(output).toMatch(new RegExp(`${NOT_COMPILED.source}.*${remedy}`));
    expect(output).toContain("shipped 1");
  });

  test.each(["SQLite", "Postgres"])("a run survives a kill, on %s", async (store) => {
    const schema = `stack_${Date.now()}`;
    const env = store === "SQLite" ? {} : { PERDURE_DATABASE_URL: await sharedPostgres(), PERDURE_SCHEMA: schema };
    app.reset({ ...SCRIPT, ...files });
    expect(await app.succeed(run, { ...env, ID: "1" })).toBe("shipped 1 Declined\n");
    expect(await app.start(run, { ...env, ID: "fatal" }).exited).not.toBe(0);
    expectCutOff(app);
    const worker = app.start(run, env);
    onTestFinished(() => worker.kill());
    await expectRecovered(app);
  });

  test("runs the corpus", async () => {
    await app
      .reset({ ...manifest(), ...corpus, ...files })
      .succeed(`${run.replace("app.ts", "src/main.ts")} >out 2>err`);
    expectDurable({ status: 0, stdout: app.read("out"), stderr: app.read("err") });
  });

  test("a helper's file is not written, and its stream stalls the run and no more", async () => {
    const output = await app.reset({ ...SCRIPT, ...files, "app.ts": CARELESS }).succeed(`${run} 2>err`);
    expect(output, app.read("err")).toBe("stalled false\ndrained\nstalled false\n");
  });

  test("a helper's clean-up runs, and only a workflow's late rejection is kept from the process", async () => {
    const script = app.reset({ ...SCRIPT, ...files, "app.ts": DELICATE }).start(`${run} 2>err`);
    expect(await script.exited).toBe(1);
    expect(script.output, app.read("err")).toBe("caught late\nCANCELLED\n");
    expect(app.effects).toEqual(["hold", "release"]);
    expect(app.read("err")).toContain("the program's own");
  });
});

test.each([
  [nodeWatch, "module", {}],
  [nodeWatch, "commonjs", {}],
  [tsxWatch, "module", {}],
  [tsxWatch, "commonjs", {}],
  ["bun --watch app.ts", "module", manual("Bun").files],
  [deno.replace("-A", "-A --watch"), "module", manual("Deno").files],
])("`%s` sees an edit of a workflow, as %s", async (command, type, files) => {
  const watcher = app.reset({ ...SCRIPT, ...manifest(type), ...files }).start(command, { ID: "1" });
  onTestFinished(() => watcher.kill());
  await watcher.says("shipped 1 Declined");
  app.edit("order.ts", (text) => `// A comment.\n${text.replace("shipped", "sent")}`);
  await watcher.says("sent 1 Declined");
});

test("`bun test` compiles", async () => {
  const spec = `import { expect, test } from "bun:test";
    import { launchTest } from "perdure/testing";
    import { charge, order } from "./order.ts";
    test("order", async () => {
      const kit = await launchTest();
      kit.mock(charge, () => "mocked");
      expect(await order("1")).toBe("shipped 1 mocked");
      await kit.close();
    });`;
  expect(await app.reset({ ...SCRIPT, ...manual("Bun").files, "a.test.ts": spec }).succeed("bun test")).toContain(
    "1 pass",
  );
});

test("Deno finds a perdure that was installed from a file", async () => {
  const fromFile = { name: "shop", type: "module", dependencies: { perdure: "file:perdure.tgz" } };
  app.reset({ ...SCRIPT, ...manual("Deno").files, "package.json": fromFile });
  expect(await app.succeed(deno, { ID: "1" })).toBe("shipped 1 Declined\n");
});

test("a bundle that Bun has made without the plugin is warned of, and one made with it is not", async () => {
  const build = `import perdure from "perdure/esbuild";
    await Bun.build({ entrypoints: ["app.ts"], outdir: "with", target: "bun", packages: "external", plugins: [perdure()] });`;
  app.reset({ ...SCRIPT, ...manual("Bun").files, "build.ts": build });
  await app.succeed("bun build.ts && bun build app.ts --minify --target bun --packages external --outdir without");
  expect(await app.succeed("bun with/app.js", { ID: "1" })).toBe("shipped 1 Declined\n");
  expect(await app.succeed("bun without/app.js", { ID: "2" })).toContain("bundled without perdure's plugin");
});

test("Bun.build takes the plugin for esbuild", async () => {
  const build = `import perdure from "perdure/esbuild";
    await Bun.build({ entrypoints: ["app.ts"], outdir: "out", target: "bun", minify: { syntax: true }, plugins: [perdure()] });`;
  await app.reset({ ...SCRIPT, "build.ts": build }).succeed("bun build.ts");
  expect(await app.start("bun out/app.js", { ID: "fatal" }).exited).not.toBe(0);
  const worker = app.start("bun out/app.js");
  onTestFinished(() => worker.kill());
  await expectRecovered(app);
});
