import type { Syntax } from "../../../rules/outline-types.js";
import type { Analysis } from "../../analysis/analysis.js";
import type { Finding } from "../../reports.js";
import { apiUseAt, comesFrom } from "./api-uses.js";
import { settingAt } from "./environment-constants.js";
import { sharedBetweenRunsAt } from "./shared-objects.js";
import { stateReadAt, stateWritesAt } from "./module-state.js";

/** What in workflow code would differ when the run is replayed. */
export function findNondeterminism(analysis: Analysis): Finding[] {
  const findings: Finding[] = [];
  const uses: Syntax[] = [];
  /** One report covers a whole chain: `a.b.c` is not reported again as `a.b`. */
  const covered = new Set<Syntax>();
  const add = (finding: Finding | undefined): void => {
    for (let part = finding?.node; part; part = headOf(part)) covered.add(part);
    if (finding) findings.push(finding);
  };

  for (const node of analysis.reach.nodes.keys()) {
    if (covered.has(node)) continue;
    stateWritesAt(node, analysis).forEach(add);
    const use = apiUseAt(node, analysis);
    if (use && !comesFrom(node, uses)) {
      uses.push(node);
      add(use);
    } else if (!use) {
      add(sharedBetweenRunsAt(node, analysis) ?? stateReadAt(node, analysis) ?? settingAt(node, analysis));
    }
  }
  return findings;
}

function headOf(node: Syntax): Syntax | undefined {
  return ["member", "call", "new"].includes(node.kind) ? node.children[0] : undefined;
}
