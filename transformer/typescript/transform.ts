import type TS from "typescript";
import {
  type Diagnostic,
  type Position,
  describeProblem,
  formatDiagnostic,
  problemNumbers,
} from "../rules/diagnostics.js";
import { mayNeedCompiling } from "../rules/needs-compiling.js";
import { Emitter, type Format } from "../rules/emitter.js";
import { type Plan, planFile } from "../rules/plan.js";
import { typescriptBuilder } from "./builder.js";
import { outline } from "./outline.js";

export function transformFile(
  ts: typeof TS,
  context: TS.TransformationContext,
  file: TS.SourceFile,
  report: (diagnostic: TS.Diagnostic) => void,
): TS.SourceFile {
  if (file.isDeclarationFile || file.fileName.endsWith(".json") || !mayNeedCompiling(file.text)) return file;
  const plan = planFile(outline(ts, file), (node) => positionOf(ts, file, node));
  if (plan.diagnostics.length > 0) {
    for (const diagnostic of plan.diagnostics) report(toDiagnostic(ts, file, diagnostic));
    return refusingToLoad(ts, context.factory, file, plan.diagnostics);
  }
  if (!plan.edits.has(file)) return file;

  const builder = typescriptBuilder(ts, context.factory);
  const emitter = new Emitter(builder, plan.runtime);
  function visit(node: TS.Node): TS.Node | undefined {
    if (ts.isShorthandPropertyAssignment(node) && plan.edits.has(node.name)) {
      return context.factory.createPropertyAssignment(node.name.text, visit(node.name) as TS.Expression);
    }
    const visited = mendChain(ts, context.factory, ts.visitEachChild(node, visit, context));
    const edit = plan.edits.get(node);
    const edited = edit ? emitter.apply(edit, visited) : visited;
    return edited && edited.pos < 0 ? ts.setSourceMapRange(edited, node) : edited;
  }
  const runtime = emitter.importRuntime(formatOf(ts, context.getCompilerOptions(), file, plan));
  return builder.prepend(visit(file)!, [runtime]) as TS.SourceFile;
}

/** When `crypto?.randomUUID()` is replaced, the `.length` after it is no longer part of an optional chain. */
function mendChain(ts: typeof TS, f: TS.NodeFactory, node: TS.Node): TS.Node {
  if (!ts.isOptionalChain(node) || ts.isOptionalChain(node.expression)) return node;
  if (ts.isNonNullChain(node)) return node.expression;
  if (node.questionDotToken) return node;
  if (ts.isPropertyAccessChain(node)) return f.createPropertyAccessExpression(node.expression, node.name);
  if (ts.isElementAccessChain(node)) return f.createElementAccessExpression(node.expression, node.argumentExpression);
  return f.createCallExpression(node.expression, undefined, node.arguments);
}

/** The start of a node. One that an earlier transformer made up has none, and gets the top of the file. */
function startOf(ts: typeof TS, file: TS.SourceFile, node: TS.Node): number {
  const original = ts.getOriginalNode(node);
  return original.pos < 0 ? 0 : original.getStart(file);
}

function positionOf(ts: typeof TS, file: TS.SourceFile, node: TS.Node): Position {
  const { line, character } = file.getLineAndCharacterOfPosition(startOf(ts, file, node));
  return { file: file.fileName, line: line + 1, column: character + 1 };
}

function toDiagnostic(
  ts: typeof TS,
  file: TS.SourceFile,
  { code, message, node }: Diagnostic & { node: TS.Node },
): TS.Diagnostic {
  const start = startOf(ts, file, node);
  return {
    category: ts.DiagnosticCategory.Error,
    code: problemNumbers[code],
    file: ts.getOriginalNode(file, ts.isSourceFile),
    start,
    length: Math.max(0, Math.min(node.end, file.getLineEndOfPosition(start)) - start),
    messageText: describeProblem({ code, message }),
  };
}

/** tsc writes a file in spite of its errors. It must not run with its directives ignored. */
function refusingToLoad(
  ts: typeof TS,
  f: TS.NodeFactory,
  file: TS.SourceFile,
  diagnostics: Diagnostic[],
): TS.SourceFile {
  const message = f.createStringLiteral(diagnostics.map(formatDiagnostic).join("\n"));
  const refusal = f.createThrowStatement(f.createNewExpression(f.createIdentifier("Error"), undefined, [message]));
  return typescriptBuilder(ts, f).prepend(file, [refusal]) as TS.SourceFile;
}

/** tsc turns an `import` into the output's format only in a file that was a module already. */
function formatOf(ts: typeof TS, options: TS.CompilerOptions, file: TS.SourceFile, plan: Plan<TS.Node>): Format {
  const { module = (options.target ?? 0) >= ts.ScriptTarget.ES2015 ? ts.ModuleKind.ES2015 : ts.ModuleKind.CommonJS } =
    options;
  if (/\.m[jt]s$/.test(file.fileName)) return "module";
  if (/\.c[jt]s$/.test(file.fileName) || module === ts.ModuleKind.CommonJS) return "commonjs";
  if (module >= ts.ModuleKind.Node16 && module <= ts.ModuleKind.NodeNext) {
    return file.impliedNodeFormat === ts.ModuleKind.ESNext ? "module" : "commonjs";
  }
  return plan.usesCommonJs && !ts.isExternalModule(file) ? "commonjs" : "module";
}
