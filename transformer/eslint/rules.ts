import type { Rule, SourceCode } from "eslint";
import { type Analysis, analyse } from "./analysis/analysis.js";
import { findUnshielded } from "./checks/cancellation/unshielded-clean-up.js";
import { findComparedCopies } from "./checks/replay/compared-copies.js";
import { findInHandlers } from "./checks/handlers.js";
import { findLateClosures } from "./checks/replay/late-closures.js";
import { findMistakenWork } from "./checks/cancellation/work-taken-for-clean-up.js";
import { findMisuse } from "./checks/misuse.js";
import { findNondeterminism } from "./checks/nondeterminism/nondeterminism.js";
import { findStatefulCalls } from "./checks/replay/stateful-calls.js";
import { findStepChanges } from "./checks/replay/step-changes.js";
import { findSwallowed } from "./checks/cancellation/swallowed-cancellation.js";
import { type Finding, type Report, type Verdict, reportsOf } from "./reports.js";
import { messages } from "./messages.js";

type Check = (analysis: Analysis) => Finding[];

/** The rules share one analysis of a file, and each check runs once. */
const linted = new WeakMap<SourceCode, { analysis?: Analysis; reports: Map<Check, Report[]> }>();

function run(check: Check, context: Rule.RuleContext): Report[] {
  if (!linted.has(context.sourceCode))
    linted.set(context.sourceCode, { analysis: analyse(context), reports: new Map() });
  const { analysis, reports } = linted.get(context.sourceCode)!;
  if (analysis && !reports.has(check)) reports.set(check, reportsOf(check(analysis), analysis));
  return reports.get(check) ?? [];
}

function rule(description: string, verdict: Verdict, checks: Check[]): Rule.RuleModule {
  return {
    meta: { type: "problem", docs: { description, recommended: true }, hasSuggestions: true, schema: [], messages },
    create: (context) => ({
      "Program:exit"() {
        for (const report of checks.flatMap((check) => run(check, context))) {
          if (report.verdict === verdict) context.report(report.descriptor);
        }
      },
    }),
  };
}

export const rules = {
  "no-nondeterminism": rule("Disallow in workflow code what would differ when a run is replayed", "wrong", [
    findNondeterminism,
  ]),
  "no-misuse": rule("Disallow misused directives, and steps that a workflow does not await", "wrong", [
    findMisuse,
    findInHandlers,
  ]),
  "no-replay-risk": rule("Disallow what may differ or be lost when a run is replayed", "risk", [
    findNondeterminism,
    findMisuse,
    findInHandlers,
    findStepChanges,
    findStatefulCalls,
    findComparedCopies,
    findLateClosures,
  ]),
  "no-cancellation-risk": rule("Disallow swallowed cancellations, and clean-up that needs shield()", "risk", [
    findSwallowed,
    findUnshielded,
    findMistakenWork,
  ]),
};
