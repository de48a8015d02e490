import type { Rule } from "eslint";
import { perdureExport } from "../../rules/checks/nondeterministic-apis.js";
import { type Syntax, walk } from "../../rules/outline-types.js";
import type { Analysis } from "../analysis/analysis.js";
import { sourceOf } from "../project/source-file.js";

/** What to call an export of "perdure" at a node, and the edits that import it if the file has yet to. */
export function importFor(name: string, at: Syntax, analysis: Analysis): { local: string; edits: Rule.Fix[] } {
  const { root, scopes } = analysis.file;
  for (const text of scopes.names) {
    const reference = scopes.resolve({ kind: "name", text, source: undefined, children: [], parent: at });
    if (reference && perdureExport(reference) === name) return { local: text, edits: [] };
    if (reference?.module === "perdure" && reference.path.length === 0) return { local: `${text}.${name}`, edits: [] };
  }
  let local = name;
  while (scopes.names.has(local))
    local = local === name ? `durable${name[0]!.toUpperCase()}${name.slice(1)}` : `${local}_`;

  const binding = local === name ? name : `${name}${isCommonJs(analysis) ? ":" : " as"} ${local}`;
  const last = root.children.find(({ kind, text }) => kind === "import" && text === "perdure")?.children.at(-1);
  if (last && sourceOf(last).type === "ImportSpecifier")
    return { local, edits: [insert(sourceOf(last).range[1], `, ${binding}`)] };
  const line = isCommonJs(analysis)
    ? `const { ${binding} } = require("perdure");`
    : `import { ${binding} } from "perdure";`;
  return { local, edits: [insertLine(line, analysis)] };
}

/** Below the file's directives, which must stay first, and above the comment of the first statement. */
function insertLine(line: string, { sourceCode }: Analysis): Rule.Fix {
  const { text, ast } = sourceCode;
  const newline = text.includes("\r\n") ? "\r\n" : "\n";
  const directive = ast.body.findLast((statement) => "directive" in statement && statement.directive !== undefined);
  if (directive) return insert(directive.range![1], newline + line);
  const comment = sourceCode.getCommentsBefore(ast.body[0]!).at(-1);
  const isDoc = comment?.type === "Block" && comment.value.startsWith("*");
  return insert((isDoc ? comment : ast.body[0]!).range![0], line + newline);
}

function isCommonJs({ file: { root, scopes }, sourceCode }: Analysis): boolean {
  if (sourceCode.ast.body.some(({ type }) => /^(TS)?(Import|Export)/.test(type))) return false;
  let found = sourceCode.ast.sourceType !== "module";
  walk(root, (node) => void (found ||= ["require", "module", "exports"].some((name) => scopes.isGlobal(node, name))));
  return found;
}

export function insert(at: number, text: string): Rule.Fix {
  return { range: [at, at], text };
}
