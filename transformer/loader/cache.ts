import { createHash, randomUUID } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, readdirSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

const KEEP_MILLISECONDS = 7 * 24 * 60 * 60 * 1000;

const compiler = dirname(dirname(fileURLToPath(import.meta.url)));
let folder: string | undefined;
let stamp: string | undefined;
let pruned = false;

/** What `make` gave for these inputs before, in any process. Where nothing can be written, it is made each time. */
export function cached<T>(inputs: unknown[], make: () => T): T {
  folder ??= join(nearestNodeModules(compiler), ".cache", "perdure");
  stamp ??= compilerStamp();
  const file = join(folder, hash([stamp, ...inputs]));
  try {
    return JSON.parse(readFileSync(file, "utf8")) as T;
  } catch {
    const value = make();
    save(file, JSON.stringify(value));
    return value;
  }
}

function save(file: string, text: string): void {
  try {
    mkdirSync(dirname(file), { recursive: true });
    const draft = `${file}.${randomUUID()}`;
    writeFileSync(draft, text);
    renameSync(draft, file);
    if (!pruned) prune(dirname(file));
  } catch {
    // A read-only install still works, only slower.
  }
}

function prune(folder: string): void {
  pruned = true;
  for (const file of readdirSync(folder).map((name) => join(folder, name))) {
    if (statSync(file).mtimeMs < Date.now() - KEEP_MILLISECONDS) rmSync(file, { force: true });
  }
}

/** Changes with anything that could change the output. The compiler's text, since a version number misses a git install. */
function compilerStamp(): string {
  const files = ["rules", "babel", "loader"].flatMap((part) =>
    readdirSync(join(compiler, part), { recursive: true, encoding: "utf8" })
      .filter((name) => name.endsWith(".js"))
      .map((name) => readFileSync(join(compiler, part, name), "utf8")),
  );
  const { version } = createRequire(import.meta.url)("esbuild/package.json") as { version: string };
  return hash([process.version, version, ...files]);
}

function nearestNodeModules(start: string): string {
  for (let folder = start; folder !== dirname(folder); folder = dirname(folder)) {
    if (existsSync(join(folder, "node_modules"))) return join(folder, "node_modules");
  }
  return start;
}

function hash(parts: unknown[]): string {
  return createHash("sha256").update(JSON.stringify(parts)).digest("hex").slice(0, 32);
}
