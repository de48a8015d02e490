// Turns what the checks find, in any file, into reports in the file being linted.

import { relative, sep } from "node:path";
import type { Rule } from "eslint";
import { type Syntax, enclosing, isFunction } from "../rules/outline-types.js";
import type { Analysis } from "./analysis/analysis.js";
import type { MessageId } from "./messages.js";
import type { Node } from "./project/outline.js";
import { type SourceFile, fileOf, nameOf, sourceOf } from "./project/source-file.js";
import { isWorkflowText } from "./analysis/reached-helpers.js";
import type { Route } from "./analysis/call-routes.js";
import { isCallee } from "./analysis/syntax-questions.js";

/** Code is `wrong` where the text shows it, and a `risk` where it may yet be right. They go to different rules. */
export type Verdict = "wrong" | "risk";
export type Suggestion = Rule.SuggestionReportDescriptor;

export interface Finding {
  node: Syntax;
  messageId: MessageId;
  data: { name?: string; [key: string]: string | undefined };
  /** A function, for workflow code: it judges each way in which a workflow gets there, and may find it harmless. */
  verdict: Verdict | ((route: Route) => Verdict | undefined);
  /** Called only for a node of the file being linted. */
  suggest?(): Suggestion[];
}

export interface Report {
  verdict: Verdict;
  descriptor: Rule.ReportDescriptor;
}

export function reportsOf(findings: Finding[], analysis: Analysis): Report[] {
  /** At one place, each thing is reported once, by its worst verdict. */
  const places = new Map<Syntax, Map<unknown, [Finding, Verdict, Route?]>>();
  for (const finding of findings) {
    const { node, data, messageId } = finding;
    if (isIgnored(node, analysis)) continue;
    const judge = finding.verdict;
    for (const route of typeof judge === "string" ? [undefined] : analysis.routes.to(analysis.reach.nodes.get(node)!)) {
      const verdict = typeof judge === "string" ? judge : judge(route!);
      if (!verdict || route?.links.some(({ site }) => isIgnored(site, analysis))) continue;
      const place = route?.exit ?? node;
      const subject = route?.exit ? `${fileOf(node).path} ${data.name ?? messageId}` : messageId;
      const here = places.get(place) ?? new Map();
      places.set(place, here);
      const before = here.get(subject)?.[1];
      if (!before || (before === "risk" && verdict === "wrong")) here.set(subject, [finding, verdict, route]);
    }
  }
  return [...places.values()].flatMap((here) =>
    [...here.values()].map(([{ node, messageId, data, suggest }, verdict, route]) => {
      const exit = route?.exit;
      const descriptor = {
        loc: locationOf(exit && isCallee(exit) ? exit.parent! : (exit ?? node)),
        messageId,
        data: { ...data, place: route ? placeOf(node, route, analysis) : "" },
        suggest: exit ? [] : suggest?.(),
      };
      return { verdict, descriptor };
    }),
  );
}

/** Of a `catch` clause only the keyword is marked. */
function locationOf(node: Syntax): Node["loc"] {
  const { loc } = sourceOf(node);
  return node.kind === "catch" ? { ...loc, end: { ...loc.start, column: loc.start.column + "catch".length } } : loc;
}

/** "the workflow \`pay\`", or "\`rate\` (lib/rates.ts:3), which the workflow \`pay\` reaches through \`total\`". */
function placeOf(node: Syntax, { workflow, links, exit }: Route, analysis: Analysis): string {
  const start = nameOf(workflow) === undefined ? "a workflow" : `the workflow \`${nameOf(workflow)}\``;
  if (!exit && isWorkflowText(node)) return start;
  const helper = helperAround(node) ?? "a function";
  if (!exit) return `${helper}, which ${start} reaches`;
  const chain = links.slice(1).flatMap(({ site }) => helperAround(site) ?? []);
  return `${helper} (${lineOf(node, analysis)}), which ${start} reaches${chain.length > 0 ? ` through ${chain.join(" → ")}` : ""}`;
}

function helperAround(node: Syntax): string | undefined {
  const helper = enclosing(node, (outer) => (isFunction(outer) || outer.kind === "class") && !!nameOf(outer));
  return helper && `\`${nameOf(helper)}\``;
}

/** `lib/rates.ts:3` */
export function lineOf(node: Syntax, { cwd }: Analysis): string {
  return `${relative(cwd, fileOf(node).path).split(sep).join("/")}:${sourceOf(node).loc.start.line}`;
}

const linesOfFiles = new WeakMap<SourceFile, string[]>();

/**
 * `// perdure-ignore` covers what starts on the next line. ESLint's own comments can't serve in a helper's file, where
 * it would remove them as unused, but those that are there for the file's own workflows are respected.
 */
function isIgnored(node: Syntax, analysis: Analysis): boolean {
  const file = fileOf(node);
  if (!linesOfFiles.has(file)) {
    const hasAny = /perdure-ignore|eslint-disable.*perdure\//.test(file.text);
    linesOfFiles.set(file, hasAny ? file.text.split(/\r\n|[\n\r\u2028\u2029]/) : []);
  }
  const lines = linesOfFiles.get(file)!;
  if (lines.length === 0) return false;
  const line = (inner: Syntax, offset: number): string => lines[sourceOf(inner).loc.start.line - 1 + offset] ?? "";
  const isMarked = (inner: Syntax): boolean => !!inner.parent && /^\s*\/\/\s*perdure-ignore\b/.test(line(inner, -1));
  if (isMarked(node) || enclosing(node, isMarked)) return true;
  return (
    file !== analysis.file &&
    (/eslint-disable-next-line.*perdure\//.test(line(node, -1)) || /eslint-disable-line.*perdure\//.test(line(node, 0)))
  );
}
