// Which steps undo something, going by their names.

import { type Syntax, isFunction } from "../../../rules/outline-types.js";
import type { Analysis } from "../../analysis/analysis.js";
import { isCallee, lastNameOf } from "../../analysis/syntax-questions.js";

/** The first word of a name such as `refundOrder`, or of a step's name such as "release seat". */
const UNDOING =
  /^(undo|compensat(e|ion)|roll ?back|revert|reverse|refund|release|cancel|void|restore|restock|clean ?up|tear ?down|un(lock|reserve|book|hold|assign)|de(provision|allocate)|delete|remove|destroy)s?\b/;

export function isUndoName(name: string): boolean {
  return UNDOING.test(wordsOf(name));
}

/** Whether the name of a step or helper, or of one that it starts, says that it undoes something. */
export function isUndoing(site: Syntax, analysis: Analysis): boolean {
  const started = analysis.operations.startedBy(site);
  const undoes = (it: Syntax): boolean => UNDOING.test(labelOf(it, analysis));
  return undoes(site) || (isFunction(site) ? started.some(undoes) : started.length > 0 && started.every(undoes));
}

/** What a call is named, in lower-case words. */
export function labelOf(site: Syntax, { operations }: Analysis): string {
  const argument = operations.kindOf(site) && isCallee(site) ? site.parent!.children[1] : undefined;
  // `step("refund", …)` and `start(refund, …)`
  if (!argument || !/^(step|transaction|start)$/.test(lastNameOf(site))) return wordsOf(lastNameOf(site));
  return wordsOf(argument.kind === "string" ? argument.text! : lastNameOf(argument));
}

function wordsOf(name: string): string {
  return name.replace(/(?<=[a-z])(?=[A-Z])|[-_]/g, " ").toLowerCase();
}
