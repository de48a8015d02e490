// Compiles one source with each front end, in this process, and runs it on a recorder of its own.
import { createRequire } from "node:module";
import { transformSync } from "esbuild";
import ts from "typescript";
import { compile } from "../../transformer/babel/compile.js";
import perdure from "../../transformer/typescript/index.js";

export type Compile = (source: string, filename?: string, options?: ts.CompilerOptions) => string;

const withTypeScript: Compile = (source, fileName = "flow.ts", options = {}) => {
  const compilerOptions = {
    target: ts.ScriptTarget.ES2023,
    module: ts.ModuleKind.CommonJS,
    jsx: ts.JsxEmit.React,
    ...options,
  };
  return ts.transpileModule(source, { fileName, compilerOptions, transformers: { before: [perdure()] } }).outputText;
};

const withBabel: Compile = (source, filename = "flow.ts", options = {}) => {
  const code = compile(source, { filename, format: "commonjs" })?.code ?? source;
  // Only tsc has decorator metadata.
  if (options.emitDecoratorMetadata) return withTypeScript(code, filename, options);
  return transformSync(code, { loader: filename.endsWith("x") ? "tsx" : "ts", format: "cjs", target: "node20" }).code;
};

export const frontEnds = [
  { name: "TypeScript", compile: withTypeScript },
  { name: "Babel", compile: withBabel },
];

/** Runs CommonJS. `attached` maps each function to its definition, which is the site itself. */
export function evaluate(code: string, globals: Record<string, unknown> = {}) {
  const attached = new Map();
  const closures = new Map();
  const owned = new Set();
  const labels: string[] = [];
  const runtime = {
    define: (site) => ({ ...site }),
    attach: (definition, fn) => (attached.set(fn, definition), fn),
    call: (_definition, self, args, body) => body.apply(self, args),
    at: (value) => value,
    own: (callback) => callback,
    ownStep: (callback) => (owned.add(callback), callback),
    closure: (fn, captures) => (closures.set(fn, captures), fn),
    kept: (value, label) => (labels.push(label), value),
    loop() {},
    uuid: () => "uuid",
    instanceOf: (value, type) => value === `an error of ${type.name}`,
  };
  const modules = {
    "perdure/compiled": runtime,
    perdure: { step: (_name, fn) => fn(), currentStep() {} },
    ...globals.modules!,
  };
  const require = (id: string) => modules[id] ?? createRequire(import.meta.url)(id);
  const module = { exports: {} as Record<string, CallableFunction> };
  const scope = { module, exports: module.exports, require, ...globals };
  new Function(...Object.keys(scope), code.replace(/^#!.*/, ""))(...Object.values(scope));
  return { exports: module.exports, attached, closures, owned, labels, sites: () => [...attached.values()] };
}
