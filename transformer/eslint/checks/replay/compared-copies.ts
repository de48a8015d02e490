// A step's result or error is a copy from the journal, so it is never the very object that other code holds.
//
//   const tier = await tierOf(customer); // the step returns Tier.GOLD, an object
//   if (tier === Tier.GOLD) …            // never

import { isModuleLevel } from "../../../rules/analysis/scopes.js";
import { type Syntax, isFunction, isWithin, keyOf } from "../../../rules/outline-types.js";
import { isMutatedByCall } from "../../../rules/analysis/writes.js";
import type { Analysis } from "../../analysis/analysis.js";
import type { Finding } from "../../reports.js";
import { bindingOf, fileOf, nameOf, otherMentionsOf, textOf } from "../../project/source-file.js";
import {
  heldBy,
  is,
  isArgument,
  isBeingBound,
  isCallee,
  lastNameOf,
  methodOf,
  resultsOf,
  rootOf,
} from "../../analysis/syntax-questions.js";
import { type Value, membersOf } from "../../analysis/expression-values.js";
import { handlerAt } from "../cancellation/error-handlers.js";

const LOOKUPS = /^(includes|indexOf|lastIndexOf|has|get)$/;
/** Methods that give each item of a list to a callback, as its first argument. */
const VISITORS = /^(filter|find|findIndex|findLast|findLastIndex|some|every|map|flatMap|forEach)$/;
const DEEPEST = 10;

export function findComparedCopies(analysis: Analysis): Finding[] {
  return [...analysis.reach.nodes.keys()].flatMap((node) => {
    const [first, second] = node.children as [Syntax, Syntax];
    if (node.kind === "operator" && /^[!=]==?$/.test(node.text!))
      return compared(node, first, second, analysis) ?? compared(node, second, first, analysis) ?? [];
    if (node.kind === "case") return compared(first, node.parent!.children[0]!, first, analysis) ?? [];
    if (!second || !LOOKUPS.test(methodOf(node) ?? "")) return [];
    const list = first.children[0]!;
    return lookedUp(node, second, list, analysis) ?? compared(node, list, second, analysis) ?? [];
  });
}

function compared(node: Syntax, copy: Syntax, other: Syntax, analysis: Analysis): Finding | undefined {
  const source = originOf(copy, analysis);
  if (!source) return undefined;
  const list = listOf(other);
  const isOther = list
    ? holdsOtherObjects(list, source, [copy, other], analysis)
    : isFixedObject(other, analysis) && !mayBeThrownTo(source, other, analysis);
  return isOther ? findingAt(node, copy, `\`${textOf(other)}\``) : undefined;
}

function lookedUp(node: Syntax, copy: Syntax, list: Syntax, analysis: Analysis): Finding | undefined {
  const source = originOf(copy, analysis);
  if (!source || !holdsOtherObjects(list, source, [copy], analysis)) return undefined;
  return findingAt(node, copy, `any in \`${textOf(list)}\``);
}

function findingAt(node: Syntax, copy: Syntax, other: string): Finding {
  return { node, messageId: "comparedCopy", data: { name: textOf(copy), other }, verdict: () => "risk" };
}

/** The call whose result, or the handler whose error, an expression is or is a part of, if the journal gave that. */
function originOf(expression: Syntax, analysis: Analysis, depth = 0): Syntax | undefined {
  if (depth > DEEPEST) return undefined;
  if (expression.kind === "member") return originOf(expression.children[0]!, analysis, depth);
  if (expression.kind === "await") {
    const call = heldBy(expression.children[0]!);
    return givesCopy(call, analysis, depth) ? call : undefined;
  }
  const binding = bindingOf(expression);
  if (!binding || binding.reassigned || hasPartAssigned(expression)) return undefined;
  const { scope, value, path } = binding;
  const handler = scope.parent && (scope.kind === "catch" || isFunction(scope)) && handlerAt(scope, analysis);
  if (handler) return analysis.operations.within(handler.guarded).length > 0 ? scope : undefined;
  const whole = listOf(expression) ?? (path && value);
  return whole && originOf(whole, analysis, depth + 1);
}

function givesCopy(call: Syntax, analysis: Analysis, depth: number): boolean {
  if (call.kind !== "call" || depth > DEEPEST) return false;
  const { operations, values } = analysis;
  const callee = call.children[0]!;
  const kind = operations.kindOf(callee);
  if (operations.isRemoteCall(callee)) return true;
  if (kind) return kind !== "operation" || /^(receive|getEvent)$/.test(values.perdureExportOf(callee)!);
  const helper = values.functionOf(callee);
  const [result, ...others] = helper ? resultsOf(helper) : [];
  if (!result || others.length > 0) return false;
  return givesCopy(result, analysis, depth + 1) || originOf(result, analysis, depth + 1) !== undefined;
}

/** After `order.tier = Tier.GOLD` or `tiers.push(Tier.GOLD)`, a copy holds what is no copy. */
function hasPartAssigned(name: Syntax): boolean {
  return otherMentionsOf(name).some((mention) => {
    let part = mention;
    for (; !isMutatedByCall(part, fileOf(part).scopes); part = part.parent!) {
      if (part.parent!.kind !== "member" || part.parent!.children[0] !== part)
        return part !== mention && isBeingBound(part);
    }
    return !/^(sort|reverse)$/.test(lastNameOf(part.parent!));
  });
}

/** The list of which an expression is an item: `list[0]`, a loop's variable or a callback's parameter. */
function listOf(item: Syntax): Syntax | undefined {
  if (item.kind === "member") return /^\d+$/.test(keyOf(item) ?? "0") ? item.children[0] : undefined;
  const binding = bindingOf(item);
  if (!binding || binding.reassigned) return undefined;
  const { scope, path } = binding;
  if (scope.kind === "for") return scope.text === "of" && path?.length === 0 ? scope.children[1] : undefined;
  const isVisitor = isFunction(scope) && isArgument(scope) && VISITORS.test(methodOf(scope.parent!) ?? "");
  const isFirst = isVisitor && scope.children[0]!.children[0]?.text === item.text;
  return isFirst ? scope.parent!.children[0]!.children[0] : undefined;
}

/** Whether the text shows that a list, a `Set` or a `Map`'s keys are objects, and that none came from `source`. */
function holdsOtherObjects(list: Syntax, source: Syntax, compared: Syntax[], analysis: Analysis): boolean {
  if (!isSteady(list, analysis) || hasPartAssigned(rootOf(list))) return false;
  const items = itemsOf(list, analysis);
  if (items.length > 0)
    return items.every((item) => isFixedObject(item, analysis) && !mayBeThrownTo(source, item, analysis));
  // `const best = await cheapest(quotes)`, where the use of a field shows that a quote is no string or number.
  const isGiven = (argument: Syntax): boolean =>
    textOf(argument) === textOf(list) && bindingOf(rootOf(argument)) === bindingOf(rootOf(list));
  return source.kind === "call" && source.children.slice(1).some(isGiven) && compared.some(hasFieldRead);
}

function itemsOf(list: Syntax, { values }: Analysis): Syntax[] {
  const made = values.of(list)?.node;
  if (made?.kind === "array") return made.children;
  if (made?.kind !== "new" && made?.kind !== "call") return [];
  const maker = values.referenceOf(made.children[0]!)?.path.join(".");
  const given = values.of(made.children[1]);
  if (maker === "Object.values" && given) return membersOf(given).map(({ children }) => children[1]!);
  const entries = given?.node.kind === "array" ? given.node.children : [];
  if (maker === "Map") return entries.flatMap((entry) => (entry.kind === "array" ? entry.children.slice(0, 1) : []));
  return maker === "Set" ? entries : [];
}

function hasFieldRead(name: Syntax): boolean {
  return otherMentionsOf(name).some((mention) => {
    const member = mention.parent!;
    if (member.kind !== "member" || member.children[0] !== mention || isCallee(member)) return false;
    return !/^(length|\d+)$/.test(keyOf(member) ?? "length");
  });
}

function isSteady(expression: Syntax, { values }: Analysis): boolean {
  const root = rootOf(expression);
  return !bindingOf(values.declarationOf(root) ?? root)?.reassigned;
}

/** Whether an expression always stands for one object that a literal or `new` made. */
function isFixedObject(expression: Syntax, analysis: Analysis): boolean {
  const held = heldBy(expression);
  const value = analysis.values.of(held);
  if (!value || !(value.instance || ["object", "array", "new"].includes(value.node.kind))) return false;
  if (value.instance && hasOwnCodec(value, analysis)) return false;
  if (held.kind !== "name" && held.kind !== "member") return held.kind !== "this" && held.kind !== "await";
  const root = rootOf(held);
  const scope = bindingOf(root)?.scope;
  return !!scope && isModuleLevel(scope) && isSteady(held, analysis) && !hasPartAssigned(root);
}

/** What `registerClass` is given to rebuild an instance with may look it up in a table. */
function hasOwnCodec({ node }: Value, { file }: Analysis): boolean {
  return [file, fileOf(node)].some(({ text }) =>
    [...text.matchAll(/registerClass\(\s*([\w$]+)\s*,/g)].some(([, name]) => name === nameOf(node)),
  );
}

/** An error that workflow code throws itself reaches a handler as it is. */
function mayBeThrownTo(source: Syntax, error: Syntax, { reach, values }: Analysis): boolean {
  if (source.kind === "call") return false;
  const made = values.of(error)!.node;
  return [...reach.nodes.keys()].some((node) => {
    if (node.kind !== "name" && node.kind !== "member") return false;
    const parent = node.parent!;
    const isHandedOn = isArgument(node) && !LOOKUPS.test(methodOf(parent) ?? "");
    const isThrown = is(parent, "throw") || parent.text === "?" || isHandedOn;
    return isThrown && !isWithin(node, source) && values.of(node)?.node === made;
  });
}
