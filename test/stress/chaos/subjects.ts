// Processes that the soak and the limits scripts measure, and the stores that they get.
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { InvalidArgumentError } from "commander";

const children = new Set<ChildProcess>();
const folder = mkdtempSync(join(tmpdir(), "perdure-subjects-"));
let stores = 0;

// Exiting is what runs the cleaning up.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => process.exit(130));
process.on("exit", () => {
  for (const child of children) child.kill("SIGKILL");
  rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
});

export function positive(text: string) {
  if (!(Number(text) > 0)) throw new InvalidArgumentError("It must be a number above zero.");
  return Number(text);
}

export interface Subject {
  file: string;
  args: (string | number)[];
  flags: string[];
  /** Without one it gets a SQLite file. Either way its store is empty. */
  postgres: string | undefined;
  timeout: number;
}

/** Gives the lines of JSON that the process printed, and why it failed if it did. */
export async function observe<Line>({ file, args, flags, postgres, timeout }: Subject, onLine?: (line: Line) => void) {
  const name = `store_${++stores}`;
  const path = fileURLToPath(new URL(file, import.meta.url));
  const child = spawn(process.execPath, [...flags, "--import", "perdure/register", path, ...args.map(String)], {
    env: { ...process.env, PERDURE_DATABASE_URL: postgres ?? join(folder, `${name}.db`), PERDURE_SCHEMA: name },
    timeout: Math.ceil(timeout),
    killSignal: "SIGKILL",
  });
  children.add(child);
  const lines: Line[] = [];
  let errors = "";
  child.stderr.on("data", (text) => (errors += text));
  createInterface(child.stdout).on("line", (line) => {
    lines.push(JSON.parse(line));
    onLine?.(lines.at(-1)!);
  });
  const [code, signal] = await once(child, "close");
  children.delete(child);
  const reason = child.killed ? "it ran out of time" : (/FATAL ERROR.*/.exec(errors)?.[0] ?? errors.slice(-1500));
  return { lines, failure: code === 0 ? undefined : `it ended with ${code ?? signal}: ${reason}` };
}
