// Rewrites of a reported use that keep the program's meaning.

import type { Api } from "../../rules/checks/nondeterministic-apis.js";
import { type Syntax, enclosing, keyOf, walk } from "../../rules/outline-types.js";
import type { Analysis } from "../analysis/analysis.js";
import type { Suggestion } from "../reports.js";
import { sourceOf, textOf } from "../project/source-file.js";
import { canAwait } from "../analysis/syntax-questions.js";
import { replace } from "./replace.js";

/** APIs that return at once, with something that can be stored, and leave their arguments alone. */
const STORABLE = [
  /^(performance\.(now|timeOrigin)|process\.(hrtime(\.bigint)?|uptime|pid|ppid|cwd)|os\.\w+)$/,
  /^(crypto\.random(Bytes|Int)|uuid\.v\d|nanoid\.nanoid|ulid\.ulid)$/,
  /^fs\.(readFile|writeFile|appendFile|copyFile|exists|mkdir|rm|unlink|rename)Sync$/,
];
const STORABLE_PROMISE = /^fs\.promises\.(readFile|writeFile|appendFile|copyFile|mkdir|rm|unlink|rename)$/;

export function suggestionsFor(node: Syntax, api: Api, analysis: Analysis): Suggestion[] {
  const suggestion =
    api.replacement === "sleep"
      ? useSleep(node, api, analysis)
      : (useDurable(node, api, analysis) ?? useStep(node, api, analysis));
  return suggestion ? [suggestion] : [];
}

function useDurable(node: Syntax, { replacement }: Api, analysis: Analysis): Suggestion | undefined {
  if (!replacement || (node.kind !== "call" && node.kind !== "new") || node.children.length > 1) return undefined;
  return replace(node, replacement, "replace", analysis, (local) => `${local}()`);
}

/** `setTimeout(ms)` of `timers/promises`, and `new Promise((resolve) => setTimeout(resolve, ms))`. */
function useSleep(call: Syntax, api: Api, analysis: Analysis): Suggestion | undefined {
  if (call.kind !== "call" || call.children.some(({ kind }) => kind === "spread")) return undefined;
  const [, first, second, third] = call.children;
  const sleep = (node: Syntax, delay: Syntax): Suggestion =>
    replace(node, "sleep", "replace", analysis, (local) => `${local}(${textOf(delay)})`);
  if (api.label.includes(".promises.")) return first && !second ? sleep(call, first) : undefined;

  const body =
    call.parent!.kind === "statement" && call.parent!.parent!.children.length === 1 ? call.parent!.parent! : call;
  const executor = body.parent!;
  if (executor.kind !== "function" || executor.parent!.kind !== "new" || first?.kind !== "name" || !second || third) {
    return undefined;
  }
  const promise = executor.parent!;
  const resolves = executor.children[0]!.children[0]?.text === first.text;
  return resolves && analysis.file.scopes.isGlobal(promise.children[0]!, "Promise")
    ? sleep(promise, second)
    : undefined;
}

function useStep(node: Syntax, api: Api, analysis: Analysis): Suggestion | undefined {
  const whole = recordable(node, api);
  if (!whole || !canAwait(whole) || node.children.some(holdsCode)) return undefined;
  const isAwaited = whole.parent!.kind === "await";
  const parenthesised = !isAwaited && !takesAwait(whole);
  // With no semicolon before it, a statement that began with a parenthesis would continue the line above.
  const statement = enclosing(whole, ({ kind }) => kind === "statement");
  if (parenthesised && statement && sourceOf(statement).range[0] === sourceOf(whole).range[0]) return undefined;
  return replace(whole, "step", "wrap", analysis, (local) => {
    const call = `${local}(${JSON.stringify(api.label)}, async () => ${textOf(whole)})`;
    return isAwaited ? call : parenthesised ? `(await ${call})` : `await ${call}`;
  });
}

/** The expression around a use whose value a step could record. */
function recordable(node: Syntax, { label }: Api): Syntax | undefined {
  const parent = node.parent!;
  if (label === "process.env") return isOneVariable(node) ? node : undefined;
  if (STORABLE.some((pattern) => pattern.test(label))) {
    return node.kind === "call" || /\.(timeOrigin|p?pid)$/.test(label) ? node : undefined;
  }
  if (parent.kind !== "await" || node.kind !== "call") return undefined;
  if (STORABLE_PROMISE.test(label)) return node;
  // A Response can't be stored, but its body can: `await (await fetch(url)).json()`.
  const method = parent.parent!;
  const readsBody =
    label === "fetch" && method.kind === "member" && /^(json|text|arrayBuffer)$/.test(keyOf(method) ?? "");
  return readsBody && method.parent!.kind === "call" && method.parent!.parent!.kind === "await"
    ? method.parent
    : undefined;
}

/** `process.env.NAME`. Behind an alias, the value was read somewhere else. */
function isOneVariable(node: Syntax): boolean {
  const object = node.kind === "member" ? node.children[0]! : undefined;
  return object?.kind === "member" && keyOf(object) === "env";
}

/** Moved into a step, a callback, an `await` or an assignment would no longer happen in a replay. */
function holdsCode(node: Syntax): boolean {
  let found = false;
  walk(node, ({ kind, text }) => {
    found ||=
      ["function", "await", "yield", "assign"].includes(kind) || (kind === "operator" && /^(\+\+|--)$/.test(text!));
  });
  return found;
}

/** Whether `await x` can stand in the node's place without parentheses. */
function takesAwait(node: Syntax): boolean {
  const parent = node.parent!;
  const bindsTighter = ["member", "call", "new"].includes(parent.kind) || parent.text === "**";
  return !(bindsTighter && parent.children[0] === node) && sourceOf(node).parent.type !== "TSNonNullExpression";
}
