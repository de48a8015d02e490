import { argumentsBeforeCallback, lookUp } from "../checks/nondeterministic-apis.js";
import type { Scopes } from "../analysis/scopes.js";
import { type Syntax, isFunction, withoutIndirection } from "../outline-types.js";

/** The label under which the value of this call is journaled, if it stands in a workflow's own text. */
export function keptLabel(call: Syntax, scopes: Scopes): string | undefined {
  const [callee, ...args] = call.children as [Syntax, ...Syntax[]];
  const reference = call.kind === "call" ? scopes.resolve(callee) : undefined;
  const api = reference && lookUp(reference, "call");
  if (!api?.kept || args.length > argumentsBeforeCallback(reference!)) return undefined;
  const hasCallback = args.some((argument) => isFunction(valueOf(argument, scopes)));
  return hasCallback || isPromisified(callee, scopes) ? undefined : api.label;
}

function valueOf(node: Syntax, scopes: Scopes): Syntax {
  return (node.kind === "name" ? scopes.bindingOf(node)?.value : undefined) ?? node;
}

/** `promisify(randomBytes)` resolves to `randomBytes`, but gives a promise. The callee is known to resolve. */
function isPromisified(callee: Syntax, scopes: Scopes): boolean {
  const node = withoutIndirection(callee);
  if (node.kind === "call") return scopes.resolve(node.children[0]!)?.path.at(-1) === "promisify";
  const value = valueOf(node, scopes);
  return value !== node && isPromisified(value, scopes);
}
