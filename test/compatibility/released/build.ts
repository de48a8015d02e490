// Builds the released package out of git history, and installs the application in `fixtures/` with it and with this one.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { cpSync, existsSync, mkdtempSync, renameSync, symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { TestProject } from "vitest/node";
import { Project, root } from "../../compiler/project.js";

const RELEASE = "0c054b1";

/** `emitted` is the output of the released compiler on the current runtime. The others have one package for both. */
export type Build = "released" | "emitted" | "current";

declare module "vitest" {
  interface ProvidedContext {
    folders: Record<Build, string>;
  }
}

/** It uses this checkout's dependencies, and is kept for the next time. */
function releasedPackage() {
  const checkout = createHash("sha256").update(root).digest("hex").slice(0, 8);
  const folder = join(tmpdir(), `perdure-${RELEASE}-${checkout}`);
  if (existsSync(join(folder, "dist/runtime/index.js"))) return folder;
  const draft = mkdtempSync(`${folder}-`);
  try {
    execFileSync("git", ["archive", "--output", join(draft, "source.tar"), RELEASE], { cwd: root });
  } catch (cause) {
    throw new Error(`Commit ${RELEASE} can't be read. In a shallow clone, run git fetch --unshallow.`, { cause });
  }
  execFileSync("tar", ["-xf", "source.tar"], { cwd: draft });
  symlinkSync(join(root, "node_modules"), join(draft, "node_modules"));
  execFileSync("npm", ["run", "-s", "build"], { cwd: draft, stdio: "inherit" });
  renameSync(draft, folder);
  return folder;
}

function install(perdure: string) {
  const compilerOptions = {
    target: "es2023",
    module: "nodenext",
    noCheck: true,
    rootDir: "src",
    outDir: "dist",
    plugins: [{ transform: "perdure/transformer" }],
  };
  const app = new Project({ "tsconfig.json": { compilerOptions }, "node_modules/.keep": "" });
  cpSync(join(root, "test/compatibility/released/fixtures"), app.path("src"), { recursive: true });
  symlinkSync(perdure, app.path("node_modules/perdure"));
  symlinkSync(join(root, "node_modules/dayjs"), app.path("node_modules/dayjs"));
  return app;
}

export default function setup(project: TestProject) {
  const [released, emitted, current] = [releasedPackage(), root, root].map(install);
  for (const { folder } of [released, current])
    execFileSync(join(root, "node_modules/.bin/tspc"), ["-p", "."], { cwd: folder, stdio: "inherit" });
  cpSync(released.path("dist"), emitted.path("dist"), { recursive: true });
  project.provide("folders", { released: released.folder, emitted: emitted.folder, current: current.folder });
  return () => [released, emitted, current].forEach((app) => app.remove());
}
