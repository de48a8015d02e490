// Reads just enough of a user's SQL to tell its statements apart and to see what each begins with.
import type { Dialect } from "../sql.js";

export interface SqlStatement {
  /** From its first token to its last: no semicolon, and no comment before or after. */
  text: string;
  /** Without comments, and in lower case. A string or a quoted name is one token, with its quotes. */
  tokens: string[];
}

const WORD = String.raw`[\w\u0080-\uffff][\w$\u0080-\uffff]*`;
const STRING = `'[^']*'?|"[^"]*"?`;

/** Only the start of a block comment, a dollar quote or an E'…' string: `endOf` finds the rest. */
const TOKEN = {
  postgres: new RegExp(
    String.raw`--[^\n\r]*|/\*|[eE]'|\$(?:[a-zA-Z_\u0080-\uffff][\w\u0080-\uffff]*)?\$|${STRING}|${WORD}|\S`,
    "g",
  ),
  sqlite: new RegExp(
    String.raw`--[^\n]*|/\*|${STRING}|\x60[^\x60]*\x60?|\[[^\]]*\]?|\?\d*|[$:@]${WORD}(?:::${WORD})*|${WORD}|\S`,
    "g",
  ),
};

/** The statements that have a body, in which a semicolon ends nothing. The body ends at an END that follows one. */
const HAS_BODY = {
  postgres: (tokens: string[]) => tokens[0] === "create" && tokens.at(-2) === "begin" && tokens.at(-1) === "atomic",
  sqlite: (tokens: string[]) =>
    tokens.length <= 3 && tokens[0] === "create" && /^(temp |temporary )?trigger$/.test(tokens.slice(1).join(" ")),
};

export function splitStatements(text: string, dialect: Dialect["name"]): SqlStatement[] {
  const pattern = TOKEN[dialect];
  const statements: SqlStatement[] = [];
  let tokens: string[] = [];
  let [start, end, parentheses] = [0, 0, 0];
  let inBody = false;
  const finish = (): void => {
    if (tokens.length > 0) statements.push({ text: text.slice(start, end), tokens });
    tokens = [];
  };
  pattern.lastIndex = 0;
  for (let match; (match = pattern.exec(text));) {
    const token = match[0].toLowerCase();
    pattern.lastIndex = endOf(text, match[0], pattern.lastIndex, dialect);
    if (token.startsWith("--") || token === "/*") continue;
    if (token === ";" && !inBody && parentheses <= 0) {
      finish();
      continue;
    }
    if (tokens.length === 0) [start, parentheses] = [match.index, 0];
    end = pattern.lastIndex;
    if (token === "(") parentheses++;
    else if (token === ")") parentheses--;
    else if (token === "end" && (tokens.at(-1) === ";" || tokens.at(-1) === "atomic")) inBody = false;
    tokens.push(token);
    inBody ||= parentheses === 0 && HAS_BODY[dialect](tokens);
  }
  finish();
  return statements;
}

/** Where the token ends that begins with `opening`, which itself ends at `from`. */
function endOf(text: string, opening: string, from: number, dialect: Dialect["name"]): number {
  if (opening === "/*") return endOfComment(text, from, dialect === "postgres");
  if (dialect === "sqlite") return from;
  if (opening === "e'" || opening === "E'") {
    for (let at = from; at < text.length; at++) {
      if (text[at] === "\\" || text.startsWith("''", at)) at++;
      else if (text[at] === "'") return at + 1;
    }
    return text.length;
  }
  if (opening.length < 2 || !opening.startsWith("$")) return from;
  const closing = text.indexOf(opening, from);
  return closing < 0 ? text.length : closing + opening.length;
}

function endOfComment(text: string, from: number, nests: boolean): number {
  const marks = nests ? /\/\*|\*\//g : /\*\//g;
  marks.lastIndex = from;
  for (let depth = 1, mark; (mark = marks.exec(text));) {
    depth += mark[0] === "/*" ? 1 : -1;
    if (depth === 0) return marks.lastIndex;
  }
  return text.length;
}
