// A request's handler may be at work when its workflow comes to `continueAsNew(total)`, and then add to `total`. So the
// call is made in a function, which the runtime calls once the handlers are done. The same goes for `return total`.

import type { FileFacts } from "./captures.js";
import { type Syntax, enclosing, isFunction, isWithin, keyOf, walk } from "../outline-types.js";

/** False if making the call later would not show what the handlers did. The runtime then catches the case. */
export function canBeMadeLater(call: Syntax, facts: FileFacts): boolean {
  let can = true;
  for (const argument of call.children.slice(1)) {
    walk(argument, (node) => {
      if (node.kind === "await" || node.kind === "yield" || isJustComputed(node, call, facts)) can = false;
    });
  }
  return can;
}

/** Whether the call needs an `await`, or the code after it, such as a `finally`, would run while it is put off. */
export function isLastWord(call: Syntax): boolean {
  const parent = call.parent!;
  if (branchesOf(parent).includes(call)) return isLastWord(parent);
  return (parent.kind === "statement" || isOther(parent, "return")) && enclosing(call, isFunction)!.async === true;
}

/** What a workflow with handlers returns, where working that out a second time has no effect. */
export function resultsToRepeat<N>(workflow: Syntax<N>, facts: FileFacts): Syntax<N>[] {
  const results: Syntax<N>[] = [];
  let handles = false;
  const add = (value: Syntax<N>): void => {
    if (onlyReads(value) && canRepeat(value, facts)) results.push(value);
    else branchesOf(value).forEach(add);
  };
  walk(workflow, (node) => {
    const [first] = node.children;
    if (node.kind === "call" && first!.kind === "member" && keyOf(first!) === "handle") handles = true;
    if (!isOther(node, "return") || !first || enclosing(node, isFunction) !== workflow) return;
    const hasFinally = (outer: Syntax): boolean => isOther(outer, "try") && outer.children.at(-1)!.kind === "finally";
    if (!enclosing(node, hasFinally)) add(first);
  });
  return handles ? results : [];
}

function canRepeat(value: Syntax, facts: FileFacts): boolean {
  let can = true;
  walk(value, (node) => void (can &&= !isJustComputed(node, value.parent!, facts)));
  return can;
}

const EFFECTS = new Set(["call", "new", "await", "yield", "assign", "dynamicImport", "function", "class"]);

function onlyReads({ kind, text = "", children }: Syntax): boolean {
  const writes = (kind === "operator" && /\+\+|--|delete/.test(text)) || (kind === "other" && text === "tagged");
  return !EFFECTS.has(kind) && !writes && children.every(onlyReads);
}

function branchesOf<N>({ kind, text, children }: Syntax<N>): Syntax<N>[] {
  return kind === "operator" && text === "?" ? children.slice(1) : [];
}

function isOther(node: Syntax, text: string): boolean {
  return node.kind === "other" && node.text === text;
}

/** `const next = { total }; return continueAsNew(next)`: a constant that is made of variables, with no wait since. */
function isJustComputed(name: Syntax, call: Syntax, { scopes, variables }: FileFacts): boolean {
  const binding = name.kind === "name" ? scopes.bindingOf(name) : undefined;
  const fn = enclosing(call, isFunction)!;
  const value = binding?.value;
  if (!value || !isWithin(value, fn) || isWithin(value, call) || isFunction(value) || variables.isReassigned(binding))
    return false;
  if (enclosing(call, (outer) => isLoop(outer) && isWithin(outer, fn) && !isWithin(value, outer))) return false;
  let [hasNames, state] = [false, "before"];
  walk(value, (node) => void (hasNames ||= node.kind === "name" || node.kind === "this"));
  walk(fn, (node) => {
    if (node === value) state = "made";
    else if (state === "made" && node === call) state = "fresh";
    else if (state === "made" && isWait(node) && !isWithin(call, node)) state = "waited";
    return node !== value && (node === fn || !isFunction(node));
  });
  return hasNames && state === "fresh";
}

function isLoop({ kind, text }: Syntax): boolean {
  return kind === "for" || (kind === "other" && (text === "while" || text === "do"));
}

function isWait({ kind, text }: Syntax): boolean {
  return kind === "await" || (kind === "for" && text === "await");
}
