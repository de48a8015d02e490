// A replay skips a step, so what the step changed in its arguments or its `this` stays unchanged.

import { isModuleLevel } from "../../../rules/analysis/scopes.js";
import { type Syntax, enclosing, isFunction, isWithin } from "../../../rules/outline-types.js";
import type { Analysis } from "../../analysis/analysis.js";
import { type Change, changesBy } from "../../analysis/caller-object-changes.js";
import { type Finding, lineOf } from "../../reports.js";
import { bindingOf, fileOf, markOf, nameOf, textOf } from "../../project/source-file.js";
import { isWorkflowText } from "../../analysis/reached-helpers.js";
import { findAll, isArgument, isCallee, lastNameOf, resultsOf } from "../../analysis/syntax-questions.js";
import { isStepBody } from "../../analysis/step-code.js";
import { type Value, membersOf } from "../../analysis/expression-values.js";
import { isLazyFill } from "../nondeterminism/lazy-initialisation.js";

const SERVICE_DECORATORS = /^(injectable|service|singleton|provide|component|controller|resolver|processor)/i;

export function findStepChanges(analysis: Analysis): Finding[] {
  const own = stepsIn(analysis.file.root, analysis).flatMap((step) =>
    lostChanges(step, analysis).flatMap((change) => atChange(change, step, analysis) ?? []),
  );
  return [...own, ...[...analysis.reach.nodes.keys()].flatMap((node) => atCall(node, analysis) ?? [])];
}

function stepsIn(code: Syntax, { values }: Analysis): Syntax[] {
  return findAll(
    code,
    (node) => isFunction(node) && (markOf(node) === "step" || (isArgument(node) && isStepBody(node, values))),
  );
}

function lostChanges(step: Syntax, analysis: Analysis): Change[] {
  return changesBy(step, analysis).filter((change) => {
    if (isLazyFill(change.write)) return false;
    return change.root.kind === "this" || !(isDefault(change.write) || resultsOf(step).some((it) => holds(it, change)));
  });
}

/** `options.currency ??= "EUR"`, or `a.b = a.b || c`, is for the step's own use. */
function isDefault({ kind, text, children: [target, value] }: Syntax): boolean {
  if (kind !== "assign") return false;
  const isSpelledOut = text === "=" && /^(\?\?|\|\|)$/.test(value!.text ?? "") && value!.kind === "operator";
  return text === "??=" || text === "||=" || (isSpelledOut && textOf(value!.children[0]!) === textOf(target!));
}

/** Whether a step's result hands the changed object back: `order.paid = true; return order;` */
function holds(result: Syntax | undefined, change: Change): boolean {
  if (!result) return false;
  if (["object", "property", "array", "spread"].includes(result.kind))
    return result.children.some((it) => holds(it, change));
  if (result.kind !== "name" && result.kind !== "member") return false;
  const { root, node, target } = change;
  const object = node.kind === "call" ? target : target.children[0]!;
  return result.text === root.text || `${textOf(object)}.`.startsWith(`${textOf(result)}.`);
}

function atChange({ node, target, root }: Change, step: Syntax, analysis: Analysis): Finding | undefined {
  const data = { name: textOf(target) };
  if (root.kind === "this") {
    const isLost = lifetimeOf(analysis.values.of(root), analysis) === "run";
    return isLost ? { node, messageId: "stepThis", data, verdict: "risk" } : undefined;
  }
  // The compiler refuses a change to a workflow's variable.
  if (!isWithin(root, step) && isWorkflowText(step)) return undefined;
  return { node, messageId: isWithin(root, step) ? "stepArgument" : "stepThis", data, verdict: "risk" };
}

/** Where a class's own file does not show how long its instances live, a workflow's use of one may. */
function atCall(callee: Syntax, analysis: Analysis): Finding | undefined {
  const { values } = analysis;
  const method = callee.kind === "member" && isCallee(callee) && values.functionOf(callee);
  if (!method || !isOfRun(callee.children[0]!, analysis)) return undefined;
  const change = stepsOfMethod(method, analysis)
    .flatMap((step) => lostChanges(step, analysis))
    .find(({ root }) => root.kind === "this" && lifetimeOf(values.of(root), analysis) === undefined);
  if (!change) return undefined;
  const data = { name: nameOf(method), line: lineOf(change.node, analysis) };
  return { node: callee, messageId: "stepReceiver", data, verdict: () => "risk" };
}

/** Whether workflow code made an object, or got it as the workflow's argument or as a step's result. */
function isOfRun(object: Syntax, { values, reach }: Analysis): boolean {
  const binding = bindingOf(object);
  if (reach.isShared(object)) return false;
  if (binding && markOf(binding.scope) === "workflow") return true;
  return ["new", "await"].includes((binding?.value ?? object).kind) || values.of(object)?.call !== undefined;
}

/** The steps in a method, and in those that it calls on `this`. */
function stepsOfMethod(method: Syntax, analysis: Analysis): Syntax[] {
  const methods = new Set([method]);
  for (const fn of methods) {
    for (const member of findAll(fn, ({ kind, children }) => kind === "member" && children[0]!.kind === "this")) {
      methods.add(analysis.values.functionOf(member) ?? fn);
    }
  }
  return [...methods].flatMap((fn) => stepsIn(fn, analysis));
}

/** Whether an object belongs to one run or serves the whole process, if the file that defines it shows that. */
function lifetimeOf(owner: Value | undefined, { values }: Analysis): "run" | "process" | undefined {
  if (!owner) return undefined;
  const { node, instance } = owner;
  if (!instance)
    return isModuleLevel(node) ? "process" : enclosing(node, isFunction) && isWorkflowText(node) ? "run" : undefined;
  const hasWorkflow = membersOf(owner).some((member) => markOf(member.children[1]!) === "workflow");
  const isInjected = node.children.some((child) =>
    SERVICE_DECORATORS.test(lastNameOf(child.kind === "call" ? child.children[0]! : child)),
  );
  if (hasWorkflow || isInjected) return "process";

  const uses = findAll(fileOf(node).root, (name) => name.kind === "name" && values.of(name)?.node === node);
  const isGivenTo = (argument: Syntax, name: string): boolean =>
    isArgument(argument) && values.perdureExportOf(argument.parent!.children[0]!) === name;
  if (uses.some((use) => isGivenTo(use, "registerInstance"))) return "process";
  const classUses = uses.filter((use) => bindingOf(use)?.value === node);
  if (classUses.some((use) => isGivenTo(use, "registerClass"))) return "run";
  const made = classUses.filter(isCallee).map(({ parent }) => parent!);
  if (made.some((it) => isGivenTo(it, "registerInstance"))) return "process";
  if (made.some(isWorkflowText)) return "run";
  return made.length > 0 && made.every(isModuleLevel) ? "process" : undefined;
}
