// A replay does not run a step again, so what the step changed in its workflow's variables stays unchanged.

import { problems } from "../diagnostics.js";
import type { Report } from "../analysis/marked-functions.js";
import type { Binding, Scopes } from "../analysis/scopes.js";
import { type Syntax, isWithin, walk } from "../outline-types.js";
import { writesAt } from "../analysis/writes.js";

/** Refuses such a change, unless nothing but that one step uses the variable, as with a count of its attempts. */
export function checkStepWrites<N>(step: Syntax<N>, workflow: Syntax<N>, scopes: Scopes, report: Report<N>): void {
  const madeBy = (node: Syntax): Syntax | undefined =>
    node.kind === "name" ? scopes.bindingOf(node)?.value : undefined;
  const seen = new Set<Binding>();
  walk(step, (node) => {
    for (const { target } of writesAt(node, scopes, madeBy)) {
      let root = target;
      while (root.kind === "member") root = root.children[0]!;
      const binding = root.kind === "name" ? scopes.bindingOf(root) : undefined;
      if (!binding || seen.has(binding) || isWithin(binding.scope, step) || !isWithin(binding.scope, workflow))
        continue;
      seen.add(binding);
      // One mention outside the step is the declaration.
      if (mentionsOutside(step, root.text!, binding, scopes) > 1) report(target, problems.stepWrite(root.text!));
    }
  });
}

function mentionsOutside(step: Syntax, name: string, binding: Binding, scopes: Scopes): number {
  let count = 0;
  walk(binding.scope, (node) => {
    if (node.kind === "name" && node.text === name && scopes.bindingOf(node) === binding) count++;
    return node !== step;
  });
  return count;
}
