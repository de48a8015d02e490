import { once } from "node:events";
import { existsSync, readdirSync } from "node:fs";
import { getRun, queues, receive, runs, schedules, send, shutdown, start, step } from "perdure";
import { describe, expect, test } from "vitest";
import { systemClock } from "../../../runtime/base/clock.js";
import { loadDriver } from "../../../runtime/store/sqlite/driver.js";
import { openDatabase } from "../../../runtime/store/store.js";
import { caughtRun } from "../../store/bare-worker.js";
import { eventually, onBothStores, untilStatus } from "../../support/stores.js";
import { Project } from "./shell.js";

const HOSTILE = "a\u001b[2J\u009b\u202e\nb";
// eslint-disable-next-line no-control-regex
const CONTROLS = /[\0-\t\v-\u001f\u007f-\u009f\u202e]/;

async function echo(...args: unknown[]) {
  "use workflow";
  await step("look", () => {
    if (args[0] === "fail") throw new Error(HOSTILE);
  });
  return args;
}

async function listen() {
  "use workflow";
  await step("prepare", () => 1);
  return receive("news");
}

async function relay() {
  "use workflow";
  return echo("fail");
}

const SLOW = `import { existsSync } from "node:fs";
import { setTimeout } from "node:timers/promises";
async function work(): Promise<string> {
  "use step";
  console.log("at work");
  while (!existsSync("go")) await setTimeout(10);
  return "done";
}
export async function slow() {
  "use workflow";
  return await work();
}`;

// The commands hold no SQL, so what only they add is tested on one store.
onBothStores("the command line", (store) => {
  if (store.kind === "postgres") {
    test("migrate --sql makes a store that needs no migration", async () => {
      const schema = `${store.schema}_sql`;
      const script = await new Project(store.env).output("migrate", "--sql", "--schema", schema);
      const { default: pg } = await import("pg");
      const client = new pg.Client(store.database);
      await client.connect();
      await client.query(script).finally(() => client.end());
      expect(await new Project(store.env).json("runs", "list", "--schema", schema)).toEqual([]);
    });

    test("a run moves to SQLite in mid-run, through a snapshot saved as UTF-16", async () => {
      const project = new Project(store.env);
      await start(listen, [], { id: "moving" });
      await eventually(async () => expect((await runs.get("moving"))!.entries).toBe(1));
      const text = await project.output("runs", "export", "moving");
      project.write("cut.json", text.slice(0, -40));
      project.write("saved.json", Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`, "utf16le"));
      const elsewhere = ["--database", project.path("other.db")];
      expect(await project.refusal("runs", "import", "cut.json", ...elsewhere)).toContain("Nothing was imported");
      expect(existsSync(project.path("other.db"))).toBe(false);
      expect(await project.output("runs", "import", "saved.json", ...elsewhere)).toBe("moving\n");
      await store.relaunch({ database: project.path("other.db") });
      await send("moving", "arrived", { topic: "news" });
      expect(await getRun("moving").result()).toBe("arrived");
      await shutdown();
    });
    return;
  }

  test("start can fail on a conflict, or replace the run and wait for the new one", async () => {
    const project = new Project(store.env);
    await start(echo, ["old"], { id: "x", delay: "1h" });
    expect(await project.refusal("start", "echo", "--id", "x", "--on-conflict", "fail")).toContain('"x" is taken');
    const result = await project.output("start", "echo", "new", "--id", "x", "--on-conflict", "replace", "--wait");
    expect(JSON.parse(result)).toEqual(["new"]);
  });

  test("start parses its arguments, and --wait exits as the run does", async () => {
    const project = new Project(store.env);
    await echo();
    const result = await project.output("start", "echo", '{"a":1}', "007", "-5", "text", "--wait");
    expect(JSON.parse(result)).toEqual([{ a: 1 }, "007", -5, "text"]);
    const failed = await project.pipe('["fail"]', "start", "echo", "--input", "-", "--wait");
    expect(failed).toMatchObject({ code: 1, stdout: "", stderr: expect.stringContaining("ended as failed: Error: a") });
    expect(await project.refusal("start", "ecko")).toMatch(/"ecko" \(known: echo/);
    expect(await project.refusal("start", "echo", "{a:1}")).toContain("Argument 1 is not valid JSON");
    expect(await project.refusal("start", "echo", "12345678901234567890")).toContain("can't hold exactly");
    expect(await runs.list()).toHaveLength(3);
  });

  test("list, status and logs filter, and keep users' text off the terminal", async () => {
    const project = new Project(store.env);
    await echo("fine");
    await expect((await start(echo, ["fail", HOSTILE], { id: HOSTILE })).result()).rejects.toThrow();
    const filters = ["--status", "failed,stalled", "--workflow", "echo", "--since", "1h"];
    const table = await project.output("runs", "list", ...filters);
    expect(table).toMatch(/^ID +WORKFLOW +STATUS.*\na\\u001b\[2J\\u009b\\u202e\\nb +echo +failed .*\n$/);
    const [status, logs, json] = await Promise.all([
      project.output("runs", "status", HOSTILE),
      project.output("runs", "logs", HOSTILE),
      project.output("runs", "list", "--limit", "1", "--json"),
    ]);
    expect(status).toMatch(/^Status +failed$/m);
    expect(logs).toMatch(
      /created +echo\("fail".*\n.* step +look#1 .*failed in .*: Error: a.*\n.* failed +Error: a.*\n$/,
    );
    expect(JSON.parse(json)).toMatchObject([{ id: HOSTILE, error: { message: HOSTILE } }]);
    expect(status + logs + json).not.toMatch(CONTROLS);
  });

  test("status leads from a failed run to its child, and to the line that threw", async () => {
    const project = new Project(store.env);
    await expect((await start(relay, [], { id: "top" })).result()).rejects.toThrow();
    const [child] = await runs.list({ parent: "top" });
    const status = await project.output("runs", "status", "top");
    expect(status).toMatch(new RegExp(`^Child +${child!.id} \\(echo, failed\\)$`, "m"));
    expect(status).toMatch(/^Thrown at +.*commands\.test\.ts:\d+$/m);
    expect(await project.output("runs", "list", "--no-parent", "--ids")).toBe("top\n");
  });

  test("a refusal gives its remedy as a flag or a command", async () => {
    const project = new Project(store.env);
    await start(listen, [], { id: "one" });
    const refusals = await Promise.all([
      project.refusal("runs", "delete", "one"),
      project.refusal("runs", "fork", "one", "--from", "absent"),
      project.refusal("queues", "pause", "absent"),
    ]);
    expect(refusals).toEqual([
      expect.stringContaining("delete it with --force."),
      expect.stringContaining("perdure runs logs lists its operations."),
      expect.stringContaining("perdure queues lists those that there are."),
    ]);
  });

  test("cancel, resume, send, fork and delete", async () => {
    const project = new Project(store.env);
    await start(listen, [], { id: "one" });
    expect(await project.refusal("runs", "cancel", "one", "absent")).toContain('no run "absent"');
    expect((await runs.get("one"))!.cancelRequested).toBe(false);
    expect(await project.pipe("one\r\n", "runs", "cancel", "-")).toMatchObject({
      code: 0,
      stdout: "Cancelled 1 run.\n",
    });
    await untilStatus("one", "cancelled");
    expect(await project.json("runs", "resume", "one")).toEqual({ resumed: ["one"] });
    expect(await project.output("runs", "fork", "one", "--from", "1", "--id", "two")).toBe("two\n");
    await project.output("send", "one", '{"ok":true}', "--topic", "news", "--to-forks");
    expect(await Promise.all([getRun("one").result(), getRun("two").result()])).toEqual([{ ok: true }, { ok: true }]);
    expect(await project.run("runs", "resume", "one")).toMatchObject({ code: 1, stdout: "Resumed 0 runs.\n" });
    await project.output("runs", "delete", "one", "two");
    expect(await runs.list()).toEqual([]);
  });

  test("a run's warnings are shown, and what it stalled on can be accepted", async () => {
    const project = new Project(store.env);
    await caughtRun(store, ["first", HOSTILE]);
    const [status, logs] = await Promise.all(["status", "logs"].map((name) => project.output("runs", name, "caught")));
    expect(status).toMatch(/^Warning +first\nWarning +a\\u001b.*b\n$/m);
    expect(logs).toMatch(/Z {2}warning +first\n.*Z {2}warning +a\\u001b.*b\n/);
    expect(status + logs).not.toMatch(CONTROLS);
    await project.output("runs", "resume", "--accept", "caught");
    expect(await store.query("select kind, key from perdure.notes")).toEqual([{ kind: "accepted", key: "changed" }]);
  });

  test("queues and schedules", async () => {
    const project = new Project(store.env);
    await queues.define("mail", { concurrency: 2 });
    await schedules.define("yearly", "echo", { cron: "0 0 29 2 *" });
    await project.output("queues", "pause", "mail");
    await project.output("queues", "update", "mail", "--concurrency", "none", "--rate-limit", "5/90s");
    expect(await project.output("queues")).toMatch(/^mail +paused +0 +0 +- +- +- +5\/1m30s +-$/m);
    const perKey = ["--partition-concurrency", "1", "--partition-rate-limit", "2/minute", "--exclusive"];
    expect(await project.output("queues", "update", "mail", ...perKey)).toMatch(
      /paused, exclusive .* 1 +5\/1m30s +2\/1m$/m,
    );
    const { id } = await project.json("schedules", "trigger", "yearly");
    await untilStatus(id, "completed");
    await project.output("schedules", "pause", "yearly");
    expect(await project.output("schedules", "list")).toMatch(/^yearly +echo +0 0 29 2 \* +UTC +paused/m);
    expect(await project.refusal("schedules", "delete", "daily")).toContain('no schedule "daily"');
  });

  test("logs follows a run through a killed worker, and SIGTERM lets a step finish", async () => {
    const project = new Project(store.env);
    project.write("slow.ts", SLOW);
    await start("slow", [], { id: "job" });
    const first = project.spawn("worker", "slow.ts", "--worker-id", "first");
    await first.says("at work");
    const logs = project.spawn("runs", "logs", "job", "--follow");
    await logs.says("running");
    await first.kill("SIGKILL");
    const second = project.spawn("worker", "slow.ts", "--worker-id", "second");
    await second.says("at work");
    second.child.kill("SIGTERM");
    await second.says("Shutting down");
    project.write("go", "");
    expect((await second.exited).code).toBe(0);
    const { code, stdout } = await logs.exited;
    expect(code).toBe(0);
    expect(stdout).toMatch(
      /worker first died[^]*by worker second[^]*work#1 \(slow.ts:11\) completed[^]*completed +"done"\n$/,
    );
  });

  test("a worker outlives whatever reads its output, and still lets a step finish", async () => {
    const project = new Project(store.env);
    project.write("slow.ts", SLOW.replace("await setTimeout(10);", "console.log(await setTimeout(10));"));
    const run = await start("slow", [], { id: "job" });
    const worker = project.spawn("worker", "slow.ts");
    await worker.says("at work");
    for (const stream of [worker.child.stdout!, worker.child.stderr!]) await once(stream.destroy(), "close");
    worker.child.kill("SIGINT");
    project.write("go", "");
    expect((await worker.exited).code).toBe(0);
    expect([await run.status(), await runs.history("job")]).toEqual(["completed", []]);
  });

  test("an answer ends with its reader", async () => {
    const run = await start(listen, []);
    const logs = new Project(store.env).spawn("runs", "logs", run.id, "--follow");
    logs.child.stdout!.destroy();
    expect(await logs.exited).toMatchObject({ code: 0, stderr: "" });
  });

  test("dashboard serves until it is interrupted", async () => {
    const dashboard = new Project(store.env).spawn("dashboard", "--port", "0");
    await dashboard.says(/^http:\/\/127\.0\.0\.1:\d+\/\n/);
    expect((await fetch(dashboard.stdout.trim())).status).toBe(200);
    expect((await dashboard.kill("SIGINT")).code).toBe(0);
  });
});

describe("with no store", () => {
  test.each([
    [["runs", "list"], "There is no perdure store"],
    [["send", "one", "hello"], "There is no perdure store"],
    [["runs", "list", "--status", "faild"], 'Did you mean "failed"?'],
    [["runs", "list", "--since", "2030-02-30"], "--since must be a date"],
    [["runs", "list", "--stat\u001bus"], "unknown option '--stat\\u001bus' (Did you mean --status?)"],
    [["runs", "list", "--ids", "--id-prefix", ""], "--id-prefix must be a string that is not empty"],
    [["init", "--project", "packages-ap"], 'There is no "packages-ap"'],
    [["queues", "lsit"], "unknown command 'lsit'"],
    [["queues", "pause", "a", "b"], "too many arguments"],
    [["runs", "list", "--database", "mysql://user:secret@db"], "--database is a mysql:// URL"],
  ])("%j is refused in one line, and creates nothing", async (args, message) => {
    const project = new Project();
    expect(await project.refusal(...args)).toContain(message);
    expect(readdirSync(project.folder).sort()).toEqual(["node_modules", "package.json"]);
  });

  test("migrate creates the store of the configuration file, and its SQL makes the same", async () => {
    const project = new Project();
    project.write("perdure.config.json", '\ufeff{ // where\r\n "database": "data/runs.db" }');
    await project.output("migrate");
    const Driver = await loadDriver();
    const [made, scripted] = [new Driver(project.path("data/runs.db")), new Driver(project.path("scripted.db"))];
    scripted.exec(await project.output("migrate", "--sql"));
    const [first, second] = [made, scripted].map((one) => one.prepare("select sql from sqlite_schema").all());
    for (const handle of [made, scripted]) handle.close();
    expect(second).toEqual(first);
    await (await openDatabase(project.path("scripted.db"), { schema: "perdure", migrate: false }, systemClock)).close();
  });
});
