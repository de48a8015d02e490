import { readFileSync, rmSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { Project } from "../compiler/project.js";
import { refreshBuild } from "../support/fresh-build.js";

function checkout() {
  const project = new Project({
    "runtime/base/a.ts": "one",
    "transformer/b.ts": "one",
    "dist/builds": "",
    "build.cjs": 'require("node:fs").appendFileSync("dist/builds", "x");',
    "fail.cjs": 'console.log("a.ts: syntax error"); process.exit(1);',
  });
  onTestFinished(() => project.remove());
  /** Gives the number of builds so far. */
  const refresh = (script = "build.cjs") => {
    refreshBuild(project.folder, [[script]]);
    return readFileSync(project.path("dist/builds"), "utf8").length;
  };
  return { project, refresh };
}

test("the tests build again after a source is edited, added or removed, and only then", () => {
  const { project, refresh } = checkout();
  expect([refresh(), refresh()]).toEqual([1, 1]);
  project.write({ "runtime/base/a.ts": "two" });
  expect([refresh(), refresh()]).toEqual([2, 2]);
  project.write({ "transformer/new/c.ts": "one" });
  expect(refresh()).toBe(3);
  rmSync(project.path("transformer/b.ts"));
  expect(refresh()).toBe(4);
  project.write({ "test/a.test.ts": "one" });
  expect(refresh()).toBe(4);
});

test("a build that fails stops the tests with its output, and is tried again", () => {
  const { refresh } = checkout();
  expect(() => refresh("fail.cjs")).toThrow(/out of date.*\na\.ts: syntax error/);
  expect(refresh()).toBe(1);
});
