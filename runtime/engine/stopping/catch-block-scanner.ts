// Whether a call was made from a `catch` or a `finally`. The compiler marks those in a workflow's own text, but a
// helper such as `withHold(fn)` may be in a file that it never touches, or in a library. So when a run is being stopped,
// and only then, the source of each frame on the call's stack is looked at.
import { readFileSync } from "node:fs";
import jsTokens from "js-tokens";
import { type CallStack, type Frame, withoutRecursion } from "../detection/call-stack.js";

/** Offsets in a file. */
interface Blocks {
  lineStarts: number[];
  ranges: [from: number, to: number][];
}

const files = new Map<string, Blocks | undefined>();

/**
 * How many frames are inside the outermost such block on the stack. Undefined if there is none. With `retry`, the call
 * repeats one that has just failed: the `catch` from which a helper calls itself does not count.
 */
export function cleanupDepth(stack: CallStack, retry: boolean): number | undefined {
  const depthIn = (frames: Frame[]): number =>
    frames.indexOf((retry ? withoutRecursion(frames) : frames).findLast(isCleanup)!);
  let depth = depthIn(stack.frames);
  if (depth < 0 && !stack.frames.every(({ file }) => blocksOf(file))) depth = depthIn(stack.compiledFrames);
  return depth < 0 ? undefined : depth;
}

function isCleanup({ name, file, line, column }: Frame): boolean {
  // `await using` calls `[Symbol.asyncDispose]`, which Node 20 knows as `[nodejs.asyncDispose]`.
  if (/\.(asyncD|d)ispose\]/.test(name)) return true;
  const blocks = blocksOf(file);
  const offset = (blocks?.lineStarts[line - 1] ?? NaN) + column - 1;
  return blocks?.ranges.some(([from, to]) => offset > from && offset < to) ?? false;
}

function blocksOf(file: string): Blocks | undefined {
  if (!files.has(file)) {
    try {
      const text = readFileSync(file, "utf8").replace(/^\ufeff/, "");
      const lineStarts = [0, ...Array.from(text.matchAll(/\r\n?|\n/g), (match) => match.index + match[0].length)];
      files.set(file, { lineStarts, ranges: cleanupRanges(text, /x$/.test(file)) });
    } catch {
      files.set(file, undefined);
    }
  }
  return files.get(file);
}

/** The blocks of `catch` and `finally`, and the arguments of `.catch(…)` and `.finally(…)`. */
export function cleanupRanges(text: string, jsx = false): Blocks["ranges"] {
  const ranges: Blocks["ranges"] = [];
  const open: { from: number; role: "cleanup" | "binding" | "other" }[] = [];
  let [offset, last, beforeLast] = [0, "", ""];
  for (const { type, value } of jsTokens(text, { jsx: jsx as true })) {
    offset += value.length;
    if (/WhiteSpace|LineTerminator|Comment/.test(type)) continue;
    let token = value;
    const isPunctuator = type.endsWith("Punctuator");
    if (isPunctuator && (value === "(" || value === "{")) {
      const keyword = last === "catch" || last === "finally";
      const statement = keyword && beforeLast === "}";
      const method = keyword && beforeLast.endsWith(".") && value === "(";
      const role =
        statement && value === "(" ? "binding" : statement || method || last === "catch()" ? "cleanup" : "other";
      open.push({ from: offset - 1, role });
    } else if (isPunctuator && (value === ")" || value === "}")) {
      const closed = open.pop();
      if (closed?.role === "cleanup") ranges.push([closed.from, offset]);
      if (closed?.role === "binding") token = "catch()";
    }
    [beforeLast, last] = [last, token];
  }
  return ranges;
}
