// Lints a large body of code with no directives, by default node_modules. The rules must report nothing on it.
// Each file with async code is then linted again as a file of workflows, where they may report but must not crash.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Linter } from "eslint";
import perdure from "perdure/eslint";
import tseslint from "typescript-eslint";

const LONGEST = 300_000;
const root = process.argv[2] ?? "node_modules";
const counts = { files: 0, unparsed: 0, reports: 0, asWorkflows: 0, reportsAsWorkflows: 0 };
const linter = new Linter();

function lint(code, name) {
  const typed = name.endsWith("ts");
  const languageOptions = typed
    ? { parser: tseslint.parser }
    : { sourceType: /^(import|export)\b/m.test(code) ? "module" : "commonjs" };
  const config = { ...perdure.configs.recommended, files: ["*.ts", "*.js"], languageOptions };
  return linter.verify(code, config, { filename: typed ? "file.ts" : "file.js", allowInlineConfig: false });
}

for (const entry of readdirSync(root, { recursive: true, withFileTypes: true })) {
  if (!entry.isFile() || !/(?<!\.d)\.[cm]?[jt]s$/.test(entry.name)) continue;
  const path = join(entry.parentPath, entry.name);
  const code = readFileSync(path, "utf8").replace(/^#!.*/, "");
  if (code.length > LONGEST) continue;
  try {
    const messages = lint(code, entry.name);
    if (messages.some(({ fatal }) => fatal)) {
      counts.unparsed++;
      continue;
    }
    counts.files++;
    counts.reports += messages.length;
    for (const { line, message } of messages) console.log(`${path}:${line}: ${message}`);
    if (!/\basync\b/.test(code)) continue;
    counts.asWorkflows++;
    counts.reportsAsWorkflows += lint(`"use workflow";${code}`, entry.name).length;
  } catch (cause) {
    throw new Error(`The rules crashed on ${path}`, { cause });
  }
}

console.log(counts);
process.exitCode = counts.reports > 0 || counts.files === 0 ? 1 : 0;
