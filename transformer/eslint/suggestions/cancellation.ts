import type { Rule } from "eslint";
import { type Syntax, enclosing, isFunction, isWithin, namesBoundBy } from "../../rules/outline-types.js";
import type { Analysis } from "../analysis/analysis.js";
import type { Suggestion } from "../reports.js";
import { otherMentionsOf, sourceOf, textOf } from "../project/source-file.js";
import { canAwait, contains, findOwn, is, isLoop } from "../analysis/syntax-questions.js";
import { importFor, insert } from "./imports.js";
import { replace } from "./replace.js";

/** Adds `if (error instanceof CancelledError) throw error;` to a `catch` clause, or to a function in `.catch()`. */
export function rethrowCancellation(handler: Syntax, analysis: Analysis): Suggestion[] {
  if (handler.kind !== "catch" && !handler.arrow) return [];
  const [head, body] = handler.children as [Syntax, Syntax];
  const parameter = handler.kind === "catch" ? (head.kind === "empty" ? undefined : head) : head.children[0];
  // Steps in the handler may be clean-up, which must still run, so the line then goes after them.
  const goesLast = analysis.operations.within(body).length > 0;
  const leavesEarly = body.kind !== "block" || findOwn(body, (node) => is(node, "return", "continue")).length > 0;
  if ((parameter && parameter.kind !== "name") || (goesLast && leavesEarly)) return [];

  let error = parameter?.text ?? "error";
  while (!parameter && contains(body, ({ kind, text }) => kind === "name" && text === error)) error += "_";
  const { local, edits } = importFor("CancelledError", handler, analysis);
  const line = `if (${error} instanceof ${local}) throw ${error};`;
  const { sourceCode } = analysis;
  const whole = sourceOf(handler);
  const [start, end] = sourceOf(body).range;
  if (!parameter && handler.kind === "catch") edits.push(insert(start, `(${error}) `));
  else if (!parameter) edits.push(insert(sourceCode.text.indexOf("(", whole.range[0]) + 1, error));

  const [first, last] = [body.children[0], body.children.at(-1)];
  if (body.kind !== "block") {
    const arrow = sourceCode.getTokenBefore(sourceOf(body) as Rule.Node, ({ value }) => value === "=>")!;
    const result = sourceCode.text.slice(arrow.range[1], whole.range[1]).trim();
    // A comment between `return` and its value would end the statement.
    if (result.startsWith("/")) return [];
    edits.push({ range: [arrow.range[1], whole.range[1]], text: ` { ${line} return ${result}; }` });
  } else if (!first) {
    edits.push(insert(start + 1, ` ${line}${end - start === 2 ? " " : ""}`));
  } else if (goesLast) {
    const semicolon = /[;}]$/.test(textOf(last!)) || separatorBefore(last!, analysis) !== " " ? "" : ";";
    edits.push(insert(sourceOf(last!).range[1], semicolon + separatorBefore(last!, analysis) + line));
  } else {
    edits.push(insert(sourceOf(first).range[0], line + separatorBefore(first, analysis)));
  }
  return [{ messageId: "rethrow", fix: () => edits }];
}

/** A new line with the statement's indentation, or a space if it shares its line. */
function separatorBefore(statement: Syntax, { sourceCode }: Analysis): string {
  const { line, column } = sourceOf(statement).loc.start;
  const before = sourceCode.lines[line - 1]!.slice(0, column);
  return before.trim() ? " " : (sourceCode.text.includes("\r\n") ? "\r\n" : "\n") + before;
}

/** Wraps the statements from the first of these operations to the last, if they can move into a function. */
export function shieldStatements(sites: Syntax[], analysis: Analysis): Suggestion[] {
  const holdsAll = (node: Syntax): boolean => sites.every((site) => isWithin(site, node));
  let block = enclosing(sites[0]!, (outer) => outer.kind === "block" && holdsAll(outer));
  // In a callback the workflow does not wait for the shield.
  while (block && !canAwait(block)) block = enclosing(block, ({ kind }) => kind === "block");
  if (!block) return [];
  const hasSite = (statement: Syntax): boolean => sites.some((site) => isWithin(site, statement));
  const statements = block.children.slice(block.children.findIndex(hasSite), block.children.findLastIndex(hasSite) + 1);
  const isInside = (node: Syntax | undefined): boolean => !!node && statements.some((it) => isWithin(node, it));
  const needsItsPlace = (node: Syntax): boolean =>
    is(node, "return") ||
    node.kind === "yield" ||
    (is(node, "break", "continue") && !(node.text!.endsWith(" ") && isInside(enclosing(node, isLoop)))) ||
    ((isFunction(node) || node.kind === "class") && !!node.declared) ||
    (node.kind === "declaration" &&
      (node.text!.endsWith("using") || !namesBoundBy(node).flatMap(otherMentionsOf).every(isInside)));
  const isAwaited = statements.some((statement) => findOwn(statement, ({ kind }) => kind === "await").length > 0);
  if (!isAwaited || statements.some((statement) => findOwn(statement, needsItsPlace).length > 0)) return [];

  const { local, edits } = importFor("shield", statements[0]!, analysis);
  const range: [number, number] = [sourceOf(statements[0]!).range[0], sourceOf(statements.at(-1)!).range[1]];
  const separator = separatorBefore(statements[0]!, analysis);
  const code = separator + analysis.sourceCode.text.slice(...range);
  // Indenting would change a string that spans lines.
  const indented = /`|\\\r?\n/.test(code) ? code : code.replace(/\n(?!\r?\n)/g, "\n  ");
  const text = `await ${local}(async () => {${indented}${separator}});`;
  return [{ messageId: "shield", fix: () => [...edits, { range, text }] }];
}

/** Wraps what is given to `.then`. */
export function shieldHandler(handler: Syntax, analysis: Analysis): Suggestion[] {
  if (isFunction(handler)) {
    const body = handler.children[1]!;
    if (!handler.arrow || body.kind === "object") return [];
    return [replace(body, "shield", "shield", analysis, (local) => `${local}(async () => ${textOf(body)})`)];
  }
  // A method that is given by name gets no `this`.
  if (handler.kind !== "name" || handler.text === "error") return [];
  const parameters = analysis.values.functionOf(handler)?.children[0]!.children;
  const error = parameters?.length === 0 ? "" : "error";
  const write = (local: string): string => `(${error}) => ${local}(() => ${handler.text}(${error}))`;
  return [replace(handler, "shield", "shield", analysis, write)];
}
