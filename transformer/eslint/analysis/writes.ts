import type { Syntax } from "../../rules/outline-types.js";
import { type Write, writesAt } from "../../rules/analysis/writes.js";
import { fileOf, sourceOf } from "../project/source-file.js";

/** What a node changes, whichever parser read it. `madeBy` gives the expression that made an object, if known. */
export function writesBy(node: Syntax, madeBy: (object: Syntax) => Syntax | undefined): Write[] {
  // A default value belongs to the pattern around it.
  if (!["assign", "operator", "for", "call"].includes(node.kind) || sourceOf(node).type === "AssignmentPattern")
    return [];
  // Babel's outline tells `n++` from `++n`.
  const isPostfix = node.kind === "operator" && node.text!.startsWith("postfix");
  return writesAt(isPostfix ? { ...node, text: "++" } : node, fileOf(node).scopes, madeBy);
}
