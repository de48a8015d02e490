// The compiler keeps a step's variables as they were at the call, but only in a file that it compiles. In any other,
// a step that is not awaited at once sees what they have become.
//
//   while (left > 0) { parts.push(durable("part", () => pay(left))); left -= 100; }

import { mayNeedCompiling } from "../../../rules/needs-compiling.js";
import { isModuleLevel } from "../../../rules/analysis/scopes.js";
import { type Syntax, enclosing, isFunction, isWithin } from "../../../rules/outline-types.js";
import type { Analysis } from "../../analysis/analysis.js";
import type { Finding } from "../../reports.js";
import { bindingOf, fileOf, sourceOf } from "../../project/source-file.js";
import { findAll, findOwn, is, isArgument, isLoop, methodOf } from "../../analysis/syntax-questions.js";
import { isHandedToStep, isStepBody } from "../../analysis/step-code.js";
import { writesBy } from "../../analysis/writes.js";

export function findLateClosures({ reach, values }: Analysis): Finding[] {
  return [...reach.nodes.keys()].flatMap((call) => {
    if (call.kind !== "call") return [];
    const closures = call.children
      .filter((it) => isHandedToStep(it, values) || isStepBody(it, values))
      .flatMap((it) => values.functionOf(it) ?? []);
    if (closures.length === 0 || mayNeedCompiling(fileOf(call).text)) return [];
    const [name] = closures.flatMap((closure) => findAll(closure, (it) => changesAfter(it, closure, call)));
    return name ? [{ node: call, messageId: "lateClosure", data: { name: name.text }, verdict: () => "risk" }] : [];
  });
}

/** Whether a closure's variable is assigned after the call, with no `await` between them. */
function changesAfter(name: Syntax, closure: Syntax, call: Syntax): boolean {
  const binding = bindingOf(name);
  if (!binding || isModuleLevel(binding.scope) || isWithin(binding.scope, closure)) return false;
  const { scope } = binding;
  const fn = enclosing(call, isFunction);
  if (!fn || !isWithin(call, scope)) return false;
  const assigns = (node: Syntax): boolean =>
    writesBy(node, () => undefined).some(({ target }) => bindingOf(target) === binding);
  // Each round of `for (let …; …; n++)` has a variable of its own.
  const isNextRound = (write: Syntax): boolean => scope.kind === "for" && !isWithin(write, scope.children.at(-1)!);
  const writes = findOwn(fn, assigns).filter((write) => !isNextRound(write));
  if (writes.length === 0) return false;
  const isMapped = isArgument(fn) && /^(map|flatMap|forEach)$/.test(methodOf(fn.parent!) ?? "");
  if (isMapped && !isWithin(scope, fn)) return true;
  if (call.parent!.kind === "await" || enclosing(call, (it) => it === fn || is(it, "return")) !== fn) return false;

  const awaits = findOwn(fn, ({ kind, text }) => kind === "await" || (kind === "for" && text === "await"));
  const loop = enclosing(call, (outer) => outer === scope || outer === fn || isLoop(outer))!;
  const isRepeated = loop !== scope && isLoop(loop) && !awaits.some((it) => isWithin(it, loop));
  return writes.some((write) => {
    if (isRepeated && isWithin(write, loop)) return true;
    return endOf(write) > endOf(call) && !awaits.some((it) => endOf(it) >= endOf(call) && endOf(it) <= endOf(write));
  });
}

function endOf(node: Syntax): number {
  const { range, end } = sourceOf(node);
  return range?.[1] ?? end;
}
