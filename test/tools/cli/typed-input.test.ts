import { existsSync, readdirSync } from "node:fs";
import { queues, runs, schedules, start } from "perdure";
import { expect, test } from "vitest";
import { onBothStores } from "../../support/stores.js";
import { Project } from "./shell.js";

const URL = "postgres://app:hunter2@127.0.0.1:1/shop";

async function repeat(length = 0) {
  "use workflow";
  return "x".repeat(length);
}

test.each([
  [[`--database-url=${URL}`], `unknown option '--database-url'. Did you mean "--database"?`],
  [[`-d${URL}`], "unknown option '-dpostgres://app:***@"],
  [["--schema", URL.replace(":", "")], '"postgres//app:***@'],
  [["--database", "--json"], "--database is a flag"],
])("migrate %j shows no password, and makes no store", async (args, message) => {
  const project = new Project();
  const said = await project.refusal("migrate", ...args);
  expect(said).toContain(message);
  expect(said).not.toContain("hunter2");
  expect(readdirSync(project.folder).sort()).toEqual(["node_modules", "package.json"]);
});

test("the database in .env is used, unless the default store is in use, and either is said", async () => {
  const project = new Project({ PERDURE_DATABASE_URL: "" });
  const text = '\ufeff# ours\r\nstray words\r\n  export PERDURE_DATABASE_URL = "shop.db" # here\r\n';
  project.write(".env", Buffer.from(text, "utf16le"));
  expect(await project.run("migrate")).toMatchObject({ code: 0, stderr: "Using PERDURE_DATABASE_URL from .env.\n" });
  expect([existsSync(project.path("shop.db")), existsSync(project.path(".perdure"))]).toEqual([true, false]);
  expect(await project.run("migrate", "--database", ".perdure/perdure.db")).toMatchObject({ code: 0, stderr: "" });
  expect(await project.run("migrate")).toMatchObject({
    stdout: expect.stringContaining("perdure.db"),
    stderr: expect.stringContaining("PERDURE_DATABASE_URL in .env is not used"),
  });
});

test("bad JSON in a file is refused at its line", async () => {
  const project = new Project();
  project.write("args.json", '[\n  "hunter2",\n  oops\n]');
  const said = await project.refusal("start", "repeat", "--input", "args.json");
  expect(said).toContain('"args.json" is not valid JSON, at line 3, column 3: invalid symbol.');
  expect(said).not.toMatch(/shell|hunter2/);
});

onBothStores("typed input", (store) => {
  test("filters and rates are read as people write them", async () => {
    await repeat();
    const count = async (filter) => (await runs.list(filter)).length;
    expect(await count({ status: "COMPLETED, canceled", since: "1h ago", until: "2999/01/01" })).toBe(1);
    expect(await count({ until: "2020-01-01 00:00:00+00" })).toBe(0);
    await queues.define("mail", { rateLimit: { limit: 2, per: "minute" } });
    expect((await queues.get("mail"))!.rateLimit).toEqual({ limit: 2, per: 60_000 });
  });

  test("a schedule is stored in the plain form, and a doubtful zone is warned of", async () => {
    await schedules.define("noon", "repeat", { cron: "0 12 29 2 ? *", timezone: "BST" });
    expect(await schedules.get("noon")).toMatchObject({ cron: "0 12 29 2 *", timezone: "BST" });
    expect(store.logs).toEqual([expect.stringMatching(/^Schedule "noon": .*Asia\/Dhaka/)]);
    await expect(schedules.backfill("noon", { from: Date.now() })).rejects.toThrow("new Date()");
  });

  // The commands hold no SQL.
  if (store.kind === "postgres") return;

  test("--ids hands on exactly the runs that it lists, and a pasted id is found", async () => {
    const project = new Project(store.env);
    const [listed, others] = [
      ["a\nb", "c\u001b", '"d"', "e "],
      ["a\\nb", "d", "e", "f"],
    ];
    for (const id of listed) await start("absent", [], { id });
    for (const id of others) await (await start(repeat, [], { id })).result();
    const ids = await project.output("runs", "list", "--workflow", "absent", "--ids");
    expect(await project.pipe(`${ids}f \n \n`, "runs", "delete", "--force", "-")).toMatchObject({ code: 0 });
    expect((await runs.list()).map(({ id }) => id).sort()).toEqual(["a\\nb", "d", "e"]);
  });

  test("a long result is cut short, a misspelled name gets the nearest, and a rate may name its unit", async () => {
    const project = new Project(store.env);
    await (await start(repeat, [100_000], { id: "long" })).result();
    await queues.define("mail");
    const [cut, full, none, rate] = await Promise.all([
      project.output("runs", "status", "long "),
      project.output("runs", "status", "long", "--full"),
      project.run("runs", "list", "--workflow", "repaet", "--queue", "mial", "--status", "FAILED", "--since", "1h ago"),
      project.output("queues", "update", "mail", "--rate-limit", "2/minute"),
    ]);
    expect(cut).toMatch(/^Result +"x{1999}… \(100,002 characters\)$/m);
    expect(full).toContain("x".repeat(100_000));
    expect(none).toMatchObject({ code: 0, stderr: expect.stringMatching(/mean "repeat"\?\n.*mean "mail"\?\nNo run/) });
    expect(rate).toContain("2/1m");
  });
});
