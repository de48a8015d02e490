import { EditedFile, type Outcome } from "../edited-file.js";

const LOADER = '"perdure/register"';
const PRELOAD = /^([ \t]*preload[ \t]*=[ \t]*)(?:\[|("[^"\n]*"|'[^'\n]*'))/m;

/** `bun test` does not read the file's own `preload`, so its table needs one too. */
export function setUpBun(): Outcome[] {
  const file = new EditedFile("bunfig.toml");
  const parts = (file.text ?? "").split(/^(?=[ \t]*\[[\w.[\] "-]+\][ \t]*(?:#.*)?$)/m);
  if (/^[ \t]*\[/.test(parts[0]!)) parts.unshift("");
  if (!parts.some(isTestTable)) parts.push("[test]\n");
  const edited = parts.map((part, index) => (index === 0 || isTestTable(part) ? withPreload(part, index > 0) : part));
  if (edited.join("") === file.text) return [{ file, summary: "already set up" }];
  const text = edited.map((part, index) => (index < edited.length - 1 ? part.replace(/\n*$/, "\n\n") : part)).join("");
  return [{ file, text, summary: "added perdure/register to preload" }];
}

function isTestTable(part: string): boolean {
  return /^[ \t]*\[test\]/.test(part);
}

function withPreload(table: string, hasHeading: boolean): string {
  if (table.includes("perdure/register")) return table;
  if (PRELOAD.test(table)) {
    // First, so that the other preloads are compiled too.
    return table.replace(PRELOAD, (_, key: string, only?: string) => `${key}[${LOADER}, ${only ? `${only}]` : ""}`);
  }
  const line = `preload = [${LOADER}]\n`;
  return hasHeading ? table.replace(/^(.*)\n?/, `$1\n${line}`) : line + table;
}
