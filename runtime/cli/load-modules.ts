import { statSync } from "node:fs";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { quote } from "../base/argument-checks.js";
import { PerdureError } from "../base/errors.js";
import { registry } from "../process/workflows/registry.js";
import { thrownAt } from "./text-formats.js";

/** Imports the user's modules, in order. The loader leaves what is compiled already as it is. */
export async function loadModules(paths: readonly string[]): Promise<void> {
  for (const path of paths) {
    if (statSync(path, { throwIfNoEntry: false })?.isFile()) continue;
    throw new PerdureError("NOT_FOUND", `There is no file ${quote(path)}. Name a module that loads your workflows.`);
  }
  // The one import from the compiler's side, and only for the commands that load code.
  await import("../../transformer/loader/register.js");
  for (const path of paths) {
    try {
      await import(pathToFileURL(resolve(path)).href);
    } catch (cause) {
      const at = thrownAt(cause);
      const problem = cause instanceof PerdureError ? cause.message : `${String(cause)}${at ? ` (at ${at})` : ""}`;
      throw new Error(`The module ${quote(path)} failed to load: ${problem}`, { cause });
    }
  }
}

export function requireWorkflows(paths: readonly string[]): void {
  const { workflows, conflicts } = registry.loaded;
  for (const conflict of conflicts.values()) throw conflict;
  if (workflows.size > 0) return;
  throw new PerdureError(
    "NOT_FOUND",
    `No workflow was loaded by ${paths.map(quote).join(", ")}. Name a module that defines or imports functions with "use workflow".`,
  );
}
