// A run's cancellation is thrown once, as an error. A handler that takes any error for an ordinary failure lets the
// cancelled run go on with its work.

import { type Syntax, enclosing, isFunction } from "../../../rules/outline-types.js";
import type { Analysis } from "../../analysis/analysis.js";
import type { Finding } from "../../reports.js";
import { bindingOf, markOf, textOf } from "../../project/source-file.js";
import {
  contains,
  findAll,
  findOwn,
  is,
  isArgument,
  isLoop,
  lastNameOf,
  statementsAfter,
} from "../../analysis/syntax-questions.js";
import { rethrowCancellation } from "../../suggestions/cancellation.js";
import { type Handler, Outcome, handlerAt, isCleanUp, isUnder, setBy } from "./error-handlers.js";

export function findSwallowed(analysis: Analysis): Finding[] {
  return [...analysis.reach.nodes.keys()].flatMap((node) => {
    const handler = handlerAt(node, analysis);
    return handler && swallows(handler, analysis) && mayBeCancelled(handler.guarded, analysis)
      ? (findingFor(handler, analysis) ?? [])
      : [];
  });
}

function findingFor(handler: Handler, analysis: Analysis): Finding | undefined {
  const { node, whole, code } = handler;
  const { operations } = analysis;
  const after = statementsAfter(whole);
  const outcome = new Outcome([...(code ? setBy(code) : []), ...resultOf(whole)], after);
  const own = workAfter(whole, analysis, outcome);
  if (own === "stops") return undefined;
  const isSpared = (outer: Syntax): boolean => isCleanUp(outer) || operations.isShield(outer);
  // A throw would skip what is done about the failure later, which may be clean-up.
  const isHandledLater = after.some((it) => operations.within(it).some((site) => outcome.branchAround(site, it)));
  return {
    node,
    messageId: "swallowed",
    data: {},
    verdict(route) {
      if (isUnder(whole, route, isSpared)) return undefined;
      const goesOn = own || route.links.some(({ site }) => workAfter(site, analysis) === "goes on");
      return goesOn ? "risk" : undefined;
    },
    suggest: () => (isHandledLater ? [] : rethrowCancellation(node, analysis)),
  };
}

/** The variable that gets what `charge().catch(() => null)` gives. */
function resultOf(whole: Syntax): Syntax[] {
  const holder = whole.parent!.kind === "await" ? whole.parent!.parent! : undefined;
  return holder?.kind === "declarator" || holder?.kind === "assign" ? [holder.children[0]!] : [];
}

/** Whether a function starts more operations after a node, or first leaves if the handler has run. */
function workAfter(node: Syntax, analysis: Analysis, outcome?: Outcome): "goes on" | "stops" | undefined {
  const { operations } = analysis;
  for (const statement of statementsAfter(node)) {
    const exits = findOwn(statement, (inner) => is(inner, "throw", "return"));
    if (exits.some((exit) => outcome?.branchAround(exit, statement))) return "stops";
    if (operations.within(statement).some((site) => !outcome?.branchAround(site, statement))) return "goes on";
  }
  const outer = enclosing(node, (it) => isFunction(it) || isLoop(it) || is(it, "return", "throw"));
  if (outer && isLoop(outer)) return "goes on";
  const fn = enclosing(node, isFunction);
  if (!fn || !isArgument(fn) || markOf(fn)) return undefined;
  // A callback's work goes on where it was handed over, and `map` starts it again for the next item.
  const isMapped = analysis.values.perdureExportOf(fn.parent!.children[0]!) === "map" && fn.parent!.children.length > 3;
  return isMapped ? "goes on" : workAfter(fn.parent!, analysis, outcome);
}

/** Whether the code waits for an operation: one that it starts, that a variable holds, or that a callback may start. */
export function mayBeCancelled(guarded: Syntax, { operations }: Analysis): boolean {
  if (operations.within(guarded).length > 0) return true;
  const awaited =
    guarded.kind === "block"
      ? findOwn(guarded, ({ kind }) => kind === "await").map(({ children }) => children[0]!)
      : [guarded];
  return awaited.some((promise) => {
    const held = bindingOf(promise)?.value;
    if (held) return operations.within(held).length > 0;
    const scope = promise.kind === "call" ? bindingOf(promise.children[0]!)?.scope : undefined;
    return scope !== undefined && isFunction(scope);
  });
}

function swallows({ node, code }: Handler, analysis: Analysis): boolean {
  if (!code) return /^console\.\w+$/.test(textOf(node));
  if (markOf(code)) return true;
  const leaves = (inner: Syntax): boolean =>
    is(inner, "return") ||
    (is(inner, "break") && (inner.text !== "break " || !contains(code, (it) => it === targetOf(inner))));
  return !(code.kind === "catch" && findOwn(code, leaves).length > 0) && !mayPassOn(code, analysis, new Set());
}

function targetOf(unlabelledBreak: Syntax): Syntax | undefined {
  return enclosing(unlabelledBreak, (outer) => isLoop(outer) || outer.kind === "switch");
}

/** Whether a handler, or a helper that it calls, tests for a cancellation or may throw it on. */
function mayPassOn(code: Syntax, analysis: Analysis, seen: Set<Syntax>): boolean {
  if (seen.has(code)) return false;
  seen.add(code);
  if (contains(code, (node) => /^(CancelledError|CANCELLED|is\w*Cancel\w*)$/.test(node.text ?? ""))) return true;
  if (findOwn(code, (node) => is(node, "throw") && !isForAnotherClass(node, code)).length > 0) return true;
  return findAll(code, ({ kind }) => kind === "call").some(({ children: [callee] }) => {
    const helper = analysis.values.functionOf(callee);
    if (helper) return !markOf(helper) && mayPassOn(helper, analysis, seen);
    return /^(reject|continueAsNew|(re)?throw\w*)$/.test(lastNameOf(callee!));
  });
}

/** `if (error instanceof CardDeclined) throw error;` */
function isForAnotherClass(thrown: Syntax, code: Syntax): boolean {
  const branch = thrown.parent!.kind === "block" && thrown.parent!.parent !== code ? thrown.parent! : thrown;
  const [test, consequent] = branch.parent!.children;
  if (!is(branch.parent, "if") || consequent !== branch || test!.text !== "instanceof") return false;
  return !/^(Perdure)?Error$/.test(lastNameOf(test!.children[1]!));
}
