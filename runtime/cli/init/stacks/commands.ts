// Adds the loader to the commands that run TypeScript as it is.
import { existsSync } from "node:fs";
import jsonc from "jsonc-parser";
import { EditedFile, type Outcome } from "../edited-file.js";
import { setJson } from "../json-edits.js";
import type { Manifest } from "../manifest.js";

const DENO_CONFIGS = ["deno.json", "deno.jsonc"];

/** Deno's `--import` takes no package's name, and `npm:perdure` is not found if that was installed from a file. */
const DENO_PRELOAD = "preload.ts";
const DENO_FLAG = `--import ./${DENO_PRELOAD}`;
const LOADS = 'import "perdure/register";';

/** Where a command begins: not in another's arguments, as in `eslint --ext tsx`. */
const START = String.raw`(?<=(?:^|[&|;]|\s--)\s*(?:(?:npx|cross-env|\w+=\S*)\s+)*)`;
const DENO = new RegExp(String.raw`${START}deno(?: (?:run|test)\b|(?= (?:-\S+ )*\S+\.[cm]?[jt]sx?\b))`, "g");
const RUNNERS: [command: RegExp, flag: string][] = [
  [new RegExp(String.raw`${START}tsx(?: watch)?(?= )`, "g"), "--import perdure/register"],
  [new RegExp(String.raw`${START}node(?= [^&|;]*\.[cm]?ts\b)`, "g"), "--import perdure/register"],
  [DENO, DENO_FLAG],
];

/** Commands that no flag or preload helps, and what to do about each. */
const UNFIT: [command: RegExp, advice: string][] = [
  [
    /\bdeno serve\b/,
    "`deno serve` loads no preload, so its workflows are NOT durable: use `deno run`, and call Deno.serve()",
  ],
  [/\bbun build\b/, "`bun build` runs no plugin: build workflows with Bun.build() and perdure/esbuild"],
];

export function setUpScripts(manifest: Manifest): void {
  const { text, names } = withLoader(manifest.text, "scripts");
  if (names.length > 0) manifest.change(text, `added the loader to ${names.join(", ")}`);
  for (const advice of adviceOn(manifest.scripts.join("\n"))) manifest.change(undefined, advice);
}

export function runsOnDeno(manifest: Manifest): boolean {
  return DENO_CONFIGS.some((name) => existsSync(name)) || manifest.scripts.some((script) => script.search(DENO) >= 0);
}

export function setUpDeno(): Outcome[] {
  const config = DENO_CONFIGS.find((name) => existsSync(name));
  return [setUpDenoPreload(), ...(config ? [setUpDenoTasks(new EditedFile(config))] : [])];
}

function setUpDenoPreload(): Outcome {
  const file = new EditedFile(DENO_PRELOAD);
  if (file.text === undefined) return { file, text: `${LOADS}\n`, summary: "loads perdure's compiler" };
  if (file.text.includes("perdure/register")) return { file, summary: "already set up" };
  return { file, summary: `left alone. Workflows are NOT durable until it has the line: ${LOADS}` };
}

function setUpDenoTasks(file: EditedFile): Outcome {
  const { text, names } = withLoader(file.text!, "tasks");
  const advice = adviceOn(text);
  if (names.length > 0)
    return { file, text, summary: [`added the loader to ${names.join(", ")}`, ...advice].join("; ") };
  const summary = hasLoader(text) ? "already set up" : `left alone. Start your program with: deno run ${DENO_FLAG}`;
  return { file, summary: [summary, ...advice].join("; ") };
}

function adviceOn(commands: string): string[] {
  return UNFIT.filter(([command]) => command.test(commands)).map(([, advice]) => advice);
}

function hasLoader(command: string): boolean {
  return command.includes("perdure/register") || command.includes(DENO_FLAG);
}

function withLoader(json: string, key: string): { text: string; names: string[] } {
  const errors: jsonc.ParseError[] = [];
  const config = jsonc.parse(json, errors, { allowTrailingComma: true }) as Record<string, object | undefined> | null;
  const result = { text: json, names: [] as string[] };
  for (const [name, task] of Object.entries((errors.length === 0 && config?.[key]) || {})) {
    const command: unknown = (task as { command?: unknown } | null)?.command ?? task;
    if (typeof command !== "string" || hasLoader(command)) continue;
    const edited = RUNNERS.reduce((line, [runner, flag]) => line.replace(runner, `$& ${flag}`), command);
    if (edited === command) continue;
    result.text = setJson(result.text, command === task ? [key, name] : [key, name, "command"], edited);
    result.names.push(name);
  }
  return result;
}
