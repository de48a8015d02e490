import { types } from "node:util";
import { kindOf } from "../../codec/value-kinds.js";

// Digests are stored. If this changed, a replay of an unfinished run could no longer tell that a call has moved.

/** How much of each argument is read, so that a large one costs little. A character counts 1. */
const BUDGET = 4096;
const VALUE_COST = 16;
/** Of a longer string, this many characters at each end. */
const STRING_ENDS = 128;

/** Of a call that was refused before its arguments were known. It agrees with any other. */
export const UNKNOWN_DIGEST = 0;

let high = 0;
let low = 0;
let left = 0;

/** 53 bits that tell two calls of one function apart by the plain data in their arguments. Null if there are none. */
export function digestOf(args: readonly unknown[]): number | null {
  let count = args.length;
  while (count > 0 && args[count - 1] === undefined) count--;
  if (count === 0) return null;
  high = 1;
  low = 2;
  for (let index = 0; index < count; index++) {
    left = BUDGET;
    addValue(args[index]);
  }
  add(count);
  return (high >>> 11) * 2 ** 32 + (low >>> 0);
}

function add(word: number): void {
  high = Math.imul(high ^ word, 0x9e3779b1);
  high ^= high >>> 15;
  low = Math.imul(low ^ word, 0x85ebca6b) + high;
  low ^= low >>> 13;
}

function addText(text: string): void {
  add(text.length);
  for (let index = 0; index < text.length; index++, left--) {
    if (index === STRING_ENDS) index = Math.max(index, text.length - STRING_ENDS);
    add(text.charCodeAt(index));
  }
}

function addValue(value: unknown): void {
  left -= VALUE_COST;
  const type = typeof value;
  add(-(type.charCodeAt(0) * 256 + type.charCodeAt(1)));
  if (type === "number" && ((value as number) | 0) === value) add(value);
  else if (type === "object" && value !== null) addObject(value as object);
  // A function's text changes with a minifier.
  else if (type !== "function") addText(String(value));
}

/** Instances of classes all count as the same: their fields may be a client's, which differ in every process. */
function addObject(value: object): void {
  const kind = types.isProxy(value) ? undefined : kindOf(value);
  // Modules and `globalThis` have a tag.
  if (kind === "object" || kind === "bare") return Symbol.toStringTag in value ? undefined : addFields(value);
  if (kind === "array" || kind === "Map" || kind === "Set") return addItems(value as unknown[]);
  if (kind?.name === "Date" || kind?.name === "URL") addText(String(kind.write(value)));
  else if (ArrayBuffer.isView(value)) addItems(new Uint8Array(value.buffer, value.byteOffset, value.byteLength));
}

function addFields(value: object): void {
  for (const key of Object.keys(value)) {
    if (left <= 0) break;
    addText(key);
    addValue((value as Record<string, unknown>)[key]);
  }
  add(-1);
}

function addItems(items: Iterable<unknown> & { length?: number; size?: number }): void {
  add(items.length ?? items.size!);
  for (const item of items) {
    if (left <= 0) break;
    addValue(item);
  }
}
