import type { types } from "@babel/core";
import { CompileError } from "../rules/diagnostics.js";
import { Emitter, type Format } from "../rules/emitter.js";
import { type Plan, planFile } from "../rules/plan.js";
import { babelBuilder } from "./builder.js";
import { outline } from "./outline.js";
import { type RawSourceMap, positionsIn } from "./source-map.js";

type Node = types.Node;

export interface Origin {
  filename: string;
  /** The map from this file to what the user wrote, with absolute sources. */
  inputMap?: RawSourceMap;
  /** How a file with no `import` or `export` will be loaded, where that is known. */
  format?: Format;
}

/** The program with its directives applied, or nothing if it needs no change. */
export function transformProgram(t: typeof types, program: types.Program, origin: Origin): types.Program | undefined {
  const positionOf = positionsIn(origin.filename, origin.inputMap);
  const plan = planFile(outline(program), ({ loc }) => positionOf(loc?.start.line ?? 1, loc?.start.column ?? 0));
  if (plan.diagnostics.length > 0) throw new CompileError(plan.diagnostics);
  if (!plan.edits.has(program)) return undefined;

  const emitter = new Emitter(babelBuilder(t), plan.runtime);
  // Every node is copied, because Babel has cached a path and a scope for each of the old ones.
  function visit(node: Node | null): Node | null | undefined {
    if (!node) return node;
    const copy = { ...node } as unknown as Record<string, unknown>;
    for (const key of t.VISITOR_KEYS[node.type] ?? []) {
      const child = copy[key] as Node | Node[] | null;
      copy[key] = Array.isArray(child) ? child.map(visit).filter((item) => item !== undefined) : visit(child);
    }
    const edit = plan.edits.get(node);
    const edited = edit ? emitter.apply(edit, copy as unknown as Node) : (copy as unknown as Node);
    if (edited) edited.loc ??= node.loc;
    return edited;
  }

  const edited = visit(program) as types.Program;
  const runtime = emitter.importRuntime(formatOf(program, plan, origin)) as types.Statement;
  // Pragmas such as @jsxImportSource only count at the top of the file.
  t.inheritLeadingComments(runtime, program.directives[0] ?? program.body[0]!);
  return { ...edited, body: [runtime, ...edited.body] };
}

function formatOf(program: types.Program, plan: Plan<Node>, { filename, format }: Origin): Format {
  if (program.body.some(({ type }) => /^(?:Import|Export)/.test(type)) || /\.m[jt]s$/.test(filename)) return "module";
  const isCommonJs =
    plan.usesCommonJs ||
    /\.c[jt]s$/.test(filename) ||
    program.body.some(({ type }) => type === "TSImportEqualsDeclaration" || type === "TSExportAssignment");
  return format ?? (isCommonJs ? "commonjs" : "module");
}
