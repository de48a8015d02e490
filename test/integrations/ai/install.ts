// Each version of the SDK, with providers and React, installed from the registry into a temporary folder.
import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import { cpSync, existsSync, mkdirSync, readFileSync, realpathSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

export const root = fileURLToPath(new URL("../../..", import.meta.url));
const manifest = (folder: string) => JSON.parse(readFileSync(join(root, folder, "package.json"), "utf8"));

/** Gives the folder, which is kept for a day's later runs. The SDK's other packages are three majors behind it. */
export async function install(major: number): Promise<string> {
  const { dependencies, devDependencies } = manifest("examples/agent");
  const { perdure, ...others } = { ...dependencies, ...devDependencies, ai: String(major) };
  for (const name of ["anthropic", "openai", "react"]) others[`@ai-sdk/${name}`] = String(major - 3);
  const text = JSON.stringify({ type: "module", dependencies: others });
  const hash = createHash("sha256").update(`${text} ${new Date().toDateString()}`).digest("hex");
  const folder = join(tmpdir(), `perdure-ai-${major}-${hash.slice(0, 12)}`);
  if (!existsSync(join(folder, "installed"))) {
    mkdirSync(folder, { recursive: true });
    writeFileSync(join(folder, "package.json"), text);
    await promisify(execFile)("npm", ["install", "--ignore-scripts", "--no-audit", "--no-fund"], { cwd: folder });
    writeFileSync(join(folder, "installed"), "");
  }
  copyBuild(join(folder, "node_modules/perdure"));
  const filter = (path: string) => !/[\\/](node_modules|\.perdure)$/.test(path);
  cpSync(join(root, "examples/agent"), join(folder, "example"), { recursive: true, filter });
  cpSync(join(root, "test/integrations/ai/fixtures"), join(folder, "fixtures"), { recursive: true });
  return folder;
}

/** A copy, since through a link perdure would find this repository's SDK. */
function copyBuild(target: string) {
  rmSync(target, { recursive: true, force: true });
  for (const name of ["dist", "package.json"]) cpSync(join(root, name), join(target, name), { recursive: true });
  for (const name of Object.keys(manifest(".").dependencies)) {
    const link = join(target, "node_modules", name);
    mkdirSync(dirname(link), { recursive: true });
    symlinkSync(realpathSync(join(root, "node_modules", name)), link);
  }
}
