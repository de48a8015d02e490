// A step that changes an object of the workflow's through a method, where no assignment shows it.
//
//   const ids = counter();
//   await step("invoice", () => issue(ids.next())); // a replay skips this, and gives the next invoice the same id

import { isModuleLevel } from "../../../rules/analysis/scopes.js";
import { type Syntax, enclosing, isFunction, isWithin, keyOf } from "../../../rules/outline-types.js";
import { isMutatedByCall } from "../../../rules/analysis/writes.js";
import type { Analysis } from "../../analysis/analysis.js";
import { changesBy } from "../../analysis/caller-object-changes.js";
import { type Finding, lineOf } from "../../reports.js";
import { bindingOf, markOf, otherMentionsOf, textOf } from "../../project/source-file.js";
import { findAll, heldBy, isBeingBound, isLoop, methodOf, resultsOf, rootOf } from "../../analysis/syntax-questions.js";
import { isHandedToStep, isStepBody } from "../../analysis/step-code.js";
import { writesBy } from "../../analysis/writes.js";
import { isLazyFill } from "../nondeterminism/lazy-initialisation.js";

/** For each built-in class, the calls that change an instance. */
const CHANGING_CALLS = new Map([
  ["AbortController", /^abort$/],
  ["EventEmitter", /^emit$/],
  ["EventTarget", /^dispatchEvent$/],
  ["Headers", /^(set|append|delete)$/],
  ["FormData", /^(set|append|delete)$/],
  ["URLSearchParams", /^(set|append|delete|sort)$/],
  ["URL", /^searchParams\.(set|append|delete|sort)$/],
]);

export function findStatefulCalls(analysis: Analysis): Finding[] {
  const { reach, values } = analysis;
  const calls = [...reach.nodes.keys()].filter(({ kind }) => kind === "call");
  const storages = new Set(calls.flatMap((call) => storageOf(call, /^(run|enterWith)$/, analysis) ?? []));
  return calls.flatMap((call) => {
    const [callee, ...given] = call.children as [Syntax, ...Syntax[]];
    const called = values.functionOf(callee);
    const bodies = given
      .filter((it) => isStepBody(it, values) || isHandedToStep(it, values))
      .flatMap((it) => values.functionOf(it) ?? []);
    for (const step of called && markOf(called) === "step" ? [called, ...bodies] : bodies) {
      for (const node of findAll(step, ({ kind }) => ["call", "assign", "operator"].includes(kind))) {
        const object = objectChangedBy(node, step, call, analysis) ?? storeChangedBy(node, step, storages, analysis);
        if (!object) continue;
        const data = { name: textOf(object), line: lineOf(node, analysis) };
        return [{ node: callee, messageId: "statefulCall", data, verdict: () => "risk" } satisfies Finding];
      }
    }
    return [];
  });
}

/** The workflow's variable whose object is changed by a call in a step, if the workflow has more use for it. */
function objectChangedBy(call: Syntax, step: Syntax, stepCall: Syntax, analysis: Analysis): Syntax | undefined {
  if (call.kind !== "call") return undefined;
  const callee = call.children[0]!;
  const inner = rootOf(callee);
  const scope = bindingOf(inner)?.scope;
  if (!scope) return undefined;
  const isGiven = scope === step && step === analysis.values.functionOf(stepCall.children[0]);
  const index = isGiven ? step.children[0]!.children.findIndex(({ text }) => text === inner.text) : -1;
  const name = index >= 0 ? stepCall.children[index + 1] : isWithin(scope, step) ? undefined : inner;
  const binding = name && bindingOf(name);
  const made = binding?.value;
  if (!made || binding.reassigned || isModuleLevel(made) || !analysis.reach.nodes.has(made)) return undefined;
  if (made.kind !== "new" && made.kind !== "call") return undefined;
  if (resultsOf(step).some((result) => bindingOf(result) === bindingOf(inner))) return undefined;
  if (!isUsedAgain(name!, stepCall)) return undefined;

  const keys: string[] = [];
  for (let part = callee; part !== inner; part = part.children[0]!) keys.unshift(keyOf(part) ?? "");
  const path = [...(binding.path ?? []), ...keys].join(".");
  return isBuiltInChange(made, path, analysis) || isOwnChange(name!, keys, made, isGiven, analysis) ? name : undefined;
}

/** What is made for one call of one step loses nothing. */
function isUsedAgain(name: Syntax, stepCall: Syntax): boolean {
  const { scope } = bindingOf(name)!;
  const repeater = enclosing(stepCall, (outer) => outer === scope || isLoop(outer) || isFunction(outer));
  return repeater !== scope || otherMentionsOf(name).some((it) => !isBeingBound(it) && !isWithin(it, stepCall));
}

function isBuiltInChange(made: Syntax, path: string, { values }: Analysis): boolean {
  const maker = made.children[0]!;
  if (made.kind === "call") return !!values.functionOf(maker)?.generator && /^(next|return|throw)$/.test(path);
  const reference = values.referenceOf(maker);
  const isEmitter = /^(node:)?events$/.test(reference?.module ?? "");
  return CHANGING_CALLS.get(isEmitter ? "EventEmitter" : (reference?.path.at(-1) ?? ""))?.test(path) ?? false;
}

/** Whether the project's own method changes a variable of the factory that made the object, or its `this`. */
function isOwnChange(name: Syntax, keys: string[], made: Syntax, isGiven: boolean, analysis: Analysis): boolean {
  const { values } = analysis;
  const method = values.memberOf(values.of(name), keys)?.node;
  // An async method is most likely a client's, whose state is its own affair.
  if (!method || !isFunction(method) || method.async) return false;
  // A change to an argument's `this` is reported in the step.
  if (!isGiven && changesBy(method, analysis).some(({ root, write }) => root.kind === "this" && !isLazyFill(write)))
    return true;
  const factory = values.functionOf(made.children[0]);
  if (!factory || !isWithin(method, factory)) return false;
  const isOfFactory = (target: Syntax): boolean => {
    const scope = bindingOf(rootOf(target))?.scope;
    return !!scope && isWithin(scope, factory) && !isWithin(scope, method);
  };
  const changes = (node: Syntax): boolean =>
    writesBy(node, (object) => values.of(object)?.node).some(({ target }) => isOfFactory(target)) && !isLazyFill(node);
  return findAll(method, changes).length > 0;
}

/** The `storage.getStore()` that a node writes to, if workflow code made that store. */
function storeChangedBy(node: Syntax, step: Syntax, storages: Set<Syntax>, analysis: Analysis): Syntax | undefined {
  if (storages.size === 0) return undefined;
  const receiver = methodOf(node) ? node.children[0]!.children[0]! : undefined;
  const object = receiver && isMutatedByCall(receiver) && node.parent!.kind === "statement" ? receiver : undefined;
  const changed = object ?? writesBy(node, () => undefined)[0]?.object;
  const store = changed && heldBy(rootOf(changed));
  const storage = store && storageOf(store, /^getStore$/, analysis);
  if (!storage || !storages.has(storage) || isLazyFill(node)) return undefined;
  const hasOwn = findAll(step, (it) => storageOf(it, /^(run|enterWith)$/, analysis) === storage).length > 0;
  return hasOwn ? undefined : store;
}

/** The `new AsyncLocalStorage()` on which one of these methods is called. */
function storageOf(call: Syntax, methods: RegExp, { values }: Analysis): Syntax | undefined {
  const made = methods.test(methodOf(call) ?? "") ? values.of(call.children[0]!.children[0])?.node : undefined;
  const isStorage = made?.kind === "new" && values.referenceOf(made.children[0]!)?.path.at(-1) === "AsyncLocalStorage";
  return isStorage ? made : undefined;
}
