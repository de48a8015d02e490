// Whatever is not a server's URL is the path of a SQLite file, which is created if it is missing. So a mistake that
// passed for a path would silently become a new, empty store, and one in a URL would put its password into the names
// of the host and the database, which messages show.
import { statSync } from "node:fs";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import type { Pool } from "pg";
import { PerdureError } from "../base/errors.js";
import { unquote } from "../base/text-file.js";

const MEMORY = ":memory:";
const SERVER = "looks like a server's address in another form";
const DAMAGED = "has an unreadable character, from a file that is not UTF-8";
const VARIABLE = "has a variable or a placeholder that was not replaced by its value";

/** What a file could be called, but nobody means. */
const MISTAKES: [pattern: RegExp, problem: string][] = [
  [/\$[{(]|\{\{|(^|[/\\])\$[A-Z_][A-Z\d_]*(?![a-z])|%[A-Z_]{3,}\w*%|<[^<>]+>/, VARIABLE],
  [/^\$\w|^(process\.)?env[.(]|^[A-Z\d_]*(_URL|_URI|_DSN)$/, VARIABLE],
  [/(^|[/\\])(undefined|null|\[object \w+\])$|^undefined[/\\]/, "is the text of a value that was missing"],
  [/^(export\s+)?[A-Z][A-Z\d_]*\s*=|^data source\s*=/i, "begins with a setting's name, where only its value belongs"],
  [/^postgres(ql)?(\W?[/\\]{2}|$)|^[a-z]{2,};?\/\/.*@|^(?![a-z]:[/\\]|\.*[/\\][^/\\]).*:.*@/i, SERVER],
  [/^(\/\/)?(localhost|\d+(\.\d+){3})(:\d+)?(\/\w*)?$|^([\w-]+\.){2,}(com|net|org|io|internal)(\/\w*)?$/i, SERVER],
  [/^\{.*\}$|^\{\s*["']?\w+["']?\s*:/s, "is JSON, as a secret store gives it, and not an address"],
  [/[?&](password|user|sslmode|mode|cache)=/i, "has parameters after a path"],
  [/^["'`“‘]|["'`”’][,;]?$/, "has a stray quotation mark"],
  [/\.\w+\s+#|\s#\s/, "has a comment after it"],
  [/\p{Control}/u, "has a control character in it (in JSON and JavaScript, write a backslash twice)"],
  [/\ufffd/, DAMAGED],
  [/^--?[a-z][a-z-]*(=|$)/i, "is a flag, so its own value is missing"],
  [/^(:memory:?|memory:)$/i, `is not quite "${MEMORY}"`],
  [/^~[\w.-]+[/\\]/, "begins with another user's ~, which only a shell can expand"],
];

/**
 * A pool, a `postgres://` or `postgresql://` URL, `:memory:` or an absolute path. No error shows the value.
 * A file that exists under a mistaken name may hold runs, so it is used, and `warn` is told.
 */
export function checkDatabase(value: unknown, what: string, warn?: (message: string) => void): string | Pool {
  if (isPool(value)) return value;
  if (typeof value !== "string") throw invalid(what, "is not a string or a pool");
  const text = value.trim();
  if (text.includes("\0")) throw invalid(what, "has a NUL in it");
  const literal = resolve(text.replace(/^(sqlite|file):(\/\/)?/i, ""));
  let problem = "has quotation marks or a ~";
  try {
    const meant = read(unquote(text), what);
    if (meant === literal || !/^["'`“‘]|^(\w+:(\/\/)?)?~/.test(text) || !isFile(literal)) return meant;
  } catch (error) {
    if (!isFile(literal)) throw error;
    problem = "does not look like a path";
  }
  warn?.(
    `${what} ${problem}, but a file of exactly that name exists, and is used as the SQLite store. ` +
      "Correct the setting, and move that file to keep its runs, or else remove it.",
  );
  return literal;
}

function read(text: string, what: string): string {
  if (/^postgres(ql)?:\/\//i.test(text)) return checkUrl(text, what);
  if (/^file:\/\//i.test(text)) return fromFileUrl(text, what);
  if (/^(sqlite|file):/i.test(text)) {
    if (text.includes("?")) throw invalid(what, "has parameters after a path");
    return toPath(text.replace(/^\w+:(\/\/)?/, ""), what);
  }
  const scheme = /^((?:jdbc:)?[a-z][a-z\d+.-]{0,20}):\/\//i.exec(text)?.[1];
  if (scheme !== undefined) throw invalid(what, `is a ${scheme}:// URL`);
  // One letter is a Windows drive.
  if (/^[\w+.-]{2,}:|:\/\/|^[^/\\]*@|(^|[\s;])(host|server|dbname|user|password)\s*=/i.test(text)) {
    throw invalid(what, mistakeIn(text.replace(/^(host|server|dbname|user|password)\s*=.*/is, "")) ?? SERVER);
  }
  return toPath(text, what);
}

/** A `pg.Client` has `connect` and `query` too, but no count of connections. */
function isPool(value: unknown): value is Pool {
  const pool = value as Partial<Pool> | null | undefined;
  return typeof pool?.connect === "function" && typeof pool.query === "function" && "totalCount" in pool;
}

function checkUrl(text: string, what: string): string {
  if (text.includes("\ufffd")) throw invalid(what, DAMAGED);
  const [, authority = "", path = "", query = "", fragment = ""] =
    /^\w+:\/\/([^/?#]*)([^?#]*)\??([^#]*)(.*)$/s.exec(text) ?? [];
  const parameters = [...new URLSearchParams(query)];
  // `pg` takes a user with no host, for a socket that the query names.
  const parses = URL.canParse(text) || URL.canParse(text.replace("@/", "@localhost/"));
  if (!parses || hasSpilled(authority, path, parameters, fragment)) {
    throw new PerdureError(
      "INVALID_ARGUMENT",
      `${what} is not a valid URL. Check its host and port, and percent-encode any of / ? # @ in its password.`,
    );
  }
  const shown = [authority.replace(/:.*@/s, "@"), path];
  for (const [name, value] of parameters) if (!/password$|^options$/.test(name)) shown.push(value);
  if (/(password|passwd|pwd)\s*=/i.test(shown.join()) || /&\w+=/.test(path)) {
    throw new PerdureError(
      "INVALID_ARGUMENT",
      `${what} has a parameter out of place. Put one ? before the first, and & between them, ` +
        "as in postgres://host/database?user=app&sslmode=require.",
    );
  }
  return text.replace(/^\w+/, (scheme) => scheme.toLowerCase());
}

/** In postgres://app:/secret@host/db the / ends the address early: its host is "app", and the rest is the database. */
function hasSpilled(authority: string, path: string, parameters: [string, string][], fragment: string): boolean {
  if (!`${authority}${path.replace(/[^@]*$/, "")}`.includes(":")) return false;
  // A database may be called shop@eu, and a user app@server.
  const namesDatabase = authority.includes("@") && /^\/[\w-]+@(?!localhost$)[\w-]+$/.test(path);
  const takesAt = /^(user|password|host|options|ssl\w+|\w*application_name)$/;
  return (
    (path.includes("@") && !namesDatabase) ||
    fragment.includes("@") ||
    parameters.some(([name, value]) => name.includes("@") || (!path && value.includes("@") && !takesAt.test(name)))
  );
}

/** The one form that is taken at its word, so that any file can be named. */
function fromFileUrl(text: string, what: string): string {
  if (text.includes("?")) throw invalid(what, "has parameters after a path");
  if (text.includes("${")) throw invalid(what, VARIABLE);
  try {
    return resolve(fileURLToPath(text));
  } catch {
    throw invalid(what, "is not the URL of a local file");
  }
}

/** Absolute, so that a later change of directory does not change the store. */
function toPath(path: string, what: string): string {
  if (path === MEMORY) return path;
  const problem = path === "" ? "is empty" : mistakeIn(path);
  if (problem !== undefined) throw invalid(what, problem);
  return resolve(/^~($|[/\\])/.test(path) ? join(homedir(), path.slice(1)) : path);
}

function mistakeIn(path: string): string | undefined {
  return MISTAKES.find(([pattern]) => pattern.test(path))?.[1];
}

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

function invalid(what: string, problem: string): PerdureError {
  return new PerdureError(
    "INVALID_ARGUMENT",
    `${what} ${problem}. Give a postgres:// URL, a pg.Pool, or the path of a SQLite file.`,
  );
}
