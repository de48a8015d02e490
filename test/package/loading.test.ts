import { expect, onTestFinished, test } from "vitest";
import { Project } from "../compiler/project.js";
import { sharedPostgres } from "../support/shared-postgres.js";

/** Prints every module that is loaded, by `import` or by `require`. */
const SPY = {
  "hooks.js": `import { writeSync } from "node:fs";
    export function load(url, context, next) { writeSync(1, url + "\\n"); return next(url, context); }`,
  "spy.js": `import { createRequire, register } from "node:module";
    register("./hooks.js", import.meta.url);
    process.on("exit", () => console.log(Object.keys(createRequire(import.meta.url).cache).join("\\n")));`,
};

async function loadedBy(program: string, env: Record<string, string> = {}) {
  const project = new Project({ ...SPY, "main.js": program }).link("real");
  onTestFinished(() => project.remove());
  const { status, stdout, stderr } = await project.node(["--import", "./spy.js", "main.js"], env);
  expect(status, stderr).toBe(0);
  expect(stdout).toContain("dist/runtime/index.js");
  return stdout;
}

const TOOLS =
  /dist\/transformer|dist\/runtime\/(cli|dashboard|testing)|node_modules\/(typescript|@babel|esbuild|commander)/;
const POSTGRES = /node_modules\/pg\//;
const LIBRARIES = /node_modules\/(drizzle-orm|kysely|knex|postgres|@prisma|superjson|decimal\.js|ai|@ai-sdk)\//;
const SQLITE = /store\/sqlite\//;

test("importing the package loads no compiler, no CLI and no driver", async () => {
  const loaded = await loadedBy('import "perdure"; import "perdure/compiled";');
  for (const unwanted of [TOOLS, LIBRARIES, POSTGRES, SQLITE]) expect(loaded).not.toMatch(unwanted);
});

test("each store loads its own driver only", async () => {
  const program = 'import { runs } from "perdure"; await runs.list();';
  const embedded = await loadedBy(program);
  expect(embedded).toMatch(SQLITE);
  expect(embedded).not.toMatch(POSTGRES);
  const server = await loadedBy(program, {
    PERDURE_DATABASE_URL: await sharedPostgres(),
    PERDURE_SCHEMA: "loading",
  });
  expect(server).toMatch(POSTGRES);
  expect(server).not.toMatch(SQLITE);
});
