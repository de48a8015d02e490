// Without the compiler a directive is only a string: the workflow runs, gives the right result, and stores nothing.
// Nothing of perdure's is called on the way, so it looks for itself. It only warns, because such a program does work.
import { parse, relative } from "node:path";
import { defaultLogger } from "../../../base/logger.js";
import { singleton } from "../../../base/process-singletons.js";
import { CallStack } from "../../../engine/detection/call-stack.js";
import { registry } from "../registry.js";
import { type Span, workflowsIn } from "./find-directives.js";
import { filesAt, isOwnScript, loadedFiles, readSource, withImports } from "./program-files.js";
import { currentStack, projectFiles } from "./detect-toolchain.js";

/** Set by perdure/register, which compiles the program's files as they load. */
const LOADER = Symbol.for("perdure.loader");
const SETS_UP = /["']perdure\/(?:babel|next|vite|webpack)["']/;
const PACKAGE_REMEDY = "Compile that package before it is published, or run `node --import perdure/register`.";
/** A look at the stack costs more than a plain call does, so only this many of each kind get one. */
const CALLS_CHECKED = 20;

const state = singleton("uncompiled", () => ({
  /** Some code that the compiler emitted has loaded. */
  compiled: false,
  warned: false,
  scanned: new Set<string>(),
  spans: new Map<string, Span[]>(),
  calls: new Map<string, number>(),
}));

export function noteCompiledCode(): void {
  state.compiled = true;
}

/** Reads the program's files, unless anything shows that it has been compiled. `callers` are known to have loaded. */
export function checkProgram(callers: () => string[] = () => []): void {
  if (state.compiled || LOADER in globalThis) return;
  look(() => {
    const { bundles } = currentStack();
    if (bundles && isSetUp(bundles.configs)) return undefined;
    const roots = [...(bundles?.sources.flatMap(filesAt) ?? []), ...callers(), ...loadedFiles()];
    for (const [file, text] of withImports(roots, state.scanned)) {
      const [workflow] = workflowsIn(text, file.endsWith("x"));
      if (workflow) return notCompiled(file, workflow.first);
    }
    return undefined;
  });
}

/**
 * For a call such as `sleep()` that is made outside any run. If a workflow made it, that one was not compiled, even
 * though others may be.
 */
export function checkPlainCall(call: "sleep" | "step" | "transaction"): void {
  const count = state.calls.get(call) ?? 0;
  if (count >= CALLS_CHECKED) return;
  state.calls.set(call, count + 1);
  look(() => {
    for (const { file, line } of new CallStack().frames) {
      if (!state.spans.has(file)) state.spans.set(file, workflowsIn(readSource(file), file.endsWith("x")));
      const workflow = state.spans.get(file)!.find(({ first, last }) => line >= first && line <= last);
      if (workflow && !hasCompiledWorkflow(file)) return notCompiled(file, workflow.first);
    }
    // A minifier drops directives. But a step has no use in a program without workflows.
    const { bundles, remedy } = currentStack();
    if (call !== "step" || state.compiled || LOADER in globalThis || (bundles && isSetUp(bundles.configs)))
      return undefined;
    return `step() was called, but no workflow in this program was compiled, so nothing is stored or recovered. ${remedy}`;
  });
}

function look(findProblem: () => string | undefined): void {
  if (state.warned) return;
  let problem: string | undefined;
  try {
    problem = findProblem();
  } catch {
    // Such as where the process may not read its own files.
  }
  if (problem === undefined) return;
  state.warned = true;
  defaultLogger.warn(problem);
}

function notCompiled(file: string, line: number): string {
  const remedy = isOwnScript(file) ? currentStack().remedy : PACKAGE_REMEDY;
  return `The workflow at ${relative(".", file)}:${line} was not compiled, so it is NOT durable: it runs as plain code, and nothing is stored or recovered. ${remedy}`;
}

function isSetUp(configs: RegExp): boolean {
  return projectFiles(configs).some((name) => SETS_UP.test(readSource(name)));
}

/** By the file's name alone, since `at` is that of the source, and the frame may be that of its output. */
function hasCompiledWorkflow(file: string): boolean {
  const { name } = parse(file);
  return [...registry.loaded.workflows.values()].some(({ site }) => parse(site.at).name === name);
}
