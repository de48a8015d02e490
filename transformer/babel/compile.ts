import { createRequire } from "node:module";
import { basename } from "node:path";
import type * as generator from "@babel/generator";
import type * as parser from "@babel/parser";
import type * as types from "@babel/types";
import { mayHaveDirective } from "../rules/directives.js";
import { mayNeedCompiling } from "../rules/needs-compiling.js";
import { type RawSourceMap, readSourceMap } from "./source-map.js";
import { type Origin, transformProgram } from "./transform.js";

// Babel is loaded on first need, since that takes longer than starting Node.
const require = createRequire(import.meta.url);

export interface Compiled {
  code: string;
  map?: RawSourceMap;
}

export interface CompileOptions extends Origin {
  /** Map back to what the user wrote, for a caller that does not chain maps itself. */
  chainMaps?: boolean;
  /** Keep code on the lines that it had, for a runtime that reads no source map. */
  keepLines?: boolean;
  /** Takes the place of `warnOfUncompiled`. */
  warn?(message: string): void;
}

/** Applies the directives and nothing else: types and JSX stay. Gives nothing for a file that needs no change. */
export function compile(source: string, options: CompileOptions): Compiled | undefined {
  if (!mayNeedCompiling(source)) return undefined;
  const { filename, inputMap = readSourceMap(source, filename) } = options;
  const ast = parse(source, filename);
  if (ast instanceof Error) {
    if (mayHaveDirective(source)) return { code: refusingToLoad(source, filename, ast) };
    (options.warn ?? warnOfUncompiled)(unparsed(filename, ast));
    return undefined;
  }

  const t = require("@babel/types") as typeof types;
  const program = transformProgram(t, ast.program, { ...options, inputMap });
  if (!program) return undefined;
  t.traverseFast(program, keepDecorators);
  const settings = {
    sourceMaps: true,
    retainLines: options.keepLines,
    sourceFileName: basename(filename),
    inputSourceMap: options.chainMaps ? inputMap : undefined,
    importAttributesKeyword: "with" as const,
    shouldPrintComment: (comment: string) => !/^[#@] sourceMappingURL=/.test(comment),
  };
  const { code, map } = (require("@babel/generator") as typeof generator).generate(
    { ...ast, program },
    settings,
    source,
  );
  return { code, map: map! };
}

/** Babel parses `@Query() page = 1` with the decorator on `page`, where its generator does not look for one. */
function keepDecorators(node: types.Node): void {
  if (node.type !== "AssignmentPattern" || !("decorators" in node.left) || !node.left.decorators) return;
  node.decorators = node.left.decorators;
  node.left.decorators = null;
}

/** The file's tree under either syntax of decorators, or the error of the one that got further. */
export function parse(source: string, filename: string): types.File | SyntaxError {
  const language: parser.ParserPlugin[] = [];
  if (/\.[cm]?tsx?$/.test(filename)) language.push("typescript");
  if (!/\.[cm]?ts$/.test(filename)) language.push("jsx");
  const errors: parser.ParseError[] = [];
  for (const decorators of ["decorators-legacy", "decorators"] as const) {
    try {
      return (require("@babel/parser") as typeof parser).parse(source, {
        sourceType: "unambiguous",
        allowReturnOutsideFunction: true,
        allowUndeclaredExports: true,
        // The generator does not put them back everywhere: `(count as number)++`.
        createParenthesizedExpressions: true,
        plugins: [...language, decorators, "decoratorAutoAccessors", "deprecatedImportAssert"],
      });
    } catch (error) {
      if (!(error instanceof SyntaxError)) throw error;
      errors.push(error as parser.ParseError);
    }
  }
  return errors.sort((a, b) => b.pos - a.pos)[0]!;
}

export function warnOfUncompiled(message: string): void {
  process.emitWarning(message, { code: "PERDURE_NOT_COMPILED" });
}

/** A file with no directive works without the compiler, as long as nothing changes under its steps. */
function unparsed(filename: string, error: Error): string {
  return (
    `perdure can't parse ${filename}, so it is left as it is, and a step in it may see a variable that changed after ` +
    `its call. Correct or rewrite this syntax: ${error.message}`
  );
}

/**
 * A syntax error is the toolchain's to report, so the source goes on to it with its lines in place. Should the
 * toolchain accept what Babel can't parse, the file must not run with its directives ignored.
 */
function refusingToLoad(source: string, filename: string, error: Error): string {
  const message = `perdure can't parse ${filename}, so its directives were not applied: ${error.message}`;
  return source.replace(
    /^\uFEFF?(?:#!.*\r?\n)?/,
    (start) => `${start}throw new SyntaxError(${JSON.stringify(message)});`,
  );
}
