import { limits } from "../base/limits.js";
import { type Fields, UNDEFINED } from "./format.js";
import { getterOf } from "./getters.js";
import { hasNamedProperties } from "./array-properties.js";
import { Overflow } from "./text-buffer.js";
import { explain, Unstorable, tooBig } from "./unstorable-values.js";
import { write, writeExactly } from "./value-to-text.js";

/** The longest that JSON makes a number, and one UTF-16 unit of a string. */
const NUMBER_BYTES = 25;
const UNIT_BYTES = 6;
/** Any character that JSON escapes, or that takes more than a byte. */
const WIDE = /[^ !#-[\]-~]/;
/** Looking for getters costs as much as writing, so this many of an array's items stand for all. */
const SAMPLE = 16;

/** `what` names the value in an error, such as `The result of step "charge"`. */
export function encode(value: unknown, what: string): string {
  if (value === undefined) return UNDEFINED;
  try {
    if (roomAfter(value, limits.payload, limits.nesting) >= 0) return JSON.stringify(value);
  } catch {
    // A getter threw. The writer meets it again, and knows where.
  }
  try {
    return write(value, limits.payload, false);
  } catch (error) {
    throw error instanceof Unstorable ? explain(error, what) : error instanceof Overflow ? tooBig(what) : error;
  }
}

/**
 * As `encode`, but an object that occurs twice stays one, and named properties and getters are kept. It refuses only what
 * `encode` does: `onLoss` hears of the rest. The first release can't read every such text.
 */
export function encodeExactly(value: unknown, what: string, onLoss: (error: Error) => void): string {
  if (typeof value !== "object" || value === null) return encode(value, what);
  try {
    const seen = typeof value === "object" ? new Set<object>() : undefined;
    if (roomAfter(value, limits.payload, limits.nesting, seen, true) >= 0) return JSON.stringify(value);
  } catch {
    // As in `encode`.
  }
  let written: ReturnType<typeof writeExactly>;
  try {
    written = writeExactly(value, limits.payload);
  } catch (error) {
    const text = encode(value, what);
    onLoss(error instanceof Unstorable ? explain(error, what) : tooBig(what));
    return text;
  }
  if (written.lost[0]) onLoss(explain(written.lost[0], what));
  return written.text;
}

/**
 * The bytes that are sure to be left after the value. Negative unless it is plain JSON that is sure to fit. With `seen`,
 * also if JSON would lose that an object occurs twice or an array's named properties, and with `getters` one of those.
 */
function roomAfter(value: unknown, room: number, levels: number, seen?: Set<object>, getters = false): number {
  if (typeof value === "string") return roomAfterText(value, room) - 2;
  if (typeof value === "number") return Number.isFinite(value) && !Object.is(value, -0) ? room - NUMBER_BYTES : -1;
  if (typeof value === "boolean" || value === null) return room - 5;
  if (typeof value !== "object" || levels === 0 || typeof (value as Fields).toJSON === "function") return -1;
  const prototype: unknown = Object.getPrototypeOf(value);
  if (seen && seen.size === seen.add(value).size) return -1;
  room -= 2;
  if (Array.isArray(value)) {
    if (prototype !== Array.prototype) return -1;
    for (let index = 0; index < value.length && room >= 0; index++)
      room = roomAfter(value[index], room - 1, levels - 1, seen, getters && index < SAMPLE);
    return seen && room >= 0 && hasNamedProperties(value) ? -1 : room;
  }
  if (prototype !== Object.prototype) return -1;
  for (const key in value) {
    if (getters && getterOf(value, key)) return -1;
    room = roomAfter((value as Fields)[key], roomAfterText(key, room) - 4, levels - 1, seen, getters);
    if (room < 0) break;
  }
  return room;
}

/** Assumes the worst while there is room to spare, since that needs no look at the text. */
function roomAfterText(text: string, room: number): number {
  const least = room - text.length * UNIT_BYTES;
  return least > limits.payload * 0.75 || WIDE.test(text) ? least : room - text.length;
}
