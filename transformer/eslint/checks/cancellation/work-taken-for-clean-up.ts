// The runtime tells clean-up from work by where a call is made. These are the shapes in which that misleads it: work
// inside a `catch`, and clean-up that is one more round of the loop that does the work.

import { type Syntax, enclosing, isFunction, isWithin } from "../../../rules/outline-types.js";
import type { Analysis } from "../../analysis/analysis.js";
import type { Finding } from "../../reports.js";
import { bindingOf, otherMentionsOf, textOf } from "../../project/source-file.js";
import {
  contains,
  findAll,
  findOwn,
  is,
  isCallee,
  isLoop,
  lastNameOf,
  statementsAfter,
} from "../../analysis/syntax-questions.js";
import { Outcome, isCleanUp, isUnder, setBy } from "./error-handlers.js";
import { mayBeCancelled } from "./swallowed-cancellation.js";
import { isUndoName, isUndoing, labelOf } from "./undo-names.js";

/** The first word of a step that tells of a failure, which is at home in a `catch`. */
const REPORTING = /^(notify|alert|page|log|report|record|mark|flag|audit|warn|tell|inform|e?mail)\b|\b(fail|error)/;

export function findMistakenWork(analysis: Analysis): Finding[] {
  const isSpared = (outer: Syntax): boolean => isCleanUp(outer) || analysis.operations.isShield(outer);
  return [...analysis.reach.nodes.keys()].flatMap((clause) => {
    if (clause.kind !== "catch") return [];
    const found = retryIn(clause, analysis) ?? loopIn(clause, analysis) ?? undoAsRound(clause, analysis);
    if (!found || !analysis.reach.nodes.has(found.node)) return [];
    return [{ ...found, verdict: (route) => (isUnder(clause, route, isSpared) ? undefined : "risk") }];
  });
}

type Found = Omit<Finding, "verdict"> | undefined;

/** `catch { return withRetry(work, tries - 1); }` in `withRetry`, whatever the error is. */
function retryIn(clause: Syntax, analysis: Analysis): Found {
  const fn = enclosing(clause, isFunction);
  const retries = findOwn(
    clause,
    (node) => node.kind === "call" && analysis.values.functionOf(node.children[0]) === fn,
  );
  if (!fn || retries.length === 0 || !mayBeCancelled(clause.parent!.children[0]!, analysis)) return undefined;
  const isTested = findOwn(clause, (node) => testsError(node, clause)).length > 0;
  return isTested ? undefined : { node: clause, messageId: "retryInCatch", data: {} };
}

/** `catch { for (const payee of payees) await pay(payee); }`, after which the workflow goes on as if all were well. */
function loopIn(clause: Syntax, analysis: Analysis): Found {
  const { operations } = analysis;
  const isWork = (site: Syntax): boolean =>
    operations.startedBy(site).some((it) => operations.kindOf(it) !== "operation") &&
    !REPORTING.test(labelOf(site, analysis));
  for (const loop of findOwn(clause, isLoop)) {
    if (enclosing(loop, (outer) => isCleanUp(outer) || testsError(outer, clause)) !== clause) continue;
    if (statementsAfter(loop).some((it) => is(it, "throw"))) continue;
    const sites = operations.within(loop.children.at(is(loop, "do") ? 0 : -1)!);
    const work = sites.some((site) => isUndoing(site, analysis)) ? undefined : sites.find(isWork);
    if (work) return { node: work, messageId: "workInCatch", data: { name: textOf(work) } };
  }
  return undefined;
}

/** Whether a node chooses by the clause's error, or by what is computed from it. */
function testsError(node: Syntax, clause: Syntax): boolean {
  const chooses = is(node, "if") || node.kind === "switch" || (node.kind === "operator" && node.text === "?");
  if (!chooses) return false;
  const names = findAll(clause.children[0]!, ({ kind }) => kind === "name");
  return new Outcome(names, [clause.children[1]!]).isIn(node.children[0]!);
}

/**
 * A loop round `try { await act(state); } catch { state = "release"; }`, or one that after a failure skips all its
 * phases but "teardown".
 */
function undoAsRound(clause: Syntax, analysis: Analysis): Found {
  const { operations } = analysis;
  const loop = enclosing(clause, (outer) => isLoop(outer) || isFunction(outer));
  if (!loop || !isLoop(loop) || operations.within(clause).some((site) => isUndoing(site, analysis))) return undefined;
  if (contains(loop, (node) => operations.isShield(node))) return undefined;
  const failure = new Outcome(setBy(clause), []);
  const assignments = findOwn(clause, ({ kind, children }) => kind === "assign" && failure.isIn(children[0]!));
  const comparisons = findOwn(loop, (node) => is(node, "if") && failure.isIn(node.children[0]!))
    .filter(({ children }) => operations.within(children[1]!).every((site) => isWithin(site, clause.parent!)))
    .flatMap(({ children: [test] }) =>
      findAll(test!, ({ text, kind }) => kind === "operator" && /^[!=]==?$/.test(text!)),
    );
  for (const pair of [...assignments, ...comparisons]) {
    const [variable, value] = pair.children as [Syntax, Syntax];
    const state = value.kind === "string" ? value.text! : lastNameOf(value);
    if (!isUndoName(state) || !bindingOf(variable)) continue;
    const mentions = otherMentionsOf(variable);
    const sites = operations.within(clause.parent!.children[0]!);
    // A second call may be the clean-up's own.
    const site = sites.length === 1 && isCallee(sites[0]!) ? sites[0]! : undefined;
    if (site && mentions.some((it) => isWithin(it, site.parent!)))
      return { node: site, messageId: "undoAsRound", data: { name: textOf(site), state } };
  }
  return undefined;
}
