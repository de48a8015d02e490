import type { Scopes } from "./scopes.js";
import { type Syntax, keyOf } from "../outline-types.js";

/** One change: a variable that is given another value, or an object that is changed in place. */
export interface Write<N = unknown> {
  target: Syntax<N>;
  /** Absent for a variable. */
  object?: Syntax<N>;
}

const COLLECTIONS = /^(Array|(Weak)?(Map|Set))$/;
const MUTATORS = /^(push|pop|shift|unshift|splice|sort|reverse|fill|copyWithin|set|add|delete|clear)$/;
const REFLECTIVE = /^(Object|Reflect)\.(assign|set|defineProperty|defineProperties|deleteProperty|setPrototypeOf)$/;

/** What this node changes. `madeBy` gives the expression that made a value, where that is known. */
export function writesAt<N>(node: Syntax<N>, scopes: Scopes, madeBy: (node: Syntax) => Syntax | undefined): Write<N>[] {
  const [first, second] = node.children;
  switch (node.kind) {
    case "assign":
      return writesTo(first!);
    case "operator":
      return ["++", "--", "delete"].includes(node.text!) ? writesTo(first!) : [];
    case "for":
      return node.text === ";" ? [] : writesTo(first!);
    case "call": {
      const callee = scopes.resolve(first!);
      if (second && callee && !callee.module && REFLECTIVE.test(callee.path.join("."))) {
        return [{ target: second, object: second }];
      }
      const object = first!.kind === "member" && MUTATORS.test(keyOf(first!) ?? "") ? first!.children[0] : undefined;
      return object && isCollection(madeBy(object), scopes) ? [{ target: object, object }] : [];
    }
    default:
      return [];
  }
}

/**
 * Whether the call around an expression may change what it gives, going by the method's name: `x.push(…)`. With
 * `scopes`, `Object.assign(x, …)` is seen too.
 */
export function isMutatedByCall(node: Syntax, scopes?: Scopes): boolean {
  const parent = node.parent!;
  const [first, second] = parent.children;
  if (parent.kind === "member") {
    const isCalled = parent.parent!.kind === "call" && parent.parent!.children[0] === parent;
    return first === node && isCalled && MUTATORS.test(keyOf(parent) ?? "");
  }
  const callee = parent.kind === "call" && second === node ? scopes?.resolve(first!) : undefined;
  return callee !== undefined && !callee.module && REFLECTIVE.test(callee.path.join("."));
}

/** On anything else, a method called `set` or `push` may well be a step. */
export function isCollection(made: Syntax | undefined, scopes: Scopes): boolean {
  if (made?.kind !== "new") return made?.kind === "array";
  const Class = scopes.resolve(made.children[0]!);
  return Class !== undefined && !Class.module && COLLECTIONS.test(Class.path.at(-1) ?? "");
}

function writesTo<N>(pattern: Syntax<N>): Write<N>[] {
  switch (pattern.kind) {
    case "name":
      return [{ target: pattern }];
    case "member":
      return [{ target: pattern, object: pattern.children[0]! }];
    case "property":
      return writesTo(pattern.children[1]!);
    case "assign":
    case "spread":
      return writesTo(pattern.children[0]!);
    case "object":
    case "array":
      return pattern.children.flatMap(writesTo);
    default:
      return [];
  }
}
