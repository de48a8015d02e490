// Modules that are evaluated twice. Next.js and NestJS themselves are in test/integrations/toolchains.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { launch, registerClass, registerInstance, start } from "perdure";
import { expect, onTestFinished, test } from "vitest";
import { compile } from "../../../transformer/babel/compile.js";
import { Project, printed, root } from "../../compiler/project.js";
import { onBothStores } from "../../support/stores.js";

const flow = (result: string, name = "order") => `export async function ${name}(wait) {
  "use workflow";
  if (wait) await receive();
  return "${result}";
}
import { receive } from "perdure";`;

const SERVICE = `import { registerClass, registerInstance } from "perdure";
export class Receipt { total = 1; }
registerClass(Receipt);
export class Till {
  #currency = "EUR";
  async charge(receipt) {
    "use workflow";
    return [this.#currency, receipt];
  }
}`;
const WIRING = `import { launch, registerInstance } from "perdure";
import { Till } from "./till.js";
export const till = registerInstance(new Till(), "till");
await launch({ suspendAfter: 0, defaults: { step: { shouldRetry: () => true } } });`;

const DEV_SERVER = `
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { setTimeout } from "node:timers/promises";
import { send, shutdown, start } from "perdure";
import plugin from "perdure/vite";
import { createServer } from ${JSON.stringify(join(root, "node_modules/vite/dist/node/index.js"))};

const server = { middlewareMode: true, watch: null, ws: false };
const vite = await createServer({ plugins: [plugin()], server, ssr: { external: ["perdure"] }, logLevel: "error" });
const load = (file) => vite.ssrLoadModule("/" + file);
function edit(file, change) {
  writeFileSync(file, change(readFileSync(file, "utf8")));
  vite.environments.ssr.moduleGraph.onFileChange(process.cwd() + "/" + file);
}
const say = async (what, work) => console.log(JSON.stringify([what, await work().catch((error) => error.code ?? error.message)]));
const byName = async (name, ...rest) => (await start(name, ...rest)).result();

const first = { ...(await load("wiring.js")), ...(await load("till.js")) };
const waiting = await start((await load("order.js")).order, [true]);
while ((await waiting.status()) !== "suspended") await setTimeout(5);
edit("order.js", (text) => "// A comment.\\n" + text.replace("first", "second"));
await say("edited", async () => (await load("order.js")).order());
await say("a waiting run", () => send(waiting.id, 1).then(() => waiting.result()));
await say("a namesake", async () => (await load("moved.js")).order());
edit("order.js", () => "export {};");
await say("moved", () => byName("order", []));

edit("till.js", (text) => "\\n" + text.replace("EUR", "NOK"));
const { Receipt } = await load("till.js");
await say("the class alone", async () => (await byName("Till.charge", [], { instance: "till" }))[0]);
await say("its object too", async () => (await (await load("wiring.js")).till.charge())[0]);
await say("the old object", async () => {
  const [currency, receipt] = await first.till.charge(new first.Receipt());
  return [currency, receipt instanceof first.Receipt, receipt instanceof Receipt, {} instanceof Receipt];
});
edit("wiring.js", (text) => "\\n" + text);
await say("the object alone", async () => (await (await load("wiring.js")).till.charge())[0]);
await shutdown();
await vite.close();
`;

test("under Vite's dev server, edited code takes over", async () => {
  const project = new Project({
    ...{ "order.js": flow("first"), "moved.js": flow("third"), "till.js": SERVICE, "wiring.js": WIRING },
    "dev.js": DEV_SERVER,
  }).link("real");
  onTestFinished(() => project.remove());
  expect(printed(await project.node(["dev.js"]))).toEqual([
    ["edited", "second"],
    ["a waiting run", "second"],
    ["a namesake", "DUPLICATE_NAME"],
    ["moved", "third"],
    ["the class alone", "EUR"],
    ["its object too", "NOK"],
    ["the old object", ["NOK", true, true, false]],
    ["the object alone", "NOK"],
  ]);
});

test("steps don't get the context of the request during which perdure was loaded", async () => {
  const flow = `const { step } = require("perdure");
    exports.read = async function () { "use workflow"; return step("read", () => requests.getStore() ?? "none"); };`;
  const project = new Project({
    "flow.cjs": compile(flow, { filename: "flow.cjs" })!.code,
    "main.cjs": `globalThis.requests = new (require("node:async_hooks").AsyncLocalStorage)();
      requests.run("the first request", () => require("./flow.cjs")).read().then(console.log);`,
  }).link("real");
  onTestFinished(() => project.remove());
  expect(await project.node(["main.cjs"])).toMatchObject({ status: 0, stdout: "none\n" });
});

class Orders {
  constructor(
    private readonly shop: string,
    name: string,
  ) {
    registerInstance(this, name);
  }

  async place() {
    "use workflow";
    return this.shop;
  }
}

test("classes of one name that are registered on different lines are different", async () => {
  registerClass(class Basket {});
  await Promise.resolve();
  expect(() => registerClass(class Basket {})).toThrow("Another class is already registered");
});

onBothStores("reloading", (store) => {
  let files = 0;
  function load(source: string, name = `module${files++}.ts`) {
    writeFileSync(join(store.folder, name), source);
    return import(/* @vite-ignore */ join(store.folder, name));
  }

  test("an application that is set up again takes its name over, and the object before it is refused", async () => {
    const setUp = async (shop: string) => new Orders(shop, store.kind);
    const [first, second] = [await setUp("first"), await setUp("second")];
    expect(await second.place()).toBe("second");
    await expect(first.place()).rejects.toMatchObject({ code: "DUPLICATE_NAME" });
    expect(await (await start("Orders.place", [], { instance: store.kind })).result()).toBe("second");
  });

  test("another file, or another class, can't take the name", async () => {
    const orders = new Orders("first", `held on ${store.kind}`);
    const { take } = await load(`import { registerInstance } from "perdure";
      export const take = (object) => registerInstance(object, "held on ${store.kind}");`);
    expect(() => take(Object.create(Orders.prototype))).toThrow("Another object is already registered");
    expect(() => registerInstance(new Map(), `held on ${store.kind}`)).toThrow("Another object is already registered");
    expect(await orders.place()).toBe("first");
  });

  test("two namesakes in one file are refused", async () => {
    const twin = `{ async function twin_${store.kind}() { "use workflow"; } }`;
    await load(`${twin}\n${twin}\nexport {};`);
    await expect(start(`twin_${store.kind}`, [])).rejects.toMatchObject({ code: "DUPLICATE_NAME" });
  });

  test("so are those at one path of two packages", async () => {
    const name = `sync_${store.kind}`;
    const packages = new Project({
      ...{ "a/package.json": { name: "a" }, "a/index.ts": flow("a", name) },
      ...{ "b/package.json": { name: "b" }, "b/index.ts": `\n${flow("b", name)}` },
    });
    onTestFinished(() => packages.remove());
    for (const folder of ["a", "b"]) await import(/* @vite-ignore */ packages.path(`${folder}/index.ts`));
    await expect(start(name, [])).rejects.toMatchObject({ code: "DUPLICATE_NAME" });
  });

  test("launch may be repeated with the same options, and with no others", async () => {
    await store.launch();
    await expect(store.launch({ worker: false })).rejects.toMatchObject({ code: "CONFLICT" });
    await expect(launch({ database: ":memory:" })).rejects.toMatchObject({ code: "CONFLICT" });
  });
});
