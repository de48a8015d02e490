// Recovery calls a workflow with nothing but its stored input. These checks refuse what that can't bring back.

import { type Problem, problems } from "../diagnostics.js";
import type { Mark, Report } from "../analysis/marked-functions.js";
import { type Binding, type Scopes, isModuleLevel } from "../analysis/scopes.js";
import { type Syntax, isWithin, keyOf, receiverOf, walk } from "../outline-types.js";

export function checkRecoverable<N>(workflow: Syntax<N>, { anchor }: Mark<N>, scopes: Scopes, report: Report<N>): void {
  const problem = problemWithForm(workflow);
  if (problem) return report(anchor, problem);

  const reported = new Set<string>();
  walk(workflow, (node) => {
    const problem = problemWithUse(node, workflow, scopes);
    if (!problem || reported.has(problem.message)) return;
    reported.add(problem.message);
    report(node, problem);
  });
}

function problemWithForm(workflow: Syntax): Problem | undefined {
  const parent = workflow.parent!;
  const key = parent.children[0]!;
  if (parent.kind === "field" && !parent.static) return problems.fieldWorkflow(keyOf(parent) ?? "name");
  if (parent.kind === "assign" && key.kind === "member" && key.children[0]!.kind === "this") {
    if (!isStatic(receiverOf(parent))) return problems.fieldWorkflow(keyOf(key) ?? "name");
  }
  if (!["method", "field", "property"].includes(parent.kind) || parent.children[1] !== workflow) return undefined;
  if (keyOf(parent) === undefined && !workflow.text) return problems.computedWorkflow();
  if (parent.kind !== "method") return undefined;
  if (key.kind === "private") return problems.privateWorkflow(key.text!);
  return parent.decorated ? problems.decoratedWorkflow() : undefined;
}

function problemWithUse(node: Syntax, workflow: Syntax, scopes: Scopes): Problem | undefined {
  if (node.kind === "this" || node.kind === "super") {
    const receiver = receiverOf(node);
    if (receiver === workflow) return workflow.parent!.kind === "method" ? undefined : problems.unrecoverableThis();
    return isStatic(receiver) || isWithin(receiver!, workflow) ? undefined : problems.unrecoverableThis();
  }
  if (node.kind !== "name") return undefined;
  const binding = scopes.bindingOf(node);
  const scope = binding?.scope ?? (node.text === "arguments" ? receiverOf(node) : undefined);
  if (!scope || isWithin(scope, workflow) || isModuleLevel(scope)) return undefined;
  return binding && namesItself(binding, workflow) ? undefined : problems.closure(node.text!);
}

/** Whether `this` is fixed here when the module loads. */
function isStatic(receiver: Syntax | undefined): boolean {
  return !receiver || receiver.kind === "staticBlock" || (receiver.kind === "field" && receiver.static === true);
}

/** A nested workflow may use its own name, and that of the class or object that it belongs to. */
function namesItself({ value, reassigned }: Binding, workflow: Syntax): boolean {
  const parent = workflow.parent!;
  const owner = parent.kind === "method" || parent.kind === "field" ? parent.parent : workflow;
  return !reassigned && value === owner;
}
