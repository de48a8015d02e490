// What the checks of cancellation share: which code handles an error, and which the runtime takes for clean-up.

import { type Syntax, enclosing, isFunction, isWithin, namesBoundBy } from "../../../rules/outline-types.js";
import type { Analysis } from "../../analysis/analysis.js";
import { bindingOf, fileOf, textOf } from "../../project/source-file.js";
import type { Route } from "../../analysis/call-routes.js";
import { contains, findAll, is, isArgument, methodOf, rootOf } from "../../analysis/syntax-questions.js";

export interface Handler {
  /** The `catch` clause, or what is given to `.catch()`. */
  node: Syntax;
  /** The `try` statement, or the call of `.catch()`. */
  whole: Syntax;
  /** The code whose errors it gets. */
  guarded: Syntax;
  /** The clause or function that has its parameter and body, if that is known. */
  code?: Syntax;
}

export function handlerAt(node: Syntax, { values }: Analysis): Handler | undefined {
  const whole = node.parent!;
  if (node.kind === "catch") return { node, whole, guarded: whole.children[0]!, code: node };
  if (methodOf(whole) !== "catch" || whole.children[1] !== node) return undefined;
  return { node, whole, guarded: whole.children[0]!.children[0]!, code: values.functionOf(node) };
}

/** A `catch` or `finally` block, a function written in `.catch()` or `.finally()`, or a dispose method. */
export function isCleanUp(node: Syntax): boolean {
  if (node.kind === "catch" || node.kind === "finally") return true;
  if (!isFunction(node)) return false;
  const parent = node.parent!;
  if (isArgument(node)) return /^(catch|finally)$/.test(methodOf(parent) ?? "");
  const key = ["method", "property", "field"].includes(parent.kind) ? parent.children[0]! : undefined;
  return key?.kind === "member" && /^Symbol\.(asyncD|d)ispose$/.test(textOf(key));
}

/** Whether the node, or a call on the way to it, is inside something that passes the test. */
export function isUnder(node: Syntax, { links }: Route, test: (outer: Syntax) => boolean): boolean {
  return [node, ...links.map(({ site }) => site)].some((place) => enclosing(place, test));
}

/** Variables, or fields of `this`, whose values tell how something went; and the code that depends on them. */
export class Outcome {
  readonly #holders = new Set<unknown>();

  /** From these variables, and from those that the following statements compute from them. */
  constructor(holders: Syntax[], following: Syntax[]) {
    for (const holder of holders) this.#holders.add(identityOf(holder));
    if (holders.length === 0) return;
    for (const node of following.flatMap((statement) => findAll(statement, () => true))) {
      const isDerived = node.kind === "declarator" && this.isIn(node.children[1]!);
      if (isDerived) for (const name of namesBoundBy(node)) this.#holders.add(identityOf(name));
    }
  }

  isIn(expression: Syntax): boolean {
    return contains(expression, (node) => this.#holders.has(identityOf(node) ?? node));
  }

  /** The branch, loop body or callback around a node, inside a statement, that runs only for some outcomes. */
  branchAround(node: Syntax, statement: Syntax): Syntax | undefined {
    let branch: Syntax | undefined;
    for (let inner = node; inner !== statement; inner = inner.parent!) {
      const outer = inner.parent!;
      const tests = testsOf(outer);
      if (!tests.includes(inner) && tests.some((test) => this.isIn(test))) branch = inner;
    }
    return branch;
  }
}

/** The parts of a node that decide whether its other parts run. */
function testsOf(node: Syntax): Syntax[] {
  const chooses = node.kind === "operator" && /^(\?|&&|\|\|)$/.test(node.text!);
  if (chooses || is(node, "if", "while") || node.kind === "switch") return node.children.slice(0, 1);
  if (node.kind === "for") return node.children.slice(0, -1);
  // `failed.map(undo)`, or `map(failed, undo)`.
  return node.kind === "call" ? node.children.slice(0, methodOf(node) ? 1 : 2) : [];
}

function identityOf(node: Syntax): unknown {
  return node.kind === "member" && node.children[0]!.kind === "this" ? textOf(node) : bindingOf(node);
}

/** The variables from outside a handler that it assigns, or adds to. */
export function setBy(code: Syntax): Syntax[] {
  const targets = findAll(code, ({ kind }) => ["assign", "operator", "call"].includes(kind)).flatMap((node) => {
    if (node.kind === "assign" || node.text?.endsWith("++")) return [node.children[0]!];
    return /^(push|add|set)$/.test(methodOf(node) ?? "") ? [node.children[0]!.children[0]!] : [];
  });
  return targets
    .map((target) => (rootOf(target).kind === "this" ? target : rootOf(target)))
    .filter((holder) => identityOf(holder) && !isWithin(bindingOf(holder)?.scope ?? fileOf(holder).root, code));
}
