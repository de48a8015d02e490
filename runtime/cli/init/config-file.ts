import { findNodeAtLocation, type ParseError, parseTree } from "jsonc-parser";
import { EditedFile, type Outcome } from "./edited-file.js";
import { setJson } from "./json-edits.js";

const STRICT = ["defaults", "workflow", "strict"];

/** Turns `strict` on for every workflow, unless the project has made its choice. */
export function setUpConfig(): Outcome {
  const file = new EditedFile("perdure.config.json");
  const { text = "{}\n" } = file;
  const errors: ParseError[] = [];
  const tree = parseTree(text, errors, { allowTrailingComma: true });
  const parents = [[], STRICT.slice(0, 1), STRICT.slice(0, 2)].map((path) => tree && findNodeAtLocation(tree, path));
  if (!tree || errors.length > 0 || parents.some((node) => node && node.type !== "object")) {
    return {
      file,
      summary: "left as it is, since it can't be read. Correct it, and set defaults.workflow.strict to true",
    };
  }
  if (findNodeAtLocation(tree, STRICT)) return { file, summary: "says already whether workflows are strict" };
  const edited = setJson(text, STRICT, true);
  return { file, text: edited, summary: "made workflows strict, so that a run stalls before a replay goes wrong" };
}
