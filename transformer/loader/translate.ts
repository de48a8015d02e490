import { createRequire } from "node:module";
import { basename, extname } from "node:path";
import type * as esbuild from "esbuild";
import { type CompileOptions, compile, warnOfUncompiled } from "../babel/compile.js";
import { inlineSourceMap, readSourceMap } from "../babel/source-map.js";
import { mayNeedCompiling } from "../rules/needs-compiling.js";
import type { Format } from "../rules/emitter.js";
import { originOf } from "../rules/make-names.js";
import { cached } from "./cache.js";
import { projectOf } from "./project.js";
import { sourceText } from "./source-text.js";

const require = createRequire(import.meta.url);

export interface Translated {
  code: string;
  format: Format;
}

/** JavaScript with its directives applied. A file that has no use for the compiler costs one scan. */
export function translateJavaScript(text: string, filename: string, format?: Format): string {
  const source = sourceText(text, filename);
  if (!mayNeedCompiling(source)) return source;
  const inputs = [source, originOf(filename), format, readSourceMap(source, filename)];
  return cachedWithWarnings(inputs, (warn) => applyDirectives(source, { filename, format, warn }));
}

/** For a runtime that strips types itself, and would not read a source map. */
export function translateInPlace(text: string, filename: string): string {
  const source = sourceText(text, filename);
  if (!mayNeedCompiling(source)) return source;
  const inputs = ["in place", source, originOf(filename), readSourceMap(source, filename)];
  return cachedWithWarnings(inputs, (warn) => compile(source, { filename, warn, keepLines: true })?.code ?? source);
}

/** TypeScript or JSX as JavaScript that this Node can run, in the given format or else the file's own. */
export function translateTypeScript(text: string, filename: string, wanted?: Format): Translated {
  // As tsc does: behind a byte-order mark, no parser takes a shebang.
  const source = sourceText(text, filename).replace(/^\ufeff/, "");
  const { compilerOptions, format: projectFormat } = projectOf(filename);
  const format =
    wanted ?? { ".mts": "module" as const, ".cts": "commonjs" as const }[extname(filename)] ?? projectFormat;
  return cachedWithWarnings([source, originOf(filename), format, compilerOptions], (warn) => {
    const compiled = applyDirectives(source, { filename, format, warn });
    const code = strip(compiled, filename, format, compilerOptions);
    return { code, format: format ?? formatBySyntax(code) };
  });
}

/** Every process that loads a file hears the warnings, and not only the one that compiled it. */
function cachedWithWarnings<T>(inputs: unknown[], make: (warn: (message: string) => void) => T): T {
  const { value, warnings } = cached(inputs, () => {
    const warnings: string[] = [];
    return { value: make((message) => warnings.push(message)), warnings };
  });
  for (const message of warnings) warnOfUncompiled(message);
  return value;
}

function applyDirectives(source: string, options: CompileOptions): string {
  const compiled = compile(source, { ...options, chainMaps: true });
  return compiled ? compiled.code + (compiled.map ? inlineSourceMap(compiled.map) : "") : source;
}

function strip(source: string, filename: string, format: Format | undefined, compilerOptions: object): string {
  try {
    const { code } = (require("esbuild") as typeof esbuild).transformSync(source, {
      loader: filename.endsWith("x") ? (extname(filename).slice(1) as "tsx" | "jsx") : "ts",
      format: format === "commonjs" ? "cjs" : undefined,
      platform: "node",
      target: `node${process.versions.node}`,
      tsconfigRaw: { compilerOptions },
      keepNames: true,
      sourcefile: basename(filename),
      sourcemap: "inline",
      sourcesContent: false,
    });
    return withHoistedNameHelper(code);
  } catch (error) {
    const { errors } = error as Partial<esbuild.TransformFailure>;
    if (!errors?.length) throw error;
    const lines = errors.map(
      ({ location: at, text }) => `${filename}${at ? `:${at.line}:${at.column + 1}` : ""}: ${text}`,
    );
    throw new SyntaxError(lines.join("\n"), { cause: error });
  }
}

/** esbuild keeps names with a helper in a `var`, which is still unset when a circular import calls a function early. */
function withHoistedNameHelper(code: string): string {
  return code.replace(
    /^var (__name\d*) = \(target, value\) => .*$/m,
    'function $1(target, value) { return Object.defineProperty(target, "name", { value, configurable: true }); }',
  );
}

/** As Node decides for JavaScript in a package with no `type`. The code is esbuild's, so its statements start lines. */
function formatBySyntax(code: string): Format {
  if (/^(?:import|export)[ {]|\bimport\.meta\b/m.test(code)) return "module";
  return /\b(?:require[(.]|exports\b|__dirname\b|__filename\b)/.test(code) ? "commonjs" : "module";
}
