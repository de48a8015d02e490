// A global set-up for Vitest. Tests and the processes that they spawn run dist/, so this brings it up to date first.
// It compiles only what has changed, and leaves the checking of types to `npm run build`.
import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { TestProject } from "vitest/node";

const SOURCE_FOLDERS = ["runtime", "transformer"];
const SETTINGS = ["tsconfig.json", "package.json", "package-lock.json"];
const COMMANDS = [
  ["test/package/prune.js"],
  ["node_modules/typescript/bin/tsc", "-p", ".", "--noCheck"],
  ["runtime/dashboard/page/build.js"],
];

export default function setup(project: TestProject) {
  refreshBuild(project.config.root);
  project.onTestsRerun(() => refreshBuild(project.config.root));
}

export function refreshBuild(root: string, commands = COMMANDS): void {
  const stampFile = join(root, "dist/.source-stamp");
  // Taken first, so that an edit during the build counts as one after it.
  const stamp = sourceStamp(root);
  if (existsSync(stampFile) && readFileSync(stampFile, "utf8") === stamp) return;
  for (const command of commands) {
    const { status, stdout, stderr } = spawnSync(process.execPath, command, { cwd: root, encoding: "utf8" });
    if (status !== 0) throw new Error(`dist/ is out of date, and the build failed:\n${stdout}${stderr}`);
  }
  writeFileSync(stampFile, stamp);
}

/** Made of times and not of contents: after an edit, `npm run build` and an undo, dist/ still has the edit. */
function sourceStamp(root: string): string {
  const sources = SOURCE_FOLDERS.flatMap((folder) =>
    readdirSync(join(root, folder), { recursive: true, encoding: "utf8" }).map((name) => join(folder, name)),
  );
  const lines = [...SETTINGS, ...sources.sort()].map(
    (path) => `${path} ${statSync(join(root, path), { throwIfNoEntry: false })?.ctimeMs}`,
  );
  return createHash("sha256").update(lines.join("\n")).digest("hex");
}
