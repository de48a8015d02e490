import { readdirSync } from "node:fs";
import { posix } from "node:path";
import { workflowsIn } from "../../../process/workflows/uncompiled/find-directives.js";
import { isOwnScript, readSource } from "../../../process/workflows/uncompiled/program-files.js";

const NOT_SOURCE = /^(?:\.|(?:node_modules|dist|build|out|tests?|__tests__)$)|\.(?:test|spec)\./;

/** A line for each module with a workflow, to go in a file of this folder. With none yet, a comment shows how. */
export function workflowImports(folder: string, line: (specifier: string) => string): string[] {
  const specifiers = filesIn(".")
    .filter((file) => isOwnScript(file) && workflowsIn(readSource(file), file.endsWith("x")).length > 0)
    .map((file) => posix.relative(folder, file).replace(/\.[jt]sx?$/, ""))
    .map((path) => (path.startsWith("../") ? path : `./${path}`));
  const advice = "// Import every module that has workflows here, so that their runs go on after a restart.";
  return [advice, ...(specifiers.length > 0 ? specifiers.map(line) : [`// ${line("./workflows")}`])];
}

function filesIn(folder: string): string[] {
  return readdirSync(folder, { withFileTypes: true })
    .filter(({ name }) => !NOT_SOURCE.test(name))
    .flatMap((entry) => (entry.isDirectory() ? filesIn : (path: string) => [path])(posix.join(folder, entry.name)))
    .sort();
}
