// Whole programs, as real processes with real libraries.
import { readFileSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { getRun, runs, send, start } from "perdure";
import { expect, test } from "vitest";
import { Project, root } from "../../tools/cli/shell.js";
import { eventually, onBothStores, type TestStore } from "../../support/stores.js";
import { stallOf, untilSuspended, warningsOf } from "./expect-caught.js";

function projectOn(store: TestStore, files: Record<string, string>, env: Record<string, string> = {}) {
  const project = new Project({ ...store.env, ...env });
  for (const name of ["pino", "winston", "uuid", "lodash", "@opentelemetry"]) {
    symlinkSync(join(root, "node_modules", name), project.path(`node_modules/${name}`));
  }
  project.write("perdure.config.json", '{ "suspendAfter": 0 }');
  for (const [name, text] of Object.entries(files)) project.write(name, text);
  return project;
}

const LOGGING = `
import { context, trace } from "@opentelemetry/api";
import { BatchSpanProcessor, InMemorySpanExporter, NodeTracerProvider } from "@opentelemetry/sdk-trace-node";
import { configure, receive, sleep, step } from "perdure";
import pino from "pino";
import winston from "winston";

new NodeTracerProvider({ spanProcessors: [new BatchSpanProcessor(new InMemorySpanExporter())] }).register();
const { Console, File } = winston.transports;
const format = winston.format.combine(winston.format.timestamp(), winston.format.json());
const loggers = [
  console,
  pino(),
  pino(pino.destination({ dest: "pino.log", sync: false })),
  pino({ transport: { target: "pino/file", options: { destination: "worker.log" } } }),
  winston.createLogger({ format, transports: [new Console(), new File({ filename: "logs/winston.log", lazy: true, maxsize: 100 })] }),
];

async function round(n) {
  for (const logger of loggers) logger.info("round " + n);
  return trace.getTracer("shop").startActiveSpan("round", async (span) => {
    const traced = await step("work", () => trace.getSpan(context.active()) !== undefined);
    span.end();
    await (n === 1 ? receive() : sleep(1));
    return traced;
  });
}

export async function logging() {
  "use workflow";
  return [await round(0), await round(1), await round(2)];
}
configure(logging, { strict: true });`;

const KEYS = `import lodash from "lodash";
import { v4 } from "uuid";
export const newKey = () => v4() + lodash.sample(lodash.range(1e4));`;

const CHARGING = `
import { appendFileSync, existsSync } from "node:fs";
import { newKey } from "./keys.js";

async function charge(key) {
  "use step";
  const again = existsSync("charges");
  appendFileSync("charges", key + "\\n");
  if (!again) process.kill(process.pid, "SIGKILL");
}

export async function charging() {
  "use workflow";
  await charge(newKey());
}`;

const HELPERS = `
import { randomBytes } from "node:crypto";
import { appendFileSync } from "node:fs";
export const sources = {
  plain: () => (console.error("Node reads FORCE_COLOR for this.", {}), 1),
  bytes: () => randomBytes(8).toString("hex"),
  fee: () => Number(process.env.FEE ?? 100),
  month: () => new Date(Date.UTC(2030, 0, 31, 23)).getMonth(),
  audit: () => appendFileSync("audit", "x"),
};`;

const shop = ({ edit = "", late = 'await step("ship", () => 1);', order = "payees" } = {}) => `
import { receive, step } from "perdure";
import { sources } from "./helpers.js";
export async function shop(source, payees) {
  "use workflow";
  const amount = sources[source]()${edit};
  await step("authorise", () => amount);
  for (const payee of ${order}) await step("pay", () => payee);
  if ((await receive()) === "ship") { ${late} }
}`;

onBothStores(
  "a program",
  (store) => {
    test("that logs with pino and winston, under an OpenTelemetry SDK, runs under strict with no warning", async () => {
      const project = projectOn(store, { "flow.js": LOGGING });
      const run = await start("logging", []);
      const worker = project.spawn("worker", "flow.js");
      await untilSuspended(run.id, 3);
      expect((await project.run("check", "flow.js", "--json")).code).toBe(0);
      await send(run.id, "go");
      expect(await run.result()).toEqual([true, true, true]);
      expect((await runs.history(run.id)).map(({ kind }) => kind)).toEqual([]);
      expect(worker.stderr).not.toMatch(/Run "/);
      await eventually(() => expect(readFileSync(project.path("pino.log"), "utf8")).toContain("round 2"));
    });

    test("that is killed in a charge makes it again with the key that its libraries made", async () => {
      const project = projectOn(store, { "flow.js": CHARGING, "keys.js": KEYS });
      const run = await start("charging", []);
      expect((await project.run("worker", "flow.js")).code).toBe("SIGKILL");
      project.spawn("worker", "flow.js");
      await run.result();
      const [first, ...rest] = readFileSync(project.path("charges"), "utf8").trim().split("\n");
      expect([rest, await warningsOf(run.id)]).toEqual([[first], []]);
    });

    test("that sends a request outside a step does so again only once that file has changed", async () => {
      const post = (directive: string) => `import { appendFileSync } from "node:fs";
        import { appendFile } from "node:fs/promises";
        export async function post() { ${directive} appendFileSync("posts", "x"); await appendFile("posts", "y"); }`;
      const flow =
        'import { post } from "./post.js"; export async function posting() { "use workflow"; await post(); }';
      const project = projectOn(store, { "flow.js": flow, "post.js": post("") });
      const run = await start("posting", []);
      for (let boot = 0; boot < 2; boot++) {
        const worker = project.spawn("worker", "flow.js");
        await worker.says("is stalled");
        await worker.kill("SIGTERM");
      }
      expect(await stallOf(run.id)).toMatch(/fs\.\S+ \(called at post\.js:3\)/);
      expect(readFileSync(project.path("posts"), "utf8")).toBe("xy");
      project.write("post.js", post('"use step";'));
      project.spawn("worker", "flow.js");
      await run.result();
    });
  },
  { worker: false },
);

onBothStores(
  "perdure check",
  (store) => {
    async function deployed(sources: string[], env: Record<string, string> = { TZ: "UTC" }) {
      const project = projectOn(store, { "flow.js": shop(), "helpers.js": HELPERS }, env);
      for (const id of sources) await start("shop", [id.split(" ")[0], ["bob", "ann"]], { id });
      const worker = project.spawn("worker", "flow.js");
      for (const id of sources) await untilSuspended(id, 3);
      return { project, worker };
    }

    async function check(project: Project, ...flags: string[]) {
      const { code, stdout } = await project.run("check", "flow.js", "--json", ...flags);
      const { findings, warnings } = JSON.parse(stdout);
      const byRun = (groups: { runs: string[]; reason: string }[]) =>
        Object.fromEntries(groups.flatMap(({ runs, reason }) => runs.map((id) => [id, reason])));
      return { code, findings: byRun(findings), warnings: byRun(warnings) };
    }

    test("fails on what is not deterministic, and has none of its effects", async () => {
      const { project, worker } = await deployed(["plain", "bytes", "fee", "month", "audit"]);
      await worker.kill("SIGTERM");
      rmSync(project.path("audit"));
      const always = {
        bytes: expect.stringMatching(/two replays .* differ in the `amount` of authorise#1 \(at flow\.js:7\)/),
        audit: expect.stringMatching(/calls fs\.appendFileSync \(at helpers\.js:9\)/),
      };
      const [fee, month] = [/reads process\.env\.FEE \(at helpers\.js:7\)/, /depends on the time zone/].map((pattern) =>
        expect.stringMatching(pattern),
      );
      expect(await check(project)).toEqual({ code: 1, findings: always, warnings: { fee, month } });
      expect(() => readFileSync(project.path("audit"))).toThrow("ENOENT");
      const elsewhere = projectOn(
        store,
        { "flow.js": shop(), "helpers.js": HELPERS },
        { FEE: "130", TZ: "Asia/Tokyo" },
      );
      expect(await check(elsewhere)).toEqual({ code: 1, findings: { ...always, fee, month }, warnings: {} });
    });

    test("warns of an argument that the deploy changed, and fails on calls that it moved", async () => {
      const { project } = await deployed(["plain"]);
      project.write("flow.js", shop({ edit: " + 1" }));
      expect(await check(project)).toEqual({
        code: 0,
        findings: {},
        warnings: { plain: expect.stringMatching(/another `amount`/) },
      });
      project.write("flow.js", shop({ order: "payees.toSorted()" }));
      expect(await check(project)).toMatchObject({
        code: 1,
        findings: { plain: expect.stringMatching(/another's outcome/) },
      });
    });

    test("fails on a breaking edit that only a finished run has reached", async () => {
      const ids = ["plain shipped", "plain waiting", ...Array.from({ length: 9 }, (_, n) => `plain ${n}`)];
      const { project } = await deployed(ids);
      for (const id of ids.toSpliced(1, 1)) await send(id, id.endsWith("shipped") ? "ship" : "drop");
      for (const id of ids.toSpliced(1, 1)) await getRun(id).result();
      expect(await project.json("check", "flow.js")).toMatchObject({ checked: 1, sampled: 4, findings: [] });
      project.write("flow.js", shop({ late: 'await step("pack", () => 1); await step("ship", () => 1);' }));
      const { code, stdout } = await project.run("check", "flow.js");
      expect([code, stdout]).toEqual([
        1,
        expect.stringMatching(/1 finished run of shop, if replayed, would stall:\n.*ship#1.*\n +plain shipped/),
      ]);
      expect((await check(project, "--unfinished-only")).code).toBe(0);
    });
  },
  { worker: false },
);
