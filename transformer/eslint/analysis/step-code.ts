// Which functions run as a step though they have no directive.

import { takesStepBody } from "../../rules/checks/nondeterministic-apis.js";
import { type Syntax, enclosing, isFunction, isWithin } from "../../rules/outline-types.js";
import { markOf, otherMentionsOf } from "../project/source-file.js";
import { findAll, isArgument, isBeingBound, isNamed } from "./syntax-questions.js";
import type { Values } from "./expression-values.js";

/** Whether the node is the body given to `step` or `transaction`, or a function among its options. */
export function isStepBody(node: Syntax, values: Values): boolean {
  const argument = argumentOf(node);
  if (!argument || (!isFunction(node) && argument !== argument.parent!.children.at(-1))) return false;
  const callee = values.referenceOf(argument.parent!.children[0]!);
  return callee !== undefined && takesStepBody(callee);
}

/**
 * Whether the node is given to a step, or to a wrapper that uses it in a step only, such as
 * `const retrying = (name, fn) => step({ name, retries: 3 }, fn)`.
 */
export function isHandedToStep(node: Syntax, values: Values, seen = new Set<Syntax>()): boolean {
  const argument = argumentOf(node);
  const callee = argument && values.functionOf(argument.parent!.children[0]);
  if (!callee || seen.has(node)) return false;
  if (markOf(callee) === "step") return true;
  seen.add(node);
  const parameter = callee.children[0]!.children[argument.parent!.children.indexOf(argument) - 1];
  const uses = parameter ? otherMentionsOf(parameter) : [];
  const runsInStep = (inner: Syntax): boolean =>
    (isFunction(inner) && markOf(inner) === "step") ||
    isStepBody(inner, values) ||
    isHandedToStep(inner, values, seen) ||
    isLocalOfStep(inner);
  // `const attempt = () => fn(); return step(name, attempt);`
  const isLocalOfStep = (inner: Syntax): boolean => {
    if (!isFunction(inner) || inner === callee || !isNamed(inner) || !isWithin(inner, callee) || seen.has(inner))
      return false;
    seen.add(inner);
    const isLocal = areInSteps(
      findAll(callee, (name) => name.kind === "name" && !isBeingBound(name) && values.functionOf(name) === inner),
    );
    seen.delete(inner);
    return isLocal;
  };
  const areInSteps = (places: Syntax[]): boolean =>
    places.length > 0 && places.every((place) => runsInStep(place) || enclosing(place, runsInStep));
  const isHanded = areInSteps(uses);
  seen.delete(node);
  return isHanded;
}

/** The argument that is, names, or has as a member, this function. */
function argumentOf(node: Syntax): Syntax | undefined {
  if (!["function", "name", "member"].includes(node.kind)) return undefined;
  const argument = isFunction(node) && ["method", "property"].includes(node.parent!.kind) ? node.parent!.parent! : node;
  return isArgument(argument) ? argument : undefined;
}
