import { type Isolation, ISOLATIONS } from "../database.js";
import type { SqlStatement } from "./split-statements.js";

export interface Modes {
  isolation?: Isolation;
  readOnly?: boolean;
}

/** A statement that would begin, end or change the transaction itself. */
export type Control =
  ({ kind: "begin" | "set" } & Modes) | { kind: "commit" | "rollback"; chain: boolean } | { kind: "prepare" };

const FIRST_WORDS = new Set(["begin", "start", "commit", "end", "rollback", "abort", "set", "prepare"]);
const SET = /^set (local |session )?transaction (?!snapshot)/;

/** In the words of either database. */
export function controlOf({ tokens }: SqlStatement): Control | undefined {
  if (!FIRST_WORDS.has(tokens[0]!)) return undefined;
  const words = tokens.join(" ");
  if (/^(begin|start transaction)\b/.test(words)) return { kind: "begin", ...modesIn(words) };
  if (SET.test(words)) return { kind: "set", ...modesIn(words) };
  if (/^prepare transaction (?!as\b|\()/.test(words)) return { kind: "prepare" };
  // The database itself deals with these: a rollback to a savepoint, and the end of another, prepared transaction.
  if (tokens.includes("to") || tokens[1] === "prepared") return undefined;
  const chain = words.endsWith(" and chain");
  if (/^(commit|end)\b/.test(words)) return { kind: "commit", chain };
  return /^(rollback|abort)\b/.test(words) ? { kind: "rollback", chain } : undefined;
}

function modesIn(words: string): Modes {
  return {
    isolation: ISOLATIONS.find((level) => words.includes(`isolation level ${level}`)),
    readOnly: words.includes("read only"),
  };
}
