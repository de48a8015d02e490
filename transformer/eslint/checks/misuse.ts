import type { Rule } from "eslint";
import { directives, mayHaveDirective, nearestKind } from "../../rules/directives.js";
import { planFile } from "../../rules/plan.js";
import { type Syntax, isFunction, keyOf, syntax } from "../../rules/outline-types.js";
import type { Analysis } from "../analysis/analysis.js";
import type { Finding, Suggestion } from "../reports.js";
import type { Node } from "../project/outline.js";
import { sourceOf, textOf } from "../project/source-file.js";
import { canAwait, findAll, findOwn, isReturned, methodOf } from "../analysis/syntax-questions.js";
import { replace } from "../suggestions/replace.js";

export function findMisuse(analysis: Analysis): Finding[] {
  const calls = [...analysis.reach.nodes.keys()].filter(({ kind }) => kind === "call");
  return [
    ...compilerErrors(analysis),
    ...maxRetries(analysis),
    ...calls.flatMap((call) => droppedAt(call, analysis) ?? []),
  ];
}

/** The compiler's own errors, but for I/O, which is reported as nondeterminism. */
function compilerErrors({ file }: Analysis): Finding[] {
  if (!mayHaveDirective(file.text)) return [];
  const { diagnostics } = planFile(file.root, ({ loc: { start } }) => ({ file: file.path, ...start }));
  return diagnostics
    .filter(({ code }) => code !== "io")
    .map(({ code, message, node }) => ({
      node: { ...syntax("other", node), parent: file.root },
      messageId: "directive",
      data: { message },
      verdict: "wrong",
      suggest: () => (code === "misspelled" ? [respell(node.expression, file.text)] : []),
    }));
}

function respell({ range, value, quasis }: Node, text: string): Suggestion {
  const quote = text[range[0]] === "'" ? "'" : '"';
  const directive = quote + directives[nearestKind(value ?? quasis[0].value.raw)!] + quote;
  return { messageId: "respell", data: { directive }, fix: () => ({ range, text: directive }) };
}

/** `charge.maxRetries = 3`, as Vercel Workflow has it. */
function maxRetries(analysis: Analysis): Finding[] {
  const isSetting = ({ kind, text, children: [target] }: Syntax): boolean =>
    kind === "assign" &&
    text === "=" &&
    target!.kind === "member" &&
    keyOf(target!) === "maxRetries" &&
    analysis.operations.kindOf(target!.children[0]!) === "step";
  return findAll(analysis.file.root, isSetting).map((node) => {
    const [name, count] = [textOf(node.children[0]!.children[0]!), textOf(node.children[1]!)];
    const write = (local: string): string => `${local}(${name}, { retries: ${count} })`;
    return {
      node,
      messageId: "maxRetries",
      data: { name, count },
      // A step has no retries unless a default gives it some.
      verdict: count === "0" ? "risk" : "wrong",
      suggest: () =>
        node.parent!.kind === "statement" ? [replace(node, "configure", "replace", analysis, write)] : [],
    };
  });
}

function droppedAt(call: Syntax, analysis: Analysis): Finding | undefined {
  const [callee, callback] = call.children as [Syntax, Syntax?];
  const method = methodOf(call);
  const whole = withHandlers(call);
  const isLoop =
    method === "forEach" || (method === "map" && isDiscarded(call.parent!.kind === "await" ? call.parent! : call));
  const dropped = isDiscarded(whole) ? promisedBy(callee, analysis) : [];
  const inLoop = isLoop && callback && !analysis.operations.kindOf(callee) ? promisedBy(callback, analysis) : [];
  const operations = dropped.length > 0 ? dropped : inLoop;
  if (operations.length === 0) return undefined;

  // A child goes on when its parent ends, so a program that drops one may be right.
  const areChildren = operations.every((operation) => analysis.operations.kindOf(operation) === "workflow");
  const arePlain = operations.every((operation) => !analysis.values.of(operation)?.inferred);
  const [at] = sourceOf(whole).range ?? [];
  const suggestion = { messageId: "await", fix: (): Rule.Fix => ({ range: [at, at], text: "await " }) };
  const isOneChild = areChildren && operations[0] === callee;
  return {
    node: call,
    messageId: operations === inLoop ? "droppedInLoop" : isOneChild ? "droppedChild" : "dropped",
    data: { name: operations === inLoop ? method : textOf(callee) },
    verdict: (route) => (areChildren && !(route.direct && arePlain) ? "risk" : "wrong"),
    suggest: () => (operations === dropped && canAwait(call) ? [suggestion] : []),
  };
}

/** The operations whose promise a call of this gives: itself, or those that a helper awaits or returns. */
function promisedBy(callee: Syntax, analysis: Analysis, seen = new Set<Syntax>()): Syntax[] {
  if (analysis.operations.kindOf(callee)) return [callee];
  const fn = analysis.values.functionOf(callee);
  if (!fn || fn.generator || seen.has(fn) || isFunction(fn.children[1]!)) return [];
  seen.add(fn);
  return findOwn(
    fn.children[1]!,
    (node) => node.kind === "call" && (fn.async || isReturned(withHandlers(node))),
  ).flatMap((call) => promisedBy(call.children[0]!, analysis, seen));
}

/** `charge().then(…).catch(…)` still leaves the run free to end first. */
function withHandlers(call: Syntax): Syntax {
  const member = call.parent!;
  const isHandled = member.kind === "member" && /^(then|catch|finally)$/.test(keyOf(member) ?? "");
  return isHandled && member.parent!.kind === "call" ? withHandlers(member.parent!) : call;
}

/** `void` says that it is meant. */
function isDiscarded(node: Syntax): boolean {
  const parent = node.parent!;
  if (parent.kind !== "operator") return parent.kind === "statement";
  if (parent.text === ",") return parent.children.at(-1) !== node || isDiscarded(parent);
  return ["&&", "||", "??", "?"].includes(parent.text!) && parent.children[0] !== node && isDiscarded(parent);
}
