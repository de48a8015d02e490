import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { Linter } from "eslint";
import tseslint from "typescript-eslint";
import { expect, onTestFinished } from "vitest";
import perdure from "../../../transformer/eslint/index.js";

const linter = new Linter();

export const parsers = { espree: {}, typescript: { parser: tseslint.parser } };

export function lint(code, languageOptions = {}) {
  const messages = linter.verify(code, [perdure.configs.recommended, { languageOptions }], "orders.js");
  expect(messages.filter((message) => message.fatal)).toEqual([]);
  return messages;
}

/** A workflow with this body, below the code before `---`, if there is one. */
export function workflow(text) {
  const [body, above = ""] = text.split("---").reverse();
  return `${above.trim()}\nasync function checkout(order) {\n"use workflow";\n${body.trim()}\n}`.trim();
}

const MARKS = /[«»‹›]/g;

/** The code with «…» round each error, and ‹…› round each warning. */
function mark(code, messages) {
  const lines = code.split("\n");
  const offset = (line, column) => lines.slice(0, line - 1).reduce((sum, text) => sum + text.length + 1, column - 1);
  const marks = messages.flatMap((message) => [
    [offset(message.line, message.column), message.severity === 2 ? "«" : "‹"],
    [offset(message.endLine, message.endColumn), message.severity === 2 ? "»" : "›"],
  ]);
  return marks.sort(([a], [b]) => b - a).reduce((text, [at, sign]) => text.slice(0, at) + sign + text.slice(at), code);
}

/** Lints code in which each place that must be reported is marked. */
export function expectReports(marked, ruleId, languageOptions) {
  const code = marked.replace(MARKS, "");
  const messages = lint(code, languageOptions);
  expect(mark(code, messages)).toBe(marked);
  for (const message of messages) expect(message.ruleId).toBe(ruleId);
}

/** Files on disk, for the length of a test. Marks are taken out of their text. */
export class Folder {
  path = mkdtempSync(join(tmpdir(), "perdure-eslint-"));

  constructor(files) {
    onTestFinished(() => rmSync(this.path, { recursive: true }));
    for (const [name, text] of Object.entries(files)) this.write(name, text);
  }

  write(name, text) {
    mkdirSync(dirname(join(this.path, name)), { recursive: true });
    writeFileSync(join(this.path, name), typeof text === "string" ? text.replace(MARKS, "") : JSON.stringify(text));
  }

  lint(name, code = readFileSync(join(this.path, name), "utf8")) {
    const config = [perdure.configs.recommended, { files: ["**/*.{ts,mts}"], languageOptions: parsers.typescript }];
    const messages = new Linter({ cwd: this.path }).verify(code, config, join(this.path, name));
    expect(messages.filter((message) => !message.ruleId)).toEqual([]);
    return messages;
  }
}

/** Lints every script of a project, in which each place that must be reported is marked. */
export function expectProjectReports(files) {
  const folder = new Folder(files);
  for (const [name, marked] of Object.entries(files)) {
    if (/\.[cm]?[jt]s$/.test(name)) expect(mark(marked.replace(MARKS, ""), folder.lint(name))).toBe(marked);
  }
  return folder;
}

/** The code after the first report's suggestion, which must leave nothing to report. */
export function suggested(code, languageOptions = {}) {
  const fix = lint(code, languageOptions)[0].suggestions?.[0].fix;
  if (!fix) return undefined;
  const fixed = code.slice(0, fix.range[0]) + fix.text + code.slice(fix.range[1]);
  expect(lint(fixed, languageOptions)).toEqual([]);
  return fixed;
}
