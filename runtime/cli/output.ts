// Answers go to standard output and all else to standard error. Nothing reaches either with its control characters.
import { escapeControls } from "../base/argument-checks.js";
import { hidePasswords } from "../base/hide-passwords.js";

const CELL_LENGTH = 100;
const CLEAR_LINE = "\r\u001b[K";
const PROGRESS_INTERVAL = { terminal: 100, log: 5000 };

const write = process.stdout.write.bind(process.stdout);
let progressShown = false;
let progressAt: number | undefined;

// A worker must outlive whatever reads its log: Ctrl-C ends `tee` first, while steps are still finishing.
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});

/** Only an answer that can't be written ends the command. */
function onWritten(error?: NodeJS.ErrnoException | null): void {
  if (!error) return;
  // The reader has seen enough, as `head` does.
  if (error.code === "EPIPE") process.exit();
  note(`perdure: The output can't be written: ${error.message}.`);
  process.exit(2);
}

export function oneLine(text: string): string {
  return escapeControls(text).replaceAll("\n", "\\n");
}

/** One line. */
export function print(line = ""): void {
  printLines(oneLine(line));
}

export function printLines(text: string): void {
  clearProgress();
  write(`${escapeControls(text)}\n`, onWritten);
}

export function note(line: string): void {
  clearProgress();
  process.stderr.write(`${oneLine(withoutTypedPasswords(line))}\n`);
}

/** An address that was typed in the wrong place comes back in the errors of the parser, of Node and of the store. */
export function withoutTypedPasswords(text: string): string {
  return process.argv
    .slice(2)
    .flatMap((word) => [word, word.replace(/^--[\w-]+=/, "")])
    .reduce((rest, word) => rest.replaceAll(word, () => hidePasswords(word)), text);
}

/** The escapes for control characters are JSON's own, so a script reads the text as it was. */
export function printJson(value: unknown, indent = 2): void {
  printLines(JSON.stringify(value ?? null, undefined, indent));
}

/** What a command has done: in words, or with --json as a value. */
export function answer({ json }: { json?: boolean }, value: unknown, words: string): void {
  if (json) printJson(value);
  else print(words);
}

export type Cell = string | number | undefined;

export function printTable(rows: Cell[][]): void {
  const cells = rows.map((row) => row.map((cell) => oneLine(String(cell ?? "-"))));
  const widths: number[] = [];
  for (const row of cells) row.forEach((cell, column) => (widths[column] = Math.max(widths[column] ?? 0, cell.length)));
  const pad = (cell: string, column: number): string => cell.padEnd(Math.min(widths[column]!, CELL_LENGTH));
  for (const row of cells) print(row.map(pad).join("  ").trimEnd());
}

/** Rewrites one line on a terminal. In a log it adds one now and then. Short work shows nothing. */
export function progress(line: string): void {
  const { isTTY } = process.stderr;
  progressAt ??= performance.now();
  if (performance.now() - progressAt < PROGRESS_INTERVAL[isTTY ? "terminal" : "log"]) return;
  progressAt = performance.now();
  if (!isTTY) return note(line);
  process.stderr.write(CLEAR_LINE + oneLine(line));
  progressShown = true;
}

/** Keeps what a loaded module prints out of the answer. */
export function reserveOutput(): void {
  process.stdout.write = process.stderr.write.bind(process.stderr);
}

export async function flush(): Promise<void> {
  clearProgress();
  await new Promise((resolve) => write("", resolve));
  await new Promise((resolve) => process.stderr.write("", resolve));
}

function clearProgress(): void {
  if (progressShown) process.stderr.write(CLEAR_LINE);
  progressShown = false;
}
