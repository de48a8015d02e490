import { spawn } from "node:child_process";
import { once } from "node:events";
import { rmSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { onTestFinished } from "vitest";
import perdure from "../../../transformer/bundlers/esbuild.js";

const path = (relative: string) => fileURLToPath(new URL(relative, import.meta.url));

/**
 * Bundles a fixture, since starting through the loader would be most of the cost of a hundred kills. Gives a function
 * that starts it, and resolves when it has printed something.
 */
export async function bundle(name: string, args: string[], env: Record<string, string>) {
  // Inside the package, from where the SQLite driver can be found.
  const outfile = path(`../../../.perdure/${name}-${process.pid}.mjs`);
  onTestFinished(() => rmSync(outfile, { force: true }));
  await build({
    entryPoints: [path(`fixtures/${name}.ts`)],
    outfile,
    bundle: true,
    platform: "node",
    format: "esm",
    external: ["pg"],
    plugins: [perdure()],
    logLevel: "error",
  });
  return async () => {
    const child = spawn(process.execPath, [outfile, ...args], {
      env: { ...process.env, ...env },
      stdio: ["ignore", "pipe", "inherit"],
    });
    const exited = once(child, "exit");
    const kill = async () => void (child.kill("SIGKILL"), await exited);
    onTestFinished(kill);
    await Promise.race([
      once(child.stdout.resume(), "data"),
      exited.then(() => Promise.reject(new Error(`${name} ended.`))),
    ]);
    return { pid: child.pid, kill };
  };
}
