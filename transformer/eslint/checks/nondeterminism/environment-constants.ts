// A module's constant that was read from the environment: `export const config = { fee: Number(process.env.FEE) }`.

import { type Syntax, enclosing, isWithin } from "../../../rules/outline-types.js";
import type { Analysis } from "../../analysis/analysis.js";
import { type Finding, lineOf } from "../../reports.js";
import { judgeValue } from "../../analysis/result-flow.js";
import { fileOf, textOf } from "../../project/source-file.js";
import { findOwn, isBeingBound, isCallee, methodOf } from "../../analysis/syntax-questions.js";
import { isMadeOnLoad } from "../../analysis/expression-values.js";
import { apiAt } from "./api-uses.js";

/** Methods of strings and arrays. An object that has others is a client or a logger. */
const DATA_METHODS = /^(includes|has|split|startsWith|endsWith|trim|to[A-Z]\w+|map|filter|some|every|slice)$/;

export function settingAt(node: Syntax, analysis: Analysis): Finding | undefined {
  if ((node.kind !== "name" && node.kind !== "member") || isBeingBound(node)) return undefined;
  const parent = node.parent!;
  if (parent.kind === "member" && parent.children[0] === node) return undefined;
  if (isCallee(node) && !DATA_METHODS.test(methodOf(parent) ?? "")) return undefined;

  let part = node;
  while (part.kind === "member" && !analysis.values.of(part)) part = part.children[0]!;
  const value = analysis.values.of(part);
  if (!value || ["function", "class", "object", "file"].includes(value.node.kind) || !isMadeOnLoad(value))
    return undefined;
  const made = value.node;
  // What a constructor or a library makes of a setting may be a client, unless a field is read from it.
  const isOpaque = (it: Syntax): boolean =>
    it.kind === "new" || (it.kind === "call" && part === node && !!fileOf(it).scopes.resolve(it.children[0]!)?.module);
  const [source] = findOwn(made, (inner) => {
    if (apiAt(inner, analysis)?.api.hazard !== "environment") return false;
    return !enclosing(inner, (outer) => isOpaque(outer) && isWithin(outer, made));
  });
  if (!source) return undefined;
  const name = textOf(isCallee(node) ? node.children[0]! : node);
  return {
    node,
    messageId: "setting",
    data: { name, source: apiAt(source, analysis)!.api.label, line: lineOf(source, analysis) },
    verdict: (route) => judgeValue(node, route, analysis) && "risk",
  };
}
