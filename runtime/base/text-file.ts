import { readFileSync } from "node:fs";
import { quote } from "./argument-checks.js";
import { PerdureError } from "./errors.js";

/** A file's text, however an editor or a shell saved it. Errors of the file system pass through. */
export function readTextFile(path: string): string {
  return decodeText(readFileSync(path), `The file ${quote(path)}`);
}

/** UTF-8 or UTF-16, with or without a byte-order mark, as text with no mark and with line feeds for line ends. */
export function decodeText(bytes: Uint8Array, what = "The text"): string {
  const encoding = encodingOf(bytes);
  let text: string;
  try {
    text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch (cause) {
    // Which code page it is can't be told, and a guess would silently change a path or a password.
    if (cause instanceof TypeError) throw unreadable(what, new TextDecoder(encoding).decode(bytes), "\ufffd");
    throw cause;
  }
  if (text.includes("\0")) throw unreadable(what, text, "\0");
  return text.replace(/^\ufeff+/, "").replace(/\r+\n|\r/g, "\n");
}

/** With no mark, UTF-16 shows by the zero half of its first character, which is ASCII in any file read here. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== undefined)) return "utf-16be";
  return "utf-8";
}

function unreadable(what: string, text: string, culprit: string): PerdureError {
  const line = text.slice(0, text.indexOf(culprit)).split("\n").length;
  return new PerdureError(
    "INVALID_ARGUMENT",
    `${what} is neither UTF-8 nor UTF-16, at line ${line}. Save it as UTF-8.`,
  );
}

/** Without the quotation marks that a shell would have removed, but Docker's `--env-file` and Windows's `set` leave. */
export function unquote(text: string): string {
  return /^(".*"|'.*'|`.*`|“.*”|‘.*’)$/s.test(text) ? text.slice(1, -1).trim() : text;
}
