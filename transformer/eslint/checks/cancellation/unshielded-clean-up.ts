// Clean-up that the runtime can't tell from other work, so that a cancellation may cut it short.

import { type Syntax, enclosing, isFunction, namesBoundBy } from "../../../rules/outline-types.js";
import type { Analysis } from "../../analysis/analysis.js";
import type { Finding } from "../../reports.js";
import { markOf, textOf } from "../../project/source-file.js";
import { endsIn, findOwn, is, methodOf, statementsAfter } from "../../analysis/syntax-questions.js";
import { shieldHandler, shieldStatements } from "../../suggestions/cancellation.js";
import { Outcome, handlerAt, isCleanUp, isUnder, setBy } from "./error-handlers.js";
import { isUndoing } from "./undo-names.js";

export function findUnshielded(analysis: Analysis): Finding[] {
  const findings = [...analysis.reach.nodes.keys()].flatMap((node) => [
    ...afterSettling(node, analysis),
    ...afterCatch(node, analysis),
    ...inHandler(node, analysis),
    ...waitIn(node, analysis),
  ]);
  const reached = findings.filter(({ node }) => analysis.reach.nodes.has(node));
  return reached.filter(({ node }, index) => reached.findIndex((other) => other.node === node) === index);
}

/** `const results = await Promise.allSettled(…)`, and then undo steps for some of the results. */
function afterSettling(call: Syntax, analysis: Analysis): Finding[] {
  const holder = call.kind === "call" && call.parent!.kind === "await" ? call.parent!.parent! : undefined;
  if (holder?.kind !== "declarator" && holder?.kind !== "assign") return [];
  const callee = call.children[0]!;
  const isSettling = textOf(callee) === "Promise.allSettled" || analysis.values.perdureExportOf(callee) === "wait";
  if (!isSettling) return [];
  const found = undoingAfter(holder, namesBoundBy(holder), analysis);
  return found.map((it) => ({ ...it, messageId: "undoAfterSettling", data: { ...it.data, cause: textOf(callee) } }));
}

/** `catch { failed = true; }`, and then `if (failed) await refund()`. */
function afterCatch(node: Syntax, analysis: Analysis): Finding[] {
  const handler = handlerAt(node, analysis);
  return handler?.code ? undoingAfter(handler.whole, setBy(handler.code), analysis) : [];
}

function undoingAfter(node: Syntax, holders: Syntax[], analysis: Analysis): Finding[] {
  const after = statementsAfter(node);
  const outcome = new Outcome(holders, after);
  return after.flatMap((statement) => {
    const sites = analysis.operations.within(statement).filter((site) => !isGuarded(site, statement));
    const branchOf = (site: Syntax): Syntax | undefined => outcome.branchAround(site, statement);
    // What is done only on the way to a throw is clean-up, whatever its name.
    const undo = sites.find(
      (site) => branchOf(site) && (isUndoing(site, analysis) || endsIn(branchOf(site)!, "throw")),
    );
    if (!undo) return [];
    const inBranch = sites.filter((site) => branchOf(site) === branchOf(undo));
    return unshielded(undo, "undoAfterCatch", analysis, () => shieldStatements(inBranch, analysis));
  });
}

function isGuarded(site: Syntax, statement: Syntax): boolean {
  const outer = enclosing(site, (it) => it === statement || isCleanUp(it));
  return outer !== undefined && outer !== statement;
}

/** `.then(done, undo)`. */
function inHandler(node: Syntax, analysis: Analysis): Finding[] {
  const { operations, values } = analysis;
  if (methodOf(node.parent!) !== "then" || node.parent!.children[2] !== node) return [];
  const fn = values.functionOf(node);
  const started = operations.startedBy(node).filter((site) => site === node || !fn || !isGuarded(site, fn));
  const throwsOn = !!fn && !markOf(fn) && endsIn(fn.children[1]!, "throw");
  if (started.length === 0 || !(throwsOn || isUndoing(node, analysis))) return [];
  const site = isFunction(node) ? operations.within(node)[0]! : node;
  return [unshielded(site, "undoInHandler", analysis, () => shieldHandler(node, analysis))];
}

/** A `sleep`, a `receive`, an `until` or a run's result in clean-up. One before a retry, or between two polls, is no clean-up. */
function waitIn(cleanUp: Syntax, analysis: Analysis): Finding[] {
  if (!isCleanUp(cleanUp)) return [];
  const { operations, values } = analysis;
  const isWait = (site: Syntax): boolean => /^(sleep|receive|until)$/.test(values.perdureExportOf(site) ?? "");
  const sites = operations.within(cleanUp).filter((site) => !isGuarded(site, cleanUp));
  const isFinal = cleanUp.kind === "catch" || methodOf(cleanUp.parent!) === "catch" ? alwaysThrows(cleanUp) : true;
  const wait = sites.find((site, index) => {
    const started = operations.startedBy(site);
    const isWork = (it: Syntax): boolean => operations.startedBy(it).some((operation) => !isWait(operation));
    // A helper that both waits and works, such as one that retries, may have work left after its wait.
    const rest = sites.slice(index).filter(isWork);
    if (!started.some((it) => isWait(it) || operations.isRunResult(it)) || rest.length === 0) return false;
    return isFinal || rest.some((it) => isUndoing(it, analysis));
  });
  if (!wait) return [];
  const finding = unshielded(wait, "waitInCleanUp", analysis, () => shieldStatements(sites, analysis));
  return [
    { ...finding, verdict: (route) => (isUnder(wait, route, (it) => operations.isShield(it)) ? undefined : "risk") },
  ];
}

/** One that may return has found another way to go on. */
function alwaysThrows(handler: Syntax): boolean {
  return (
    endsIn(handler.children[1]!, "throw") && findOwn(handler, (node) => is(node, "return", "continue")).length === 0
  );
}

function unshielded(
  site: Syntax,
  messageId: Finding["messageId"],
  analysis: Analysis,
  suggest: Finding["suggest"],
): Finding {
  const isSpared = (outer: Syntax): boolean => isCleanUp(outer) || analysis.operations.isShield(outer);
  return {
    node: site,
    messageId,
    data: { name: textOf(site) },
    verdict: (route) => (isUnder(site, route, isSpared) ? undefined : "risk"),
    suggest,
  };
}
