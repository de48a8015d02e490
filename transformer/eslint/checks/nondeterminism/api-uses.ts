// Finds the catalogue's APIs in workflow code.

import { type Api, type Use, dynamicImport, lookUp } from "../../../rules/checks/nondeterministic-apis.js";
import { keptLabel } from "../../../rules/edits/kept-calls.js";
import type { Syntax } from "../../../rules/outline-types.js";
import type { Analysis } from "../../analysis/analysis.js";
import type { Finding } from "../../reports.js";
import { judgeEffect, judgeValue } from "../../analysis/result-flow.js";
import { bindingOf, fileOf } from "../../project/source-file.js";
import { isWorkflowText } from "../../analysis/reached-helpers.js";
import { isBeingBound, isCallee, rootOf } from "../../analysis/syntax-questions.js";
import { suggestionsFor } from "../../suggestions/api.js";

/** What these return is as nondeterministic as they are. */
const FACTORIES = /^(nanoid\.custom(Alphabet|Random)|axios\.create|got\.extend)$/;

interface Found {
  api: Api;
  /** The file itself shows what it is. */
  isPlain: boolean;
}

/** The use of an API at a node, unless it is made durable or is harmless. */
export function apiUseAt(node: Syntax, analysis: Analysis): Finding | undefined {
  const found = apiAt(node, analysis);
  if (!found || isDurable(node, found.api)) return undefined;
  const { api, isPlain } = found;
  return {
    node,
    messageId: "api",
    data: { name: api.label, reason: api.reason, remedy: api.remedy },
    verdict(route) {
      if (route.direct && isPlain) return "wrong";
      if (api.hazard === "import") return "risk";
      return (api.hazard === "io" || api.hazard === "timer" ? judgeEffect : judgeValue)(node, route, analysis);
    },
    suggest: () => suggestionsFor(node, api, analysis),
  };
}

/** The runtime sees to some APIs in any code that a workflow calls, and the compiler to more in a workflow's own text. */
function isDurable(node: Syntax, api: Api): boolean {
  if (api.handling === "rewritten") return true;
  return node.kind === "call" && isWorkflowText(node) && keptLabel(node, fileOf(node).scopes) !== undefined;
}

export function apiAt(node: Syntax, analysis: Analysis): Found | undefined {
  if (node.kind === "dynamicImport") return { api: dynamicImport, isPlain: true };
  return node.kind === "call" || node.kind === "new" ? called(node, analysis) : mentioned(node, analysis);
}

function called(call: Syntax, analysis: Analysis): Found | undefined {
  const use: Use = call.kind === "call" ? "call" : call.children.length > 1 ? "new" : "newWithoutArguments";
  const callee = call.children[0]!;
  const found = find(callee, use, analysis);
  if (found) return FACTORIES.test(found.api.label) ? undefined : found;
  for (let part = callee; ; part = part.children[0]!) {
    const maker = analysis.values.of(part);
    const factory = maker?.node.kind === "call" ? find(maker.node.children[0]!, "call", analysis)?.api : undefined;
    if (factory && FACTORIES.test(factory.label)) {
      const api = { ...factory, label: `What ${factory.label} returns` };
      return { api, isPlain: !maker!.inferred && part.kind !== "member" };
    }
    if (part.kind !== "member") return undefined;
  }
}

function mentioned(node: Syntax, analysis: Analysis): Found | undefined {
  if (node.kind !== "name" && node.kind !== "member") return undefined;
  const { scopes } = fileOf(node);
  const parent = node.parent!;
  // A chain is judged once, at its longest.
  if (isBeingBound(node) || isCallee(node)) return undefined;
  if (parent.children[0] === node && parent.kind === "member" && scopes.resolve(parent)) return undefined;
  const found = find(node, "read", analysis);
  if (!found || found.api.hazard === "environment" || found.api.label === "performance.timeOrigin") return found;
  // A function that is only named does nothing, unless it is handed to something that calls it here.
  const isCallback = parent.kind === "call" && !scopes.resolve(parent)?.path.length;
  return isCallback && !analysis.operations.kindOf(parent.children[0]!) ? found : undefined;
}

function find(node: Syntax, use: Use, { values }: Analysis): Found | undefined {
  const reference = values.referenceOf(node);
  const api = reference && lookUp(reference, use);
  return api && { api, isPlain: reference.module === fileOf(node).scopes.resolve(node)?.module };
}

/** Whether the node only uses a variable that was filled at one of these places. */
export function comesFrom(node: Syntax, places: Syntax[]): boolean {
  const seen = new Set<Syntax>();
  let value: Syntax | undefined = node.kind === "call" ? node.children[0] : node;
  while (value && rootOf(value).kind === "name" && !seen.has(value)) {
    seen.add(value);
    value = bindingOf(rootOf(value))?.value;
    if (value && places.includes(value)) return true;
  }
  return false;
}
