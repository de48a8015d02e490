// A request's handler may be at work when its workflow comes to `continueAsNew(total)`, and then add to `total`. So the
// call is made in a function, which the runtime calls once the handlers are done.

import type { FileFacts } from "./captures.js";
import { type Syntax, enclosing, isFunction, isWithin, walk } from "../outline-types.js";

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
