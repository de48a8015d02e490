import { isUtf8 } from "node:buffer";
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { extname, sep } from "node:path";
import type * as esbuild from "esbuild";

const REPLACEMENT = "\ufffd";

/**
 * A source file's text, given what reading it as UTF-8 made of it. UTF-16 is decoded, as `tsc` does. A code page can't
 * be told from the bytes, so such a file is refused, unless what is lost of it is only in comments.
 */
export function sourceText(asUtf8: string, filename: string): string {
  if (!asUtf8.includes(REPLACEMENT) && !asUtf8.slice(0, 2).includes("\0")) return asUtf8;
  const bytes = bytesOf(filename);
  // Another hook has supplied the text.
  if (bytes === undefined || new TextDecoder().decode(bytes) !== asUtf8.replace(/^\ufeff/, "")) return asUtf8;
  const encoding = wideEncodingOf(bytes);
  if (encoding !== undefined) {
    const text = new TextDecoder(encoding).decode(bytes);
    if (!text.startsWith("\0") && !text.slice(0, 2).endsWith("\0")) return text;
    throw new SyntaxError(`${filename} is neither UTF-8 nor UTF-16: it may be UTF-32. Save it as UTF-8.`);
  }
  // A dependency is not the user's to mend, and Node runs it as it is.
  if (isUtf8(bytes) || filename.split(sep).includes("node_modules")) return asUtf8;
  const line = firstDamagedLine(asUtf8, filename);
  if (line === undefined) return asUtf8;
  throw new SyntaxError(
    `${filename}:${line}: This file is not UTF-8, but in a code page such as Windows-1252, so its text would be misread. Save it as UTF-8.`,
  );
}

/** A file in UTF-8 or UTF-16, with no byte-order mark. */
export function readUnicode(filename: string): string {
  const bytes = readFileSync(filename);
  return new TextDecoder(wideEncodingOf(bytes)).decode(bytes);
}

function bytesOf(filename: string): Buffer | undefined {
  try {
    return readFileSync(filename);
  } catch {
    return undefined;
  }
}

/** With no byte-order mark, UTF-16 shows by the zero half of its first character. */
function wideEncodingOf([first, second]: Buffer): string | undefined {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return "utf-16le";
  return (first === 0xfe && second === 0xff) || first === 0 ? "utf-16be" : undefined;
}

/** Marks each damaged character with its line, and sees which marks are left once the comments are gone. */
function firstDamagedLine(source: string, filename: string): number | undefined {
  const lines = source.split(/\r\n?|\n/).map((line, index) => line.replaceAll(REPLACEMENT, `$damaged${index + 1}$`));
  let code = lines.join("\n");
  try {
    const extension = extname(filename).slice(1);
    ({ code } = (createRequire(import.meta.url)("esbuild") as typeof esbuild).transformSync(code, {
      loader: extension.endsWith("x") ? (extension as "tsx" | "jsx") : extension.endsWith("ts") ? "ts" : "js",
      minifyWhitespace: true,
      legalComments: "none",
    }));
  } catch {
    // The file does not parse, and the damage may be why.
  }
  const line = /\$damaged(\d+)\$/.exec(code.replace(/^#!.*/, ""))?.[1];
  return line === undefined ? undefined : Number(line);
}
