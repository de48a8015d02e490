import { existsSync, statSync } from "node:fs";
import { createRequire } from "node:module";
import { join, resolve } from "node:path";
import { quote } from "../../base/argument-checks.js";
import { PerdureError } from "../../base/errors.js";
import { EditedFile, type Outcome } from "./edited-file.js";
import { setUpConfig } from "./config-file.js";
import { setUpEslint } from "./eslint-config.js";
import { Manifest } from "./manifest.js";
import { setUpStacks } from "./stacks/recognise.js";
import { setUpTsconfig } from "./tsconfig.js";
import { print, printJson } from "../output.js";

interface Flags {
  project: string;
  eslint: boolean;
  json?: boolean;
}

const DEFAULT_PROJECT = "tsconfig.json";
const LOADER = "node --import perdure/register";
const INSTALLERS = { "pnpm-lock.yaml": "pnpm add", "yarn.lock": "yarn add", "bun.lock": "bun add" };
/** From this version on, TypeScript has no transformer API. */
const NATIVE_TYPESCRIPT = 7;

export function init({ project, eslint, json }: Flags): void {
  const tsconfig = tsconfigOf(project);
  const manifest = new Manifest();
  const stacks = setUpStacks(manifest);
  const usesTsc = !stacks.ownBuild || project !== DEFAULT_PROJECT;
  const outcomes = [
    ...(usesTsc ? [setUpTsconfig(tsconfig)] : []),
    ...stacks.outcomes,
    setUpConfig(),
    ...(eslint ? [setUpEslint()] : []),
    ...ignoreStore(),
  ];
  // Only now, so that a file that can't be read leaves all of them as they were.
  for (const { file, text } of outcomes) if (text !== undefined) file.save(text);
  const files = outcomes.map(({ file, text, summary }) => ({ path: file.path, changed: text !== undefined, summary }));
  const native = typescriptMajor(manifest.dependencies.typescript) >= NATIVE_TYPESCRIPT;
  const compiler = usesTsc && !native ? ["typescript@6", "ts-patch@3"] : [];
  const install = installCommands(manifest.dependencies, [
    ...compiler,
    ...outcomes.flatMap((one) => one.packages ?? []),
  ]);
  if (json) return printJson({ files, install, stacks: stacks.names });
  if (stacks.names.length > 0) print(`Found ${stacks.names.join(", ")}.`);
  for (const { path, summary } of files) print(`${path}: ${summary}`);
  print();
  if (install.length > 0) print("Install:");
  for (const command of install) print(`  ${command}`);
  if (!usesTsc) print("Build and run as before. There is more in docs/frameworks.md in the package.");
  else if (native) print(`This TypeScript runs no transformer, so start your program with: ${LOADER}`);
  else print(`Build with tspc wherever you ran tsc, or run a source file with: ${LOADER}`);
}

function tsconfigOf(project: string): string {
  if (existsSync(project)) return statSync(project).isDirectory() ? join(project, "tsconfig.json") : project;
  if (project.endsWith(".json")) return project;
  throw new PerdureError("NOT_FOUND", `There is no ${quote(project)}. Give --project a folder, or a .json file.`);
}

function ignoreStore(): Outcome[] {
  const file = new EditedFile(".gitignore");
  if (file.text === undefined || /^\/?\.perdure\b/m.test(file.text)) return [];
  const text = `${file.text.replace(/(?<=[^\n])$/, "\n")}.perdure/\n`;
  return [{ file, text, summary: "added .perdure/, the folder of the default store" }];
}

function installCommands(declared: Record<string, string>, tools: string[]): string[] {
  const install = Object.entries(INSTALLERS).find(([lock]) => existsSync(lock))?.[1] ?? "npm install";
  const missing = tools.filter((tool) => !Object.hasOwn(declared, tool.replace(/(?<=.)@.*/, "")));
  return missing.length > 0 ? [`${install} -D ${missing.join(" ")}`] : [];
}

function typescriptMajor(range: string | undefined): number {
  try {
    return parseInt((createRequire(resolve("package.json"))("typescript/package.json") as { version: string }).version);
  } catch {
    return Number(/\d+/.exec(range ?? "")?.[0] ?? 0);
  }
}
