import { existsSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { Project, root } from "../compiler/project.js";
import { snippets } from "./snippets.js";

const read = (file: string) => readFileSync(join(root, file), "utf8");
const manual = readdirSync(join(root, "docs"))
  .filter((name) => name.endsWith(".md"))
  .map((name) => `docs/${name}`);
const examples = readdirSync(join(root, "examples")).map((name) => `examples/${name}/README.md`);
const pages = ["README.md", "CONTRIBUTING.md", ...manual, ...examples].filter((page) => existsSync(join(root, page)));

test("every TypeScript snippet, and the type tests, compile under tspc", { timeout: 180_000 }, async () => {
  const files = pages.flatMap((page) => snippets(page, "ts").map(({ code, line }) => [`${page}-${line}.ts`, code]));
  expect(files.length).toBeGreaterThan(20);
  const compilerOptions = {
    ...{ target: "es2023", module: "nodenext", moduleDetection: "force", strict: true, skipLibCheck: true },
    ...{ types: ["node"], outDir: "out", plugins: [{ transform: "perdure/transformer" }] },
  };
  const project = new Project({
    ...Object.fromEntries(files),
    "types.ts": read("test/package/types.ts"),
    "tsconfig.json": { compilerOptions },
  }).link("real");
  onTestFinished(() => project.remove());
  for (const name of readdirSync(join(root, "node_modules"))) {
    symlinkSync(join(root, "node_modules", name), project.path(`node_modules/${name}`));
  }
  expect(await project.node([join(root, "node_modules/ts-patch/bin/tspc.js")])).toEqual({
    status: 0,
    stdout: "",
    stderr: "",
  });
});

test("every link between pages leads somewhere, and the README lists every page", () => {
  const broken = pages.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:|#)([^)#]+)/g)]
      .filter(([, target]) => !existsSync(join(root, dirname(page), target)))
      .map(([, target]) => `${page}: ${target}`),
  );
  expect(broken).toEqual([]);
  expect(manual.filter((page) => !read("README.md").includes(`(${page})`))).toEqual([]);
});

test("every error code is explained", () => {
  const codes = [...read("runtime/base/perdure-error.ts").matchAll(/\| "([A-Z_]+)"/g)].map(([, code]) => code);
  const explained = [...read("docs/errors.md").matchAll(/^\| `([A-Z_]+)`/gm)].map(([, code]) => code);
  expect(explained.sort()).toEqual(codes.sort());
});
