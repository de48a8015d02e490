// Turns a program's files into functions, so that its modules can be evaluated afresh for every life of a worker.
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { compileFunction } from "node:vm";
import { transform } from "esbuild";
import { fixtures, type Program } from "./program.js";
import type { Subject } from "./subject.js";

/** "none" leaves the directives as the strings that they are. */
export type Compiler = "none" | "babel" | "typescript";

type Module = (module: object, require: (specifier: string) => unknown, timer: unknown) => void;
export type Build = Map<string, Module>;

/** Has the compiled files, because the engine may read the source of a stack frame. */
export const FOLDER = mkdtempSync(join(tmpdir(), "perdure-law-"));
process.on("exit", () => rmSync(FOLDER, { recursive: true }));

const builtFixtures = new Map<Compiler, Build>();
let written = 0;

export async function build(subject: Subject, program: Program, compiler: Compiler): Promise<Build> {
  const buildAll = async (files: Map<string, string>): Promise<Build> =>
    new Map(
      await Promise.all([...files].map(async (file) => [file[0], await buildOne(subject, ...file, compiler)] as const)),
    );
  if (!builtFixtures.has(compiler)) builtFixtures.set(compiler, await buildAll(fixtures));
  return new Map([...builtFixtures.get(compiler)!, ...(await buildAll(program.files))]);
}

function applyDirectives(subject: Subject, source: string, fileName: string, compiler: Compiler): string {
  if (compiler === "none") return source;
  if (compiler === "babel") return subject.bundlerPlugin.transform.handler(source, fileName)?.code ?? source;
  return subject.require("typescript").transpileModule(source, {
    fileName,
    compilerOptions: { target: "es2022", module: "esnext" },
    transformers: { before: [subject.transformer()] },
  }).outputText;
}

async function buildOne(subject: Subject, name: string, source: string, compiler: Compiler) {
  const compiled = applyDirectives(subject, source, join(FOLDER, name), compiler);
  const output = await transform(compiled, { loader: "ts", format: "cjs", target: "node20" });
  // esbuild copies every export of a module that is imported whole, which would be most of the cost of evaluating one.
  const code = output.code.replace(/= __toESM\(require\(/g, "= (require(");
  if (compiler === "none") return compileFunction(code, ["module", "require", "setTimeout"]) as Module;
  const filename = join(FOLDER, `${written++}-${name.replace(/ts$/, "js")}`);
  writeFileSync(filename, code);
  return compileFunction(code, ["module", "require"], { filename }) as Module;
}

/** Evaluates the modules, and gives the workflow. `timer` is the `setTimeout` of a plain build. */
export function evaluate(modules: Build, subject: Subject, supplied: Record<string, unknown>, timer?: unknown) {
  const loaded = new Map<string, { exports: unknown }>();
  function require(specifier: string) {
    if (specifier in supplied) return supplied[specifier];
    if (!specifier.startsWith("./")) return subject.libraries[specifier];
    if (!loaded.has(specifier)) {
      loaded.set(specifier, { exports: {} });
      modules.get(specifier.slice(2).replace(/js$/, "ts"))!(loaded.get(specifier)!, require, timer);
    }
    return loaded.get(specifier)!.exports;
  }
  return require("./order.js").order as (tag: string) => Promise<unknown>;
}
