// The packed package in empty folders, with each toolchain installed from the registry.
import { readFileSync, renameSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { corpus, expectDurable, expectRecorded } from "../../compiler/expected.js";
import { Project, fixtures, root } from "../../compiler/project.js";
import { type Runner, expectRelay } from "../../compiler/relay.js";
import { setUps } from "./set-ups.js";

const projects: Project[] = [];
const runners: Runner[] = [];
let tarball: string;

function track(project: Project) {
  projects.push(project);
  return project;
}

async function succeed(project: Project, command: string, args: string[]) {
  const outcome = await project.run(command, args);
  expect(outcome.status, outcome.stdout + outcome.stderr).toBe(0);
  return outcome;
}

async function install(files: Record<string, string | object>, packages: string[]) {
  const project = track(new Project(files));
  await succeed(project, "npm", [
    "install",
    "--ignore-scripts",
    "--no-audit",
    "--no-fund",
    "--prefer-offline",
    tarball,
    ...packages,
  ]);
  return project;
}

beforeAll(async () => {
  const folder = track(new Project());
  const { stdout } = await succeed(folder, "npm", ["pack", "--silent", root]);
  tarball = folder.path(stdout.trim().split("\n").at(-1)!);
});
afterAll(() => projects.forEach((project) => project.remove()));

describe.each(setUps)("$name", ({ type, packages, files, build, run, node, bundled }) => {
  const nodePackage = `node-${process.platform === "darwin" ? "bin-darwin" : process.platform}-${process.arch}`;
  let project: Project;
  let runner: Runner;

  beforeAll(async () => {
    project = await install(
      { "package.json": { type }, ...corpus, ...files },
      node ? [...packages, `${nodePackage}@${node}`] : packages,
    );
    const binary = node ? project.path(`node_modules/${nodePackage}/bin/node`) : process.execPath;
    if (build) await succeed(project, binary, build);
    // Node 22 warns of its own SQLite.
    runner = (env) => project.run(binary, ["--disable-warning=ExperimentalWarning", ...run], env);
    runners.push(runner);
  });

  test("runs the corpus", async () => {
    expectDurable(await runner({}));
    if (bundled) return;
    // Only the runtime gives way to the recorder: the loader stays the installed one.
    const manifest = project.path("node_modules/perdure/package.json");
    const { imports } = JSON.parse(readFileSync(manifest, "utf8"));
    renameSync(manifest, `${manifest}.real`);
    const exports = {
      ".": "./recorder.js",
      "./compiled": "./recorder.js",
      "./register": "./dist/transformer/loader/register.js",
    };
    project.write({
      "node_modules/perdure/package.json": { type: "module", exports, imports },
      "node_modules/perdure/recorder.js": readFileSync(join(fixtures, "recorder/index.js")),
    });
    const outcome = await runner({});
    renameSync(`${manifest}.real`, manifest);
    expectRecorded(outcome);
  });
});

test("one run passes through all of them, killed under each", () => expectRelay(runners));

test("the transformer says what to install where there is no TypeScript, or one without transformers", async () => {
  const load = ["--input-type=module", "-e", `(await import("perdure/transformer")).default()`];
  const remedy = "npm install -D typescript@6 ts-patch";
  expect((await (await install({}, [])).node(load)).stderr).toContain(remedy);
  expect((await (await install({}, ["typescript@7"])).node(load)).stderr).toMatch(/7\.\S+ has no transformer API/);
});

test.each([9, 10])("ESLint %i reports with the recommended configuration", async (major) => {
  const files = {
    "eslint.config.js": `import perdure from "perdure/eslint"; export default [perdure.configs.recommended];`,
    "flow.js": `export async function flow() {\n  "use workflow";\n  return process.env.FEE;\n}`,
  };
  const project = await install(files, [`eslint@${major}`]);
  const { stdout } = await project.node(["node_modules/.bin/eslint", "--format", "json", "flow.js"]);
  expect(JSON.parse(stdout)[0].messages).toMatchObject([{ ruleId: "perdure/no-nondeterminism", line: 3 }]);
});
