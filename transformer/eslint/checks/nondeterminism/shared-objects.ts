// Objects, made as a module loads, through which one run's operations depend on another's.

import { type Syntax, enclosing, isFunction } from "../../../rules/outline-types.js";
import type { Analysis } from "../../analysis/analysis.js";
import type { Finding } from "../../reports.js";
import { textOf } from "../../project/source-file.js";
import { isBeingBound, isCallee, lastNameOf, methodOf } from "../../analysis/syntax-questions.js";
import { isMadeOnLoad } from "../../analysis/expression-values.js";

const LIMITERS =
  /^(p-limit|p-queue|p-throttle|p-debounce|bottleneck|async-mutex|async-sema|async-lock|fastq|dataloader)$/;
/** The methods with which work is given to one. */
const SUBMITS = /^(add|addAll|map|schedule|runExclusive|acquire|push|load|loadMany)$/;
const MEMOISERS = /^(p-?)?(mem|memo|memoi[sz]ee?|memoize-?one|moize|once|onetime|lazy|cached?)$/i;

export function sharedBetweenRunsAt(node: Syntax, analysis: Analysis): Finding | undefined {
  if ((node.kind !== "name" && node.kind !== "member") || isBeingBound(node)) return undefined;
  const value = analysis.values.of(node);
  const made = value?.node.kind === "await" ? value.node.children[0]! : value?.node;
  if (made?.kind !== "call" && made?.kind !== "new") return undefined;
  const messageId = faultOf(made, node, analysis);
  if (!messageId) return undefined;
  // A field's value, or what a constructor assigns, is made once for each instance.
  const isOfInstance = enclosing(made, ({ kind }) => kind === "class") && node.kind === "member";
  const isShared = isOfInstance ? analysis.reach.isShared(node.children[0]!) : isMadeOnLoad(value!);
  return isShared ? { node, messageId, data: { name: textOf(node) }, verdict: () => "risk" } : undefined;
}

function faultOf(made: Syntax, use: Syntax, analysis: Analysis): "limiter" | "memoised" | undefined {
  const { values, operations } = analysis;
  const [maker, argument] = made.children as [Syntax, Syntax?];
  // `pThrottle(options)(fn)`
  const module = values.referenceOf(maker.kind === "call" ? maker.children[0]! : maker)?.module ?? "";
  if (LIMITERS.test(module)) {
    const isSubmitted = use.parent!.kind === "member" && SUBMITS.test(methodOf(use.parent!.parent!) ?? "");
    return isCallee(use) || isSubmitted ? "limiter" : undefined;
  }
  // Outside a run a step is a plain call, so each process has an outcome of its own.
  if (operations.kindOf(maker) === "step" && !enclosing(made, isFunction)) return "memoised";
  const isMemoiser = MEMOISERS.test(lastNameOf(maker)) || MEMOISERS.test(module);
  return isMemoiser && argument && operations.startedBy(argument).length > 0 ? "memoised" : undefined;
}
