import { limits } from "../../base/limits.js";
import { addMarks, blankError, isError, marksOf } from "./error-classes.js";
import { defineField, type Fields, UNDEFINED } from "../format.js";
import { HttpParts, partsToStore } from "./http-errors.js";
import { kindOf } from "../value-kinds.js";
import { write } from "../value-to-text.js";

/** What an error that was too big is cut down to, in bytes, and how many items and keys stay in each part of it. */
const SHRUNK = 1024 * 1024;
const KEPT = 50;
/** Parts this small always stay: an error's `code` or `status` decides which branch is taken. */
const SMALL = 64;

/** Stores whatever was thrown, and never throws. `what` names it, should nothing of it be readable. */
export function encodeThrown(thrown: unknown, what: string): string {
  if (thrown === undefined) return UNDEFINED;
  const text = attempt(() => write(thrown, limits.payload, true));
  return (
    text ??
    attempt(() => write(shrink(thrown, Math.min(limits.payload, SHRUNK), true), Infinity, true)) ??
    write(Object.assign(new Error(`${what} could not be read.`), { stack: undefined }), Infinity, true)
  );
}

function attempt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

/** A likeness of the value in about `room` bytes. The room at least halves at each level, so cycles end. */
function shrink(value: unknown, room: number, isRoot = false): unknown {
  // In a list, an instance is described as it will be in its error, not kept as if it were the thrown value.
  if (!isRoot && attempt(() => write([value], Math.max(room, SMALL), true)) !== undefined) return value;
  if (typeof value === "string") {
    // Escaping can make a character six bytes.
    return `${value.slice(0, Math.max(room / 6, SMALL))}… [cut from ${value.length} characters]`;
  }
  if (typeof value !== "object" || value === null || room < SMALL) return "[too big to store]";
  if (isRoot) return shrinkObject(value, room, true);
  return attempt(() => shrinkObject(value, room, false)) ?? "[unreadable]";
}

function shrinkObject(value: object, room: number, isRoot: boolean): unknown {
  const kind = kindOf(value);
  if (isError(value) || (isRoot && kind === undefined)) {
    const { lineage, hidden, fields } = partsToStore(value);
    const error = blankError(lineage);
    addMarks(error, marksOf(value));
    shrinkFields(hidden, error, room / 2, false);
    return shrinkFields(fields, error, room / 2, true);
  }
  if (kind === "object" || kind === "bare") return shrinkFields(value as Fields, {}, room, true);
  if (kind !== "array") return "[too big to store]";
  const items = (value as unknown[]).slice(0, Math.min(KEPT, room / SMALL));
  return items.map((item) => shrink(item, room / 2 / items.length));
}

function shrinkFields(source: Fields, target: object, room: number, enumerable: boolean): object {
  const keys = Object.keys(source)
    .filter((key) => key.length <= SMALL)
    .slice(0, KEPT);
  // First, because a request that has been cut may no longer look like one.
  const http = new HttpParts();
  for (const key of keys) {
    defineField(target, key, shrink(http.standIn(key, source[key]), room / 2 / keys.length), enumerable);
  }
  return target;
}
