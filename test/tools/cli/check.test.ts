import { existsSync } from "node:fs";
import { getRun, sendMany, start } from "perdure";
import { expect, test } from "vitest";
import { eventually, onBothStores, type TestStore } from "../../support/stores.js";
import { Project } from "./shell.js";

/** The body begins on line 7. */
const module = (body: string, rest = "") => `import * as perdure from "perdure";
import { patched, receive } from "perdure";
async function charge() { "use step"; if (process.argv[2] === "check") process.exit(9); }
async function reserve() { "use step"; if (process.argv[2] === "check") process.exit(9); }
export async function checkout() {
  "use workflow";
${body}
}
${rest}`;

const OLD = "await charge();\nawait reserve();\nawait receive();";
const REORDERED = "await reserve();\nawait charge();\nawait receive();";
const GUARDED = `if (patched("reserve-first")) { await reserve(); await charge(); }
else { await charge(); await reserve(); }
await receive();
await charge();
return "shipped";`;

async function contents(store: TestStore) {
  const tables = ["runs", "entries", "notes", "messages", "waits", "history", "workers", "workflows", "queues"];
  const dump = async (table: string) =>
    (await store.query(`select * from perdure.${table}`)).map((row) => JSON.stringify(row));
  return (await Promise.all(tables.map(dump))).flat().sort();
}

function untilCount(store: TestStore, table: string, count: number) {
  return eventually(async () =>
    expect(await store.query(`select count(*) as n from ${table}`)).toEqual([{ n: count }]),
  );
}

onBothStores(
  "perdure check",
  (store) => {
    const total = store.kind === "sqlite" ? 1000 : 150;

    test(`names ${total} runs that reordered steps would stall, and passes a guarded change`, async () => {
      const project = new Project(store.env);
      project.write("perdure.config.json", '{ "suspendAfter": 0 }');
      project.write("flow.js", module(OLD));
      const ids = Array.from({ length: total }, (_, index) => `order-${index}`);
      await Promise.all(ids.map((id) => start("checkout", [], { id })));
      const old = project.spawn("worker", "flow.js");
      await untilCount(store, "perdure.runs where status = 'suspended'", total);
      expect((await old.kill("SIGTERM")).code).toBe(0);
      const before = await contents(store);

      project.write("flow.js", module(REORDERED));
      const { code, stdout } = await project.run("check", "flow.js", "--all");
      expect(code).toBe(1);
      expect(stdout).toContain(`${total.toLocaleString("en")} runs of checkout would stall`);
      expect(stdout).toContain("charge#1 (recorded at flow.js:7) next, but the code asks for reserve#1 (at flow.js:7)");
      expect(stdout.match(/order-\d+/g)!.sort()).toEqual(ids.toSorted());

      project.write("flow.js", module(GUARDED));
      expect(await project.json("check", "flow.js")).toMatchObject({ checked: total, findings: [] });
      expect(await contents(store)).toEqual(before);

      await sendMany(ids.map((runId) => ({ runId, message: "paid" })));
      project.spawn("worker", "flow.js");
      await untilCount(store, "perdure.runs where status = 'completed'", total);
      expect(await getRun(ids.at(-1)!).result()).toBe("shipped");
    }, 240_000);

    if (store.kind === "postgres") return;

    test("a misspelled workflow does not pass, and the configured limits hold with no launch()", async () => {
      const project = new Project(store.env);
      project.write("flow.js", module("await Promise.all([receive('a'), receive('b')]);"));
      project.write("perdure.config.json", '{ "limits": { "entries": 1 } }');
      await start("checkout", [], { id: "known" });
      const [misspelled, queue, limited] = await Promise.all([
        project.refusal("check", "flow.js", "--workflow", "chekout"),
        project.run("check", "flow.js", "--queue", "mial"),
        project.run("check", "flow.js", "--workflow", "checkout"),
      ]);
      expect(misspelled).toContain('has a workflow "chekout"');
      expect(queue).toMatchObject({ code: 0, stderr: expect.stringContaining('There is no queue "mial"') });
      expect(limited).toMatchObject({ code: 1, stdout: expect.stringContaining("limits.entries, 1,") });
    });

    test("a module that launches and starts runs as it loads names the store, and writes nothing", async () => {
      const project = new Project();
      await start("checkout", [], { id: "known" });
      await start("refund", [], { id: "orphan" });
      const before = await contents(store);
      const boot = `console.log("booting");
        await perdure.launch({ database: ${JSON.stringify(store.database)} });
        await perdure.queues.define("mail");
        await perdure.start(checkout, []);
        setInterval(() => {}, 1000);
        await checkout();`;
      project.write("app.js", module(OLD, boot));
      const { code, stdout, stderr } = await project.run("check", "app.js", "--json");
      expect(code, stderr).toBe(1);
      expect(JSON.parse(stdout)).toMatchObject({
        checked: 2,
        findings: [{ workflow: "refund", effect: "wait", runs: ["orphan"] }],
      });
      expect(await contents(store)).toEqual(before);
      expect(existsSync(project.path(".perdure"))).toBe(false);
    });
  },
  { worker: false },
);

test("a module that exits, throws or has no workflow never passes", async () => {
  const project = new Project();
  project.write("exits.js", "process.exit(0);");
  project.write("throws.ts", "const port: number = 1;\nthrow new Error(`no port ${port}`);");
  project.write("empty.js", "");
  expect(await project.refusal("check", "exits.js")).toContain("ended the process");
  expect(await project.refusal("check", "throws.ts")).toContain("Error: no port 1 (at throws.ts:2)");
  expect(await project.refusal("check", "empty.js")).toContain("No workflow was loaded");
  expect(await project.refusal("worker", "absent.js")).toContain('no file "absent.js"');
  expect(existsSync(project.path(".perdure"))).toBe(false);
});
