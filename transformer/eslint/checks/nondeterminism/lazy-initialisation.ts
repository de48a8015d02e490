import { lookUp } from "../../../rules/checks/nondeterministic-apis.js";
import { type Syntax, enclosing, isFunction } from "../../../rules/outline-types.js";
import { bindingOf, fileOf, textOf } from "../../project/source-file.js";
import { contains, findOwn, is, methodOf } from "../../analysis/syntax-questions.js";

/**
 * Whether a write only makes something on its first use: `client ??= new Client()`, or
 * `if (!formats.has(key)) formats.set(key, …)`. Whoever fills such a cache, all read the same from it.
 */
export function isLazyFill(write: Syntax): boolean {
  const isKeyed = methodOf(write) === "set";
  if (!isKeyed && write.kind !== "assign") return false;
  const [first, value] = [write.children[0]!, write.children.at(-1)!];
  const isIndexed = first.kind === "member" && !["string", "private"].includes(first.children[1]!.kind);
  const cache = textOf(isKeyed || isIndexed ? first.children[0]! : first);
  const fn = enclosing(write, isFunction);
  /** Whether an expression, or a variable of this function that it names, has such a part. */
  const has = (expression: Syntax, test: (node: Syntax) => boolean): boolean =>
    contains(expression, (node) => {
      const initial = bindingOf(node)?.value;
      return test(node) || (!!initial && enclosing(initial, isFunction) === fn && contains(initial, test));
    });
  const isCache = (node: Syntax): boolean => ["name", "member"].includes(node.kind) && textOf(node) === cache;
  const isCounted = (node: Syntax): boolean => /^[-+]$/.test(node.text ?? "") && has(node, isCache);
  // With no key, the first caller's argument would stay for all.
  const isParameter = (node: Syntax): boolean => !!fn && bindingOf(node)?.scope === fn;
  const isMade = contains(value, ({ kind }) => kind === "new" || kind === "call");
  if (has(value, isCounted) || has(value, isClockOrChance)) return false;
  if (!isKeyed && !isIndexed && (!isMade || has(value, isParameter))) return false;
  if (write.text === "??=" || write.text === "||=") return true;
  const tests = fn && (isKeyed || write.text === "=") ? findOwn(fn, (node) => is(node, "if")) : [];
  return tests.some(({ children: [test] }) => has(test!, isCache));
}

function isClockOrChance(node: Syntax): boolean {
  const callee = (node.kind === "call" || node.kind === "new") && fileOf(node).scopes.resolve(node.children[0]!);
  const use = node.kind === "new" && node.children.length === 1 ? "newWithoutArguments" : node.kind;
  return !!callee && ["clock", "random"].includes(lookUp(callee, use as "call")?.hazard ?? "");
}
