import jsTokens from "js-tokens";

/** The lines of a function that has "use workflow", from the directive on; or of a file that begins with it. */
export interface Span {
  first: number;
  last: number;
}

const DIRECTIVE = /^(["'])use workflow\1$/;
/** Spares nearly every file the tokens, above all a bundle with perdure's own messages in it. */
const MENTION = /["']use workflow["'](?<=(?:^|[{;/\n\r])\s*.{14})/;

/** Finds directives without a parser. One in a comment, in another string or as a value is none. */
export function workflowsIn(text: string, jsx = false): Span[] {
  if (!MENTION.test(text)) return [];
  const spans: Span[] = [];
  /** For the file and each open brace, the workflow whose body it is. */
  const open: (Span | undefined)[] = [undefined];
  let [line, inPrologue] = [1, true];
  let candidate: Span | undefined;
  for (const { type, value } of jsTokens(text, { jsx: jsx as true })) {
    if (!/WhiteSpace|LineTerminator|Comment/.test(type)) {
      // `{ "use workflow": 1 }` is an object.
      if (candidate && value !== ":") spans.push((open[open.length - 1] = candidate));
      candidate = inPrologue && DIRECTIVE.test(value) ? { first: line, last: Infinity } : undefined;
      if (value === "{") open.push(undefined);
      const closed = value === "}" && open.length > 1 ? open.pop() : undefined;
      if (closed) closed.last = line;
      inPrologue =
        (type === "Punctuator" && value === "{") || (inPrologue && (type === "StringLiteral" || value === ";"));
    }
    line += value.match(/\r\n?|\n/g)?.length ?? 0;
  }
  return spans;
}
