import { asArray, asFields, asString, asTag, type Fields, TAGGED, UNDEFINED, unescapeKey } from "./format.js";
import { HEADERS_CLASS } from "./errors/response-headers.js";
import { showHttp } from "./http-messages.js";
import { packageOfDecimal } from "./libraries/decimals.js";
import { binaries } from "./value-kinds.js";

const SHOWN_BYTES = 32;
const SHOWN_CHARACTERS = 200;
const REPEATED_CHARACTERS = 100_000;
/** Tags that a reference does not count. */
const UNNUMBERED = ["undefined", "hole", "ref", "number", "bigint", "named"];

/** A stored value as JSON for people to read. It needs none of the user's classes, runs no code of theirs, and never throws. */
export function preview(text: string): unknown {
  if (text === UNDEFINED) return "[undefined]";
  try {
    const shown: unknown = text.startsWith(TAGGED)
      ? new Previewer().value(JSON.parse(text.slice(1)))
      : JSON.parse(text);
    // Damaged text can parse to what is too deep to print, or to Infinity.
    return JSON.parse(JSON.stringify(shown));
  } catch {
    return `[unreadable: ${String(text).slice(0, SHOWN_CHARACTERS)}]`;
  }
}

class Previewer {
  /** Numbered as the decoder numbers them. One that is still being shown is undefined. */
  private readonly objects: unknown[] = [];
  private room = REPEATED_CHARACTERS;

  value(node: unknown): unknown {
    if (typeof node !== "object" || node === null) return node;
    const tag = Array.isArray(node) ? undefined : asTag(node as Fields);
    if (tag && UNNUMBERED.includes(tag[0])) return this.tag(...tag);
    const index = this.objects.push(undefined) - 1;
    const shown = Array.isArray(node)
      ? node.map((item) => this.value(item))
      : tag
        ? this.tag(...tag)
        : this.fields(node);
    return (this.objects[index] = shown);
  }

  /** An object that occurs again is shown again, unless it holds itself or too much has been repeated. */
  private reference(index: number): unknown {
    const shown = this.objects[index];
    if (shown === undefined || this.room < 0) return "[reference]";
    this.room -= JSON.stringify(shown).length;
    return this.room < 0 ? "[reference]" : shown;
  }

  private fields(node: unknown): Fields {
    return Object.fromEntries(
      Object.entries(asFields(node)).map(([key, value]) => [unescapeKey(key), this.value(value)]),
    );
  }

  private tag(name: string, content: unknown): unknown {
    switch (name) {
      case "undefined":
      case "hole":
        return "[undefined]";
      case "ref":
        return this.reference(content as number);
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
      case "Map":
        return { "[Map]": asArray(content).map((entry) => asArray(entry).map((part) => this.value(part))) };
      case "Set":
        return { "[Set]": asArray(content).map((item) => this.value(item)) };
      case "bare":
        return this.fields(content);
      case "getters":
        return this.fields(asArray(content)[0]);
      case "named":
        return { "[value]": this.value(asArray(content)[0]), ...this.fields(asArray(content)[1]) };
      case "Error":
        return this.error(asFields(content));
      case "fields":
        return { [`[${asString(asArray(content)[0])}]`]: this.fields(asArray(content)[1]) };
      case "class": {
        const stored = asString(asArray(content)[0]);
        // A decimal's stored name also says which module to load it from.
        const shown = packageOfDecimal(stored) ? "Decimal" : stored;
        return { [`[${shown}]`]: showHttp(stored, this.value(asArray(content)[1])) };
      }
      default:
        return binaries.some((leaf) => leaf.name === name)
          ? showBytes(name, content)
          : { [`[${name}]`]: this.value(content) };
    }
  }

  private error({ names, base, hidden, fields }: Fields): Fields {
    const name = asArray(names)[0] ?? asString(base).replace(/^\w+\./, "");
    if (name === HEADERS_CLASS) return this.fields(fields);
    return { name, message: "", ...this.fields(hidden), ...this.fields(fields) };
  }
}

function showBytes(name: string, content: unknown): string {
  const base64 = asString(content);
  const length = Buffer.byteLength(base64, "base64");
  const start = Buffer.from(base64.slice(0, SHOWN_BYTES * 2), "base64").toString("hex", 0, SHOWN_BYTES);
  return `[${name}, ${length} B${length > 0 ? ": " : ""}${start}${length > SHOWN_BYTES ? "…" : ""}]`;
}
