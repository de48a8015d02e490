// What a function changes in the objects that its caller gave it: its arguments and its `this`.

import { type Syntax, isFunction, isWithin, receiverOf, walk, namesBoundBy } from "../../rules/outline-types.js";
import { isCollection } from "../../rules/analysis/writes.js";
import type { Analysis } from "./analysis.js";
import { annotatedName } from "../project/type-annotations.js";
import { bindingOf, fileOf, otherMentionsOf } from "../project/source-file.js";
import { isArgument, methodOf } from "./syntax-questions.js";
import { writesBy } from "./writes.js";

export interface Change {
  /** The assignment or call that makes it. */
  node: Syntax;
  /** What is changed, as it is written there. */
  target: Syntax;
  /** The `this`, or the parameter's name where it is declared, through which the caller has the object. */
  root: Syntax;
  /** The write itself, which may be in a helper that `node` calls. */
  write: Syntax;
}

const ARRAY_MUTATORS = /^(push|pop|shift|unshift|splice|sort|reverse|fill|copyWithin)$/;
const KEYED_MUTATORS = /^(set|add|delete|clear)$/;
/** Methods that give, or show to a callback, the very items of a list. */
const FINDERS = /^(find|findLast|at|get)$/;
const VISITORS = /^(forEach|map|flatMap)$/;
const DEEPEST = 10;

const known = new WeakMap<Analysis, Map<Syntax, Change[]>>();

/** Changes to what the function, or one around it, was given. */
export function changesBy(fn: Syntax, analysis: Analysis): Change[] {
  if (!known.has(analysis)) known.set(analysis, new Map());
  const changesOf = known.get(analysis)!;
  if (changesOf.has(fn)) return changesOf.get(fn)!;
  // A function that calls itself finds this.
  changesOf.set(fn, []);
  const changes: Change[] = [];
  walk(fn, (node) => {
    for (const { target, object, write } of [...madeAt(node, analysis), ...madeByHelper(node, analysis)]) {
      const root = givenRootOf(object);
      const owner = root && (root.kind === "this" ? receiverOf(root) : bindingOf(root)!.scope);
      if (owner && isWithin(fn, owner)) changes.push({ node, target, root, write });
    }
  });
  changesOf.set(fn, changes);
  return changes;
}

type Made = { target: Syntax; object: Syntax; write: Syntax };

function madeAt(node: Syntax, { values }: Analysis): Made[] {
  const method = methodOf(node) ?? "";
  if (ARRAY_MUTATORS.test(method) || KEYED_MUTATORS.test(method)) {
    const object = node.children[0]!.children[0]!;
    const made = values.of(object)?.node;
    // A client's `push` or `set` is awaited, and a sort whose result is used is there for that result.
    const isForEffect = node.parent!.kind === "statement" || (!/^(sort|reverse)$/.test(method) && !isWaitedFor(node));
    const isData = made
      ? isCollection(made, fileOf(made).scopes)
      : ARRAY_MUTATORS.test(method) ||
        otherMentionsOf(object).some((name) => /^(Map|Set)$/.test(annotatedName(name) ?? ""));
    if (isData && isForEffect) return [{ target: object, object, write: node }];
  }
  return writesBy(node, () => undefined).flatMap(({ target, object }) =>
    object ? { target, object, write: node } : [],
  );
}

function isWaitedFor({ parent }: Syntax): boolean {
  return ["await", "function", "member"].includes(parent!.kind) || parent!.text === "return";
}

function madeByHelper(call: Syntax, analysis: Analysis): Made[] {
  const callee = call.children[0]!;
  const helper = call.kind === "call" && analysis.values.functionOf(callee);
  if (!helper) return [];
  return changesBy(helper, analysis).flatMap(({ root, write }) => {
    const index = helper.children[0]!.children.findIndex((parameter) => isWithin(root, parameter));
    const receiver = root.kind === "this" && callee.kind === "member" ? callee.children[0] : undefined;
    const object = index >= 0 ? call.children[index + 1] : receiver;
    return object ? { target: object, object, write } : [];
  });
}

/** The `this` or parameter from which an object is reached: through members, aliases and the items of lists. */
function givenRootOf(node: Syntax, depth = 0): Syntax | undefined {
  if (node.kind === "this") return node;
  if (depth > DEEPEST) return undefined;
  if (node.kind === "member") return givenRootOf(node.children[0]!, depth);
  if (FINDERS.test(methodOf(node) ?? "")) return givenRootOf(node.children[0]!, depth + 1);
  const binding = bindingOf(node);
  if (!binding || binding.reassigned) return undefined;
  if (isFunction(binding.scope)) {
    const declared = binding.scope.children[0]!.children.flatMap(namesBoundBy).find(({ text }) => text === node.text);
    // `...rest` is a new array or object.
    if (!declared || declared.parent!.kind === "spread") return undefined;
    const call = isArgument(binding.scope) ? binding.scope.parent! : undefined;
    return call && VISITORS.test(methodOf(call) ?? "") ? givenRootOf(call.children[0]!, depth + 1) : declared;
  }
  if (binding.scope.kind === "for" && binding.scope.text === "of") {
    return givenRootOf(binding.scope.children[1]!, depth + 1);
  }
  return binding.value && binding.path ? givenRootOf(binding.value, depth + 1) : undefined;
}
