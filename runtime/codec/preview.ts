import { asArray, asFields, asString, asTag, type Fields, TAGGED, UNDEFINED, unescapeKey } from "./format.js";
import { HEADERS_CLASS } from "./headers.js";
import { binaries } from "./kinds.js";

const SHOWN_BYTES = 32;
const SHOWN_CHARACTERS = 200;

/** A stored value as JSON for people to read. It needs none of the user's classes, runs no code of theirs, and never throws. */
export function preview(text: string): unknown {
  if (text === UNDEFINED) return "[undefined]";
  try {
    const shown: unknown = text.startsWith(TAGGED) ? show(JSON.parse(text.slice(1))) : JSON.parse(text);
    // Damaged text can parse to what is too deep to print, or to Infinity.
    return JSON.parse(JSON.stringify(shown));
  } catch {
    return `[unreadable: ${String(text).slice(0, SHOWN_CHARACTERS)}]`;
  }
}

function show(node: unknown): unknown {
  if (typeof node !== "object" || node === null) return node;
  if (Array.isArray(node)) return node.map(show);
  const tag = asTag(node as Fields);
  return tag === undefined ? showFields(node) : showTag(...tag);
}

function showFields(node: unknown): Fields {
  return Object.fromEntries(Object.entries(asFields(node)).map(([key, value]) => [unescapeKey(key), show(value)]));
}

function showTag(name: string, content: unknown): unknown {
  switch (name) {
    case "undefined":
    case "hole":
      return "[undefined]";
    case "ref":
      return "[reference]";
    case "number":
      return `[${asString(content)}]`;
    case "bigint":
      return `${asString(content)}n`;
    case "Date":
      return content ?? "[invalid Date]";
    case "URL":
    case "URLSearchParams":
      return content;
    case "RegExp":
      return `/${asArray(content, 2).join("/")}`;
    case "bare":
      return showFields(content);
    case "Error":
      return showError(asFields(content));
    case "fields":
      return { [`[${asString(asArray(content)[0])}]`]: showFields(asArray(content)[1]) };
    case "class":
      return { [`[${asString(asArray(content)[0])}]`]: show(asArray(content)[1]) };
    default:
      return binaries.some((leaf) => leaf.name === name) ? showBytes(name, content) : { [`[${name}]`]: show(content) };
  }
}

function showError({ names, base, hidden, fields }: Fields): Fields {
  const name = asArray(names)[0] ?? asString(base).replace(/^\w+\./, "");
  if (name === HEADERS_CLASS) return showFields(fields);
  return { name, message: "", ...showFields(hidden), ...showFields(fields) };
}

function showBytes(name: string, content: unknown): string {
  const base64 = asString(content);
  const length = Buffer.byteLength(base64, "base64");
  const start = Buffer.from(base64.slice(0, SHOWN_BYTES * 2), "base64").toString("hex", 0, SHOWN_BYTES);
  return `[${name}, ${length} B${length > 0 ? ": " : ""}${start}${length > SHOWN_BYTES ? "…" : ""}]`;
}
