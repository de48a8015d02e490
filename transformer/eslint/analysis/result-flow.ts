// Whether what a helper does matters to the workflow that reaches it.
//
//   const fee = () => Number(process.env.FEE);                       // returned, and then given to a step: wrong
//   function log(text) { if (process.env.DEBUG) console.log(text); } // nothing comes back: harmless
//   function check() { if (!process.env.OPEN) throw new Error(); }   // it may matter: a risk
//
// A value is followed from where it is read, through each helper's result, out to the workflow.

import { type Syntax, enclosing, isFunction, namesBoundBy } from "../../rules/outline-types.js";
import type { Analysis } from "./analysis.js";
import { changesBy } from "./caller-object-changes.js";
import type { Verdict } from "../reports.js";
import { otherMentionsOf, textOf } from "../project/source-file.js";
import type { Route } from "./call-routes.js";
import { contains, is, isArgument, isCallee, isReturned, methodOf } from "./syntax-questions.js";

/** What a function does with a value, from the least to the most telling. `used` is by an operation. */
const FATES = ["dropped", "unknown", "returned", "used"] as const;
type Fate = (typeof FATES)[number];

const LOGGING = /^(this\.#?)?(console|log|logger|debug|metrics|stats|statsd|span)\b/i;
const LOGGING_METHODS = /^(log|trace|debug|info|warn|error|observe|record|timing|histogram|gauge|setAttributes?)$/;

/** For a value that may differ in a replay. */
export function judgeValue(node: Syntax, { links }: Route, analysis: Analysis): Verdict | undefined {
  const places = [node, ...links.map(({ site }) => site).reverse()];
  const isPlain = isPlainlyCalled(places, analysis);
  /** The value has gone somewhere that is not followed; and a helper could pass it on other than by its result. */
  let [isLost, mayLeak] = [false, false];
  for (const place of places) {
    const fate = fateOf(place, analysis);
    if (fate === "used") return isPlain && !isLost ? "wrong" : "risk";
    if (fate === "dropped" && !mayLeak) return undefined;
    isLost ||= fate !== "returned";
    mayLeak ||= isLost && hasSideChannel(analysis.reach.nodes.get(place)!, analysis);
  }
  return isPlain && !isLost ? "wrong" : "risk";
}

/** For I/O or a timer, which is wrong if the workflow waits for it, and else is at least repeated in a replay. */
export function judgeEffect(node: Syntax, { links }: Route, analysis: Analysis): Verdict {
  const places = [node, ...links.map(({ site }) => site).reverse()];
  const executor = enclosing(node, isFunction);
  const promise = executor && isArgument(executor) && executor.parent!.kind === "new" ? executor.parent : undefined;
  const isAwaited = (place: Syntax): boolean =>
    (isCallee(place) ? place.parent! : place).parent!.kind === "await" ||
    ["returned", "used"].includes(fateOf(place, analysis));
  return isPlainlyCalled(places, analysis) && [promise ?? node, ...places.slice(1)].every(isAwaited) ? "wrong" : "risk";
}

/** Whether each helper is called, and not only mentioned, and none has a condition that may keep the workflow out. */
function isPlainlyCalled(places: Syntax[], analysis: Analysis): boolean {
  const isCalled = (site: Syntax): boolean => site.kind === "new" || isCallee(site) || isCalledBack(site);
  return places.slice(1).every(isCalled) && !places.slice(0, -1).some((place) => isConditional(place, analysis));
}

/** `items.map(fn)` and `new Promise(fn)` call it. Any other function may keep it for later, or run it in a step. */
function isCalledBack(fn: Syntax): boolean {
  return (
    isArgument(fn) &&
    (/^(map|flatMap|forEach|filter|reduce|from|then)$/.test(methodOf(fn.parent!) ?? "") ||
      textOf(fn.parent!.children[0]!) === "Promise")
  );
}

function isConditional(node: Syntax, { reach }: Analysis): boolean {
  const code = reach.nodes.get(node);
  for (let inner = node; inner !== code; inner = inner.parent!) {
    const outer = inner.parent!;
    if (isFunction(inner) && !isCalledBack(inner)) return true;
    if (["case", "catch", "parameters"].includes(outer.kind)) return true;
    const chooses = is(outer, "if") || (outer.kind !== "string" && /^(\?|(&&|\|\||\?\?)=?)$/.test(outer.text ?? ""));
    if (chooses && outer.children[0] !== inner) return true;
  }
  return false;
}

/** Whether a function can affect its caller other than through its result. */
function hasSideChannel(code: Syntax, analysis: Analysis): boolean {
  if (!isFunction(code) || analysis.operations.within(code).length > 0) return true;
  // A constructor's `this` is its result.
  const isConstructor = code.parent!.kind === "method" && code.parent!.text === "constructor";
  const changes = changesBy(code, analysis).filter(({ root }) => !isConstructor || root.kind !== "this");
  return changes.length > 0 || contains(code, (node) => is(node, "throw"));
}

function fateOf(node: Syntax, analysis: Analysis, seen = new Set<Syntax>()): Fate {
  if (seen.has(node)) return "dropped";
  seen.add(node);
  const parent = node.parent!;
  if (analysis.reach.links.has(node)) return isFunction(node) ? "returned" : "unknown";
  if (isReturned(node)) return fateOf(enclosing(node, isFunction) ?? parent, analysis, seen);
  // It words an error.
  if (is(parent, "throw")) return "dropped";
  if (is(parent, "if")) return fateOfTest(parent, analysis);
  switch (parent.kind) {
    case "statement":
      return "dropped";
    case "declarator": {
      const fates = namesBoundBy(parent)
        .flatMap(otherMentionsOf)
        .map((mention) => FATES.indexOf(fateOf(mention, analysis, seen)));
      return FATES[Math.max(0, ...fates)]!;
    }
    case "call":
    case "new": {
      if (analysis.operations.kindOf(parent.children[0]!) && isArgument(node)) return "used";
      if (isLogging(parent)) return "dropped";
      // A call can keep an argument, or show its receiver to a callback.
      const mayKeep = isArgument(node) || parent.children.some(isFunction);
      const isForEffect = (parent.parent!.kind === "await" ? parent.parent! : parent).parent!.kind === "statement";
      return mayKeep && isForEffect ? "unknown" : fateOf(parent, analysis, seen);
    }
    case "operator":
      if (parent.text === "void") return "dropped";
      if (parent.parent!.kind === "statement" && parent.children[0] === node) return fateOfTest(parent, analysis);
      return fateOf(parent, analysis, seen);
    case "member":
    case "template":
    case "object":
    case "property":
    case "array":
    case "spread":
    case "await":
      return fateOf(parent, analysis, seen);
    default:
      return "unknown";
  }
}

/** The test of an `if`, or of `a && b()`. */
function fateOfTest(choice: Syntax, analysis: Analysis): Fate {
  if (analysis.operations.within(choice).length > 0) return "used";
  const onlyLogs = (node: Syntax): boolean =>
    ["block", "statement", "empty"].includes(node.kind) ? node.children.every(onlyLogs) : isLogging(node);
  return choice.children.slice(1).every(onlyLogs) ? "dropped" : "unknown";
}

function isLogging(call: Syntax): boolean {
  if (call.kind !== "call" || !["statement", "operator"].includes(call.parent!.kind)) return false;
  return LOGGING_METHODS.test(methodOf(call) ?? "") || LOGGING.test(textOf(call.children[0]!));
}
