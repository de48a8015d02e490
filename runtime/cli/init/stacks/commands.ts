// Adds the loader to the commands that run TypeScript as it is.
import { existsSync } from "node:fs";
import jsonc from "jsonc-parser";
import { EditedFile, type Outcome } from "../edited-file.js";
import { setJson } from "../json-edits.js";
import type { Manifest } from "../manifest.js";

export const DENO_CONFIGS = ["deno.json", "deno.jsonc"];

/** Where a command begins: not in another's arguments, as in `eslint --ext tsx`. */
const START = String.raw`(?<=(?:^|[&|;]|\s--)\s*(?:(?:npx|cross-env|\w+=\S*)\s+)*)`;
const RUNNERS: [command: RegExp, flag: string][] = [
  [new RegExp(String.raw`${START}tsx(?: watch)?(?= )`, "g"), "--import perdure/register"],
  [new RegExp(String.raw`${START}node(?= [^&|;]*\.[cm]?ts\b)`, "g"), "--import perdure/register"],
  [new RegExp(String.raw`${START}deno (?:run|serve|test)\b`, "g"), "--import npm:perdure/register"],
];

export function setUpScripts(manifest: Manifest): void {
  const { text, names } = withLoader(manifest.text, "scripts");
  if (names.length > 0) manifest.change(text, `added the loader to ${names.join(", ")}`);
}

export function setUpDenoTasks(): Outcome[] {
  const file = new EditedFile(DENO_CONFIGS.find((name) => existsSync(name))!);
  const { text, names } = withLoader(file.text!, "tasks");
  if (names.length > 0) return [{ file, text, summary: `added the loader to ${names.join(", ")}` }];
  const advice = "left alone. Start your program with: deno run --import npm:perdure/register";
  return [{ file, summary: text.includes("perdure/register") ? "already set up" : advice }];
}

function withLoader(json: string, key: string): { text: string; names: string[] } {
  const errors: jsonc.ParseError[] = [];
  const config = jsonc.parse(json, errors, { allowTrailingComma: true }) as Record<string, object | undefined> | null;
  const result = { text: json, names: [] as string[] };
  for (const [name, task] of Object.entries((errors.length === 0 && config?.[key]) || {})) {
    const command: unknown = (task as { command?: unknown } | null)?.command ?? task;
    if (typeof command !== "string" || command.includes("perdure/register")) continue;
    const edited = RUNNERS.reduce((line, [runner, flag]) => line.replace(runner, `$& ${flag}`), command);
    if (edited === command) continue;
    result.text = setJson(result.text, command === task ? [key, name] : [key, name, "command"], edited);
    result.names.push(name);
  }
  return result;
}
