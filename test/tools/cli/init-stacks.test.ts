// What `perdure init` writes for each stack. That those lines work is tested in test/integrations/toolchains.
import { existsSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { Project } from "./shell.js";

const FLOW = 'export async function order() { "use workflow"; }';

/** Runs it twice, and gives a reader of the files. */
async function init(files: Record<string, string | object>) {
  const project = new Project();
  for (const [name, content] of Object.entries(files)) {
    project.write(name, typeof content === "string" ? content : JSON.stringify(content, null, 2));
  }
  const { stacks, install, files: outcomes } = await project.json("init", "--no-eslint");
  const again = await project.json("init", "--no-eslint");
  expect(again.files.filter(({ changed }: { changed: boolean }) => changed)).toEqual([]);
  const read = (name: string) =>
    existsSync(project.path(name)) ? readFileSync(project.path(name), "utf8") : undefined;
  return { stacks, install, outcomes, read };
}

test("Next.js, with Jest", async () => {
  const { stacks, install, read } = await init({
    "package.json": { dependencies: { next: "16" }, devDependencies: { jest: "30" } },
    "tsconfig.json": "{}",
    "next.config.ts":
      'import type { NextConfig } from "next";\nconst config: NextConfig = {};\nexport default config;\n',
    "jest.config.js": 'module.exports = {\n  preset: "ts-jest",\n};\n',
    ...{ "src/app/page.tsx": "", "src/flows/order.ts": FLOW, "src/flows/order.test.ts": FLOW, "lib/refund.ts": FLOW },
  });
  expect([stacks, install, read("tsconfig.json")]).toEqual([["Next.js", "Jest"], [], "{}"]);
  expect(read("next.config.ts")).toMatch(
    /^import { withPerdure } from "perdure\/next";\n[^]*default withPerdure\(config\);/,
  );
  expect(read("src/instrumentation.ts")!.match(/import\(".*"\)/g)).toEqual(
    ["../lib/refund", "./flows/order", "perdure"].map((path) => `import("${path}")`),
  );
  expect(read("jest.config.js")).toBe('module.exports = {\n  preset: "perdure",\n};\n');
});

test("NestJS, with Jest in package.json", async () => {
  const jest = { rootDir: "src", transform: { "\\.ts$": ["ts-jest", { diagnostics: false }], "\\.svg$": "other" } };
  const { read } = await init({
    "package.json": { devDependencies: { jest: "30" }, scripts: { seed: "tsx seed.ts" }, jest },
    "nest-cli.json": { compilerOptions: { plugins: ["@nestjs/swagger"] } },
    "src/app.module.ts":
      'import { Module } from "@nestjs/common";\n\n@Module({\n  imports: [Db],\n})\nexport class App {}\n',
  });
  expect(JSON.parse(read("nest-cli.json")!).compilerOptions.plugins).toEqual(["@nestjs/swagger", "perdure/nest"]);
  expect(read("src/app.module.ts")).toMatch(/^import { PerdureModule } [^]*imports: \[PerdureModule.forRoot\(\), Db\]/);
  const wrapped = ["perdure/jest", { transformer: "ts-jest", options: { diagnostics: false } }];
  expect(JSON.parse(read("package.json")!)).toMatchObject({
    scripts: { seed: "tsx --import perdure/register seed.ts" },
    jest: { preset: "perdure", rootDir: "src", transform: { "\\.ts$": wrapped, "\\.svg$": "other" } },
  });
});

test("SvelteKit, whose config Vitest shares", async () => {
  const { read } = await init({
    "package.json": { devDependencies: { "@sveltejs/kit": "^2.50.0", vitest: "4" } },
    "vite.config.js":
      'import { defineConfig } from "vite";\nexport default defineConfig({ plugins: [sveltekit()] });\n',
  });
  expect(read("vite.config.js")).toMatch(/^import perdure from "perdure\/vite";[^]*plugins: \[perdure\(\), sveltekit/);
  expect(read("src/hooks.server.js")).toMatch(/\$app\/environment[^]*\/\/ import ".\/workflows";[^]*await launch\(\)/);
  expect(read("vitest.config.mjs")).toBeUndefined();
});

test("Bun, Deno, and scripts that run TypeScript", async () => {
  const untouched = { lint: "eslint --ext tsx src", start: "node dist/main.js", build: "bun build a.ts" };
  const { read, outcomes } = await init({
    "package.json": {
      scripts: { dev: "tsc && A=1 tsx watch a.ts", old: "node --watch a.ts", bun: "bun --hot a.ts", ...untouched },
    },
    "bunfig.toml": 'preload = "./ours.ts"\n\n[install]\nexact = true\n',
    "deno.jsonc":
      '{\n  // ours\n  "tasks": { "dev": { "command": "deno run -A a.ts" }, "short": "deno -A a.ts", "web": "deno serve s.ts", "fmt": "deno fmt a.ts" }\n}',
  });
  expect(JSON.parse(read("package.json")!).scripts).toMatchObject({
    dev: "tsc && A=1 tsx watch --import perdure/register a.ts",
    old: "node --import perdure/register --watch a.ts",
    ...untouched,
  });
  expect(read("bunfig.toml")).toBe(
    'preload = ["perdure/register", "./ours.ts"]\n\n[install]\nexact = true\n\n[test]\npreload = ["perdure/register"]\n',
  );
  expect(read("deno.jsonc")).toMatch(/\/\/ ours[^]*"deno run --import .\/preload.ts -A a.ts"/);
  expect(read("deno.jsonc")).toMatch(
    /"deno --import .\/preload.ts -A a.ts",\s+"web": "deno serve s.ts",\s+"fmt": "deno fmt a.ts"/,
  );
  expect(read("preload.ts")).toBe('import "perdure/register";\n');
  expect(JSON.stringify(outcomes)).toMatch(/`deno serve` loads no preload[^]*`bun build` runs no plugin/);
});

test("a file that it can't be sure of is left alone, with what to write", async () => {
  const files = {
    "next.config.js": "export default function config() { return {}; }",
    "instrumentation.js": "export function register() {}",
    "vitest.config.js": "export default { ...shared };",
    "jest.config.js": 'module.exports = { preset: "react-native" };',
    "nest-cli.json": '{ "compilerOptions": { "builder": "swc" } }',
  };
  const { outcomes, read } = await init({ "package.json": { dependencies: { next: "16", vitest: "4" } }, ...files });
  for (const [path, text] of Object.entries(files)) {
    expect(read(path)).toBe(text);
    expect(outcomes).toContainEqual({ path, changed: false, summary: expect.stringMatching(/^left alone.{20}/) });
  }
});
