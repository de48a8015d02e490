import type { Syntax } from "../../rules/outline-types.js";
import type { Analysis } from "../analysis/analysis.js";
import type { Suggestion } from "../reports.js";
import type { MessageId } from "../messages.js";
import { sourceOf, textOf } from "../project/source-file.js";
import { importFor } from "./imports.js";

/** Puts text that uses an export of "perdure" in a node's place. `write` is told what the file calls that export. */
export function replace(
  node: Syntax,
  name: string,
  messageId: MessageId,
  analysis: Analysis,
  write: (local: string) => string,
): Suggestion {
  const { local, edits } = importFor(name, node, analysis);
  const source = sourceOf(node);
  // `{ KEY }` has one node for the key and the value.
  const key = source.parent.shorthand ? `${textOf(node)}: ` : "";
  return { messageId, data: { name }, fix: () => [...edits, { range: source.range, text: key + write(local) }] };
}
