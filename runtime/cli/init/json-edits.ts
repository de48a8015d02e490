import jsonc from "jsonc-parser";

/** JSON with one value set, indented as the rest is. Comments stay. */
export function setJson(text: string, path: string[], value: unknown): string {
  const indent = /^[ \t]+(?=")/m.exec(text)?.[0] ?? "  ";
  const formattingOptions = { insertSpaces: indent[0] === " ", tabSize: indent.length, eol: "\n" };
  return jsonc.applyEdits(text, jsonc.modify(text, path, value, { formattingOptions }));
}
