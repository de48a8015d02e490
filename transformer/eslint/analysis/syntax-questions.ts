// Small questions about the outline.

import { type Syntax, enclosing, isFunction, keyOf, walk } from "../../rules/outline-types.js";
import { bindingOf } from "../project/source-file.js";

type Keyword = "if" | "try" | "throw" | "return" | "while" | "do" | "break" | "continue";

export function is(node: Syntax | undefined, ...keywords: Keyword[]): boolean {
  return node?.kind === "other" && keywords.includes(node.text?.split(" ")[0] as Keyword);
}

export function isLoop(node: Syntax): boolean {
  return node.kind === "for" || is(node, "while", "do");
}

export function isCallee(node: Syntax): boolean {
  return (node.parent!.kind === "call" || node.parent!.kind === "new") && node.parent!.children[0] === node;
}

export function isArgument(node: Syntax): boolean {
  return (node.parent!.kind === "call" || node.parent!.kind === "new") && node.parent!.children[0] !== node;
}

/** The `c` of a call `a.b.c()`. */
export function methodOf(call: Syntax): string | undefined {
  const callee = call.kind === "call" ? call.children[0]! : undefined;
  return callee?.kind === "member" ? keyOf(callee) : undefined;
}

/** The `c` of `c` or `a.b.c`. */
export function lastNameOf(node: Syntax): string {
  return (node.kind === "member" ? keyOf(node) : node.kind === "name" ? node.text : undefined) ?? "";
}

/** The `a` of `a.b[c].d`. */
export function rootOf(node: Syntax): Syntax {
  return node.kind === "member" ? rootOf(node.children[0]!) : node;
}

/** The nodes at or below this one that pass the test. */
export function findAll(root: Syntax, test: (node: Syntax) => boolean): Syntax[] {
  const found: Syntax[] = [];
  walk(root, (node) => void (test(node) && found.push(node)));
  return found;
}

/** The same, leaving out the functions that are nested in it. */
export function findOwn(root: Syntax, test: (node: Syntax) => boolean): Syntax[] {
  const found: Syntax[] = [];
  walk(root, (node) => {
    if (test(node)) found.push(node);
    return node === root || !isFunction(node);
  });
  return found;
}

export function contains(root: Syntax, test: (node: Syntax) => boolean): boolean {
  return test(root) || root.children.some((child) => contains(child, test));
}

export function isBeingBound(node: Syntax): boolean {
  const parent = node.parent!;
  if (["object", "array", "spread"].includes(parent.kind)) return isBeingBound(parent);
  if (parent.kind === "property") return parent.children[1] === node && isBeingBound(parent);
  return (parent.kind === "declarator" || parent.kind === "assign") && parent.children[0] === node;
}

/** A function with a variable of its own runs where that is used, not where it is written. */
export function isNamed(fn: Syntax): boolean {
  return fn.declared === true || (fn.parent!.kind === "declarator" && fn.parent!.children[0]!.kind === "name");
}

export function isReturned(node: Syntax): boolean {
  return (isFunction(node.parent!) && node.parent!.children[1] === node) || is(node.parent, "return");
}

/** The expressions that a function returns. */
export function resultsOf(fn: Syntax): Syntax[] {
  const body = fn.children[1]!;
  return body.kind === "block" ? findOwn(fn, (node) => is(node, "return")).map(({ children }) => children[0]!) : [body];
}

/** Whether the last thing that a statement or block does is one of these. */
export function endsIn(node: Syntax, ...keywords: Keyword[]): boolean {
  return is(node.kind === "block" ? node.children.at(-1) : node, ...keywords);
}

/** The statements that follow a node in its function: the rest of its block, and of each block around that. */
export function statementsAfter(node: Syntax): Syntax[] {
  const after: Syntax[] = [];
  for (let inner = node; inner.parent && !isFunction(inner.parent); inner = inner.parent) {
    if (is(inner, "return", "throw")) break;
    const { kind, children } = inner.parent;
    if (kind !== "block" && kind !== "case") continue;
    after.push(...children.slice(children.indexOf(inner) + 1));
    if (is(children.at(-1), "return", "throw")) break;
  }
  return after;
}

/** The expression that a variable holds for all its life; or else the node itself. */
export function heldBy(node: Syntax, depth = 0): Syntax {
  const binding = bindingOf(node);
  const isSteady = binding?.value && binding.path?.length === 0 && !binding.reassigned;
  // Aliases may form a circle.
  return isSteady && binding.value!.kind !== "empty" && depth < 10 ? heldBy(binding.value!, depth + 1) : node;
}

/** Whether `await` may be written at this node. */
export function canAwait(node: Syntax): boolean {
  const outer = enclosing(node, ({ kind }) => ["function", "parameters", "field", "staticBlock"].includes(kind));
  return outer?.async === true;
}
