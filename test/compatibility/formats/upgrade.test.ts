import { copyFileSync, cpSync, readFileSync, symlinkSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { Project } from "../../compiler/project.js";

/** Compiles and runs the program with a package that calls itself this version. */
async function runOn(app: Project, version: string, mode: string) {
  app.write({ "node_modules/perdure/package.json": { ...JSON.parse(readFileSync("package.json", "utf8")), version } });
  const { status, stdout, stderr } = await app.node(["--import", "perdure/register", "app.ts", mode]);
  expect([status, stderr]).toEqual([0, ""]);
  return stdout.trim().split("\n");
}

// What each store has kept from earlier releases is in formats.test.ts.
test("a waiting run goes on under another release of perdure, and its step is not run again", async () => {
  const app = new Project();
  onTestFinished(() => app.remove());
  const installed = app.path("node_modules/perdure");
  cpSync("dist", join(installed, "dist"), { recursive: true, filter: (path) => !path.endsWith(".d.ts") });
  symlinkSync(resolve("node_modules"), join(installed, "node_modules"));
  copyFileSync("test/features/replay/fixtures/approval.ts", app.path("app.ts"));

  expect(await runOn(app, "0.1.0", "begin")).toEqual(["before", "reserved lamp"]);
  expect(await runOn(app, "99.0.0", "finish")).toEqual(["before", "approved 4"]);
});
