import { perdureExport } from "../checks/nondeterministic-apis.js";
import { type Problem, problems } from "../diagnostics.js";
import { type Kind, kindOf, nearestKind } from "../directives.js";
import type { Scopes } from "./scopes.js";
import { type Syntax, isFunction, walk } from "../outline-types.js";

export type Report<N> = (node: Syntax<N>, problem: Problem) => void;

export interface Mark<N> {
  kind: Kind;
  /** Where a problem with the function as a whole is reported: its own directive, or else the function. */
  anchor: Syntax<N>;
}

export interface Marks<N> {
  functions: Map<Syntax<N>, Mark<N>>;
  directives: Syntax<N>[];
}

/** Finds the functions that a directive marks, and reports every directive that marks nothing. */
export function findMarks<N>(file: Syntax<N>, scopes: Scopes, report: Report<N>): Marks<N> {
  const marked = new Map<Syntax<N>, Mark<N>>();
  const directives: Syntax<N>[] = [];
  walk(file, (node) => {
    const kind = node.kind === "statement" ? directiveIn(node, report) : undefined;
    if (!kind) return;
    directives.push(node);
    const target = targetOf(node);
    if (!target) report(node, problems.notFirst(kind));
    else if (!marked.has(target)) marked.set(target, { kind, anchor: node });
    else if (marked.get(target)!.kind !== kind) report(node, problems.bothDirectives());
  });

  const wholeFile = marked.get(file);
  marked.delete(file);
  for (const fn of wholeFile ? exportedFunctions(file, scopes) : []) {
    if (fn.async && !marked.has(fn)) marked.set(fn, { kind: wholeFile!.kind, anchor: fn });
  }

  for (const [fn, { kind, anchor }] of marked) {
    if (fn.async && !fn.generator) continue;
    report(anchor, fn.generator ? problems.generator(kind) : problems.notAsync(kind));
    marked.delete(fn);
  }
  return { functions: marked, directives };
}

function directiveIn<N>(statement: Syntax<N>, report: Report<N>): Kind | undefined {
  const expression = statement.children[0]!;
  const isTemplate = expression.kind === "template" && expression.children.length === 1;
  if (!isTemplate && expression.kind !== "string") return undefined;
  const text = (isTemplate ? expression.children[0]! : expression).text!;
  const kind = isTemplate ? undefined : kindOf(text);
  const meant = kind ? undefined : nearestKind(text);
  if (meant) report(statement, problems.misspelled(isTemplate ? `\`${text}\`` : JSON.stringify(text), meant));
  return kind;
}

/** The function or file that a directive opens. Only other strings, such as "use strict", may come before it. */
function targetOf<N>(directive: Syntax<N>): Syntax<N> | undefined {
  const block = directive.parent!;
  const before = block.children.slice(0, block.children.indexOf(directive));
  if (!before.every(({ kind, children }) => kind === "statement" && children[0]!.kind === "string")) return undefined;
  if (block.kind === "file") return block;
  return block.kind === "block" && isFunction(block.parent!) ? block.parent : undefined;
}

function exportedFunctions<N>(file: Syntax<N>, scopes: Scopes): Set<Syntax<N>> {
  const found = new Set<Syntax<N>>();
  const seen = new Set<Syntax>();
  const add = (value: Syntax | undefined): void => {
    if (!value || seen.has(value)) return;
    seen.add(value);
    if (isFunction(value)) found.add(value as Syntax<N>);
    else for (const next of exportedThrough(value, scopes)) add(next);
  };
  for (const statement of file.children) {
    if (statement.kind === "export" || statement.kind === "exportDefault") statement.children.forEach(add);
    if (statement.kind === "statement") commonJsExports(statement.children[0]!, scopes).forEach(add);
  }
  return found;
}

/** What is exported when this node is. */
function exportedThrough(node: Syntax, scopes: Scopes): (Syntax | undefined)[] {
  const [first, second] = node.children;
  switch (node.kind) {
    case "declaration":
      return node.children;
    case "declarator":
      return [first];
    case "assign":
      return [second];
    case "name": {
      const binding = scopes.bindingOf(node);
      return binding?.path?.length ? [] : [binding?.value];
    }
    case "call": {
      const callee = scopes.resolve(first!);
      return callee && perdureExport(callee) === "configure" ? [second] : [];
    }
    default:
      return [];
  }
}

function commonJsExports(expression: Syntax, scopes: Scopes): (Syntax | undefined)[] {
  if (expression.kind !== "assign") return [];
  const [target, value] = expression.children as [Syntax, Syntax];
  if (target.kind !== "member") return [];
  if (scopes.isExports(target.children[0]!)) return [value];
  if (!scopes.isExports(target)) return [];
  return value.kind === "object" ? value.children.map((member) => member.children[1]) : [value];
}
