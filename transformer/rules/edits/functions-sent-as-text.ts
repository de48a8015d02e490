// Some functions are sent elsewhere as text: `page.evaluate(() => links.map((link) => link.href))`. A call of the
// runtime inside one would fail there.

import type { FileFacts } from "./captures.js";
import { isModuleLevel } from "../analysis/scopes.js";
import { type Syntax, enclosing, isFunction, isWithin, keyOf, walk } from "../outline-types.js";
import { isArgument, isCallee } from "../analysis/variables.js";

const CALLING_METHODS = /^(?:map|flatMap|forEach|reduce|from|then)$/;

/** Whether a function is handed to something unknown, and would work as text because it needs only globals. */
export function mayBeSerialised(fn: Syntax, facts: FileFacts): boolean {
  const parent = fn.parent!;
  if (isCallee(fn) || (parent.kind === "method" && parent.parent!.kind === "class")) return false;
  const callee = isArgument(fn) ? parent.children[0]! : undefined;
  if (callee?.kind === "member" && CALLING_METHODS.test(keyOf(callee) ?? "")) return false;
  const binding = facts.variables.bindingFor(fn);
  if (binding && !isModuleLevel(binding.scope) && facts.variables.usesOf(binding).every(isCallee)) return false;
  return !isTiedOutside(fn, fn, facts) && !usesRuntime(fn, facts);
}

/** The same for a function in a workflow's own text, where only steps get hold of it and can send it anywhere. */
export function mayBeSerialisedByStep(fn: Syntax, facts: FileFacts): boolean {
  const binding = facts.variables.bindingFor(fn);
  const isHandedOnByStep = (use: Syntax): boolean => {
    const step = enclosing(use, (outer) => isFunction(outer) && facts.isStep(outer));
    return step !== undefined && !isWithin(fn, step) && !isCallee(use);
  };
  return binding !== undefined && facts.variables.usesOf(binding).every(isHandedOnByStep) && mayBeSerialised(fn, facts);
}

/** Whether a function uses an import, or a variable or a `this` from outside `boundary`. */
export function isTiedOutside(fn: Syntax, boundary: Syntax, { scopes, variables }: FileFacts): boolean {
  return variables.freeIn(fn).some((node) => {
    const home = variables.homeOf(node);
    // tsc turns an exported variable into `exports.name`.
    return home ? !isWithin(home, boundary) : scopes.isGlobal(node, "exports");
  });
}

/** It may hold a directive, or load "perdure" itself. */
function usesRuntime(fn: Syntax, { kindOf, isStep }: FileFacts): boolean {
  let found = false;
  walk(fn, (node) => !(found ||= node.kind === "function" && (kindOf(node) !== undefined || isStep(node))));
  return found;
}
