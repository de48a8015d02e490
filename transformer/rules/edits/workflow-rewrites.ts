import type { FileFacts } from "./captures.js";
import { type Rewrite, type Use, dynamicImport, lookUp, perdureExport } from "../checks/nondeterministic-apis.js";
import { canBeMadeLater, isLastWord, resultsToRepeat } from "./continue-after-requests.js";
import { problems } from "../diagnostics.js";
import { keptLabel } from "./kept-calls.js";
import type { Report } from "../analysis/marked-functions.js";
import { mayBeSerialisedByStep } from "./functions-sent-as-text.js";
import { checkStepWrites } from "../checks/step-writes.js";
import { type Syntax, enclosing, isFunction, walk } from "../outline-types.js";

export type ExpressionEdit =
  /** `await x`, or the `x` of `for await (… of x)`. */
  | { type: "await" | "forAwait"; at: string; cleanup: boolean }
  /** A call of a catalogued API, or a mention of one that is not a call. */
  | { type: "call" | "mention"; rewrite: Rewrite; at: string }
  /** A call whose value is journaled. */
  | { type: "kept"; label: string }
  /** `while`, `do` or `for (;;)`. */
  | { type: "loop"; at: string }
  /** A call of `continueAsNew`. */
  | { type: "continue"; awaited: boolean }
  /** What a workflow that handles requests returns. */
  | { type: "result" }
  | { type: "instanceof" };

export interface RewriteContext<N> extends FileFacts {
  at(node: Syntax<N>): string;
  edit(node: Syntax<N>, edit: ExpressionEdit): void;
  report: Report<N>;
}

/** Makes durable, or refuses, everything in a workflow's own text that would differ in a replay. */
export function planRewrites<N>(workflow: Syntax<N>, context: RewriteContext<N>): void {
  const { at, edit, report } = context;
  // First, so that another edit of the same node replaces this one.
  for (const value of resultsToRepeat(workflow, context)) edit(value, { type: "result" });
  walk(workflow, (node) => {
    switch (node.kind) {
      case "function":
        return node === workflow || planFunction(node, workflow, context);
      case "await":
        return edit(node, { type: "await", at: at(node), cleanup: isCleanup(node, workflow) });
      case "for":
        if (node.text === "await") edit(node, { type: "forAwait", at: at(node), cleanup: isCleanup(node, workflow) });
        if (node.text === ";") planLoop(node, context);
        return;
      case "other":
        if (node.text === "while" || node.text === "do") planLoop(node, context);
        return;
      case "dynamicImport":
        return report(node, problems.io(dynamicImport));
      case "call":
      case "new":
        return planCall(node, context);
      case "name":
      case "member":
        return planMention(node, context);
    }
  });
}

/** Says whether the function is part of the workflow's own text. */
function planFunction<N>(fn: Syntax<N>, workflow: Syntax<N>, context: RewriteContext<N>): boolean {
  const isStep = context.isStep(fn);
  if (isStep) checkStepWrites(fn, workflow, context.scopes, context.report);
  return !isStep && context.kindOf(fn) === undefined;
}

function planLoop<N>(loop: Syntax<N>, context: RewriteContext<N>): void {
  if (!mayRunElsewhere(loop, context)) context.edit(loop, { type: "loop", at: context.at(loop) });
}

/** Whether the node is in a function that a step may send elsewhere as text. */
function mayRunElsewhere(node: Syntax, facts: FileFacts): boolean {
  const fn = enclosing(node, isFunction)!;
  return facts.kindOf(fn) !== "workflow" && (mayBeSerialisedByStep(fn, facts) || mayRunElsewhere(fn, facts));
}

function planCall<N>(call: Syntax<N>, context: RewriteContext<N>): void {
  const { scopes, at, edit, report } = context;
  const reference = scopes.resolve(call.children[0]!);
  const use: Use = call.kind === "call" ? "call" : call.children.length > 1 ? "new" : "newWithoutArguments";
  const api = reference && lookUp(reference, use);
  if (api?.handling === "refused") report(call, problems.io(api));
  else if (api?.rewrite) edit(call, { type: "call", rewrite: api.rewrite, at: at(call) });
  if (reference && perdureExport(reference) === "continueAsNew" && canBeMadeLater(call, context))
    edit(call, { type: "continue", awaited: isLastWord(call) });
  const label = api?.kept && keptLabel(call, scopes);
  if (label && !mayRunElsewhere(call, context)) edit(call, { type: "kept", label });
}

/** `items.map(Math.random)`, `const clock = Date.now`. */
function planMention<N>(node: Syntax<N>, { scopes, at, edit }: RewriteContext<N>): boolean {
  const reference = scopes.resolve(node);
  const rewrite = reference && lookUp(reference, "read")?.rewrite;
  if (!rewrite) return true;
  if (!isWritten(node)) edit(node, { type: "mention", rewrite, at: at(node) });
  return false;
}

/** Whether the node is being declared, assigned or deleted, alone or as part of a pattern. */
function isWritten(node: Syntax): boolean {
  const parent = node.parent!;
  if (["object", "array", "spread"].includes(parent.kind)) return isWritten(parent);
  if (parent.kind === "property") return parent.children[1] === node && isWritten(parent);
  if (parent.kind === "operator") return parent.text === "delete";
  return (parent.kind === "assign" || parent.kind === "declarator") && parent.children[0] === node;
}

function isCleanup(node: Syntax, workflow: Syntax): boolean {
  return node !== workflow && (node.kind === "catch" || node.kind === "finally" || isCleanup(node.parent!, workflow));
}
