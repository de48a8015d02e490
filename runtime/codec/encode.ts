import { limits } from "../limits.js";
import { type Fields, UNDEFINED } from "./format.js";
import { Overflow } from "./output.js";
import { explain, Refusal, tooBig } from "./refusal.js";
import { write } from "./writer.js";

/** The longest that JSON makes a number, and one UTF-16 unit of a string. */
const NUMBER_BYTES = 25;
const UNIT_BYTES = 6;
/** Any character that JSON escapes, or that takes more than a byte. */
const WIDE = /[^ !#-[\]-~]/;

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
    throw error instanceof Refusal ? explain(error, what) : error instanceof Overflow ? tooBig(what) : error;
  }
}

/** The bytes that are sure to be left after the value. Negative unless it is plain JSON that is sure to fit. */
function roomAfter(value: unknown, room: number, levels: number): number {
  if (typeof value === "string") return roomAfterText(value, room) - 2;
  if (typeof value === "number") return Number.isFinite(value) && !Object.is(value, -0) ? room - NUMBER_BYTES : -1;
  if (typeof value === "boolean" || value === null) return room - 5;
  if (typeof value !== "object" || levels === 0 || typeof (value as Fields).toJSON === "function") return -1;
  const prototype: unknown = Object.getPrototypeOf(value);
  room -= 2;
  if (Array.isArray(value)) {
    if (prototype !== Array.prototype) return -1;
    for (let index = 0; index < value.length && room >= 0; index++)
      room = roomAfter(value[index], room - 1, levels - 1);
    return room;
  }
  if (prototype !== Object.prototype) return -1;
  for (const key in value) {
    room = roomAfter((value as Fields)[key], roomAfterText(key, room) - 4, levels - 1);
    if (room < 0) break;
  }
  return room;
}

/** Assumes the worst while there is room to spare, since that needs no look at the text. */
function roomAfterText(text: string, room: number): number {
  const least = room - text.length * UNIT_BYTES;
  return least > limits.payload * 0.75 || WIDE.test(text) ? least : room - text.length;
}
