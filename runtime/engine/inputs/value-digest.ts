// Digests of whole values. They are stored: a change here needs new rules, or unfinished runs would all look changed.
import { createHash } from "node:crypto";
import { EventEmitter } from "node:events";
import { types } from "node:util";
import { isError } from "../../codec/errors/error-classes.js";
import { kindOf } from "../../codec/value-kinds.js";
import { bufferOf, Content } from "./value-snapshots.js";

/** From this length on, native hashing is quicker. */
const LONG_TEXT = 512;
const FRAMES = /\n {4}at .*(?::\d+:\d+\)?|\((?:<anonymous>|native|index \d+)\))$/gm;

/** What a digest does with the things in a value that are not plain data. */
export interface Visitor {
  /** Says whether to read the instance's fields too. */
  instance(object: object): boolean;
  /** Gets each object that is read. False leaves it out. */
  content(content: Content): boolean;
  function(fn: object): void;
  /** Gets each object that may have more to it than its content. `valued` if its meaning was taken instead. */
  hiding?(object: object, valued: boolean): void;
}

/** 53 bits from a series of values. The order of an object's keys, and fields that are undefined, don't count. */
export class ValueDigest {
  private high = 1;
  private low = 2;
  private seen: Map<object, number> | undefined;

  constructor(private readonly visitor: Visitor) {}

  get value(): number {
    return (this.high >>> 11) * 2 ** 32 + (this.low >>> 0);
  }

  add(value: unknown): this {
    if (typeof value !== "object" || value === null) return this.addSimple(value);
    // From a list, not by recursion, so that no depth overflows the stack.
    for (const pending: unknown[] = [value]; pending.length > 0;) {
      const next = pending.pop();
      if (typeof next === "object" && next !== null) this.addObject(next, pending);
      else this.addSimple(next);
    }
    return this;
  }

  private addWord(word: number): void {
    const high = Math.imul(this.high ^ word, 0x2c1b3c6d);
    this.high = high ^ (high >>> 14);
    const low = Math.imul(this.low ^ word, 0x297a2d39) + this.high;
    this.low = low ^ (low >>> 17);
  }

  private addText(text: string): void {
    const short = text.length < LONG_TEXT ? text : hashOf(text);
    this.addWord(text.length);
    for (let index = 0; index < short.length; index++) this.addWord(short.charCodeAt(index));
  }

  private addSimple(value: unknown): this {
    const type = typeof value;
    this.addWord(-(type.charCodeAt(0) * 256 + type.charCodeAt(1)));
    if (type === "number" && ((value as number) | 0) === value) this.addWord(value);
    // A function's text changes with a minifier.
    else if (type === "function") this.visitor.function(value as object);
    else this.addText(type === "string" ? withoutFrames(value as string) : String(value));
    return this;
  }

  private addObject(object: object, pending: unknown[]): void {
    const place = (this.seen ??= new Map()).get(object) as number | undefined;
    this.addWord(place ?? -1);
    if (place !== undefined) return;
    this.seen.set(object, this.seen.size);
    if (isOpaque(object)) {
      if (!types.isProxy(object) && object instanceof EventEmitter) this.visitor.hiding?.(object, false);
      return;
    }
    const kind = kindOf(object);
    // An error's stack has lines and callers, which differ in a replay.
    if (kind === undefined && isError(object)) return this.addText(String((object as Error).message));
    if (typeof kind === "object" && kind.name !== "Date" && !ArrayBuffer.isView(object)) {
      if (!this.visitor.content(new Content(object))) return;
      if (types.isRegExp(object)) this.addWord(object.lastIndex);
      return this.addText(String(kind.write(object)));
    }
    if (kind === undefined) {
      if (!this.visitor.instance(object)) return;
      const meaning = meaningOf(object);
      if (meaning !== undefined) {
        this.visitor.hiding?.(object, true);
        return void this.addSimple(meaning);
      }
    }
    const content = new Content(object);
    if (!this.visitor.content(content)) return;
    if (kind === undefined && content.isFields) this.visitor.hiding?.(object, false);
    if (ArrayBuffer.isView(object)) return this.addText(hashOf(bufferOf(object)));
    const { values } = content;
    const before = pending.length;
    if (!content.isFields) for (const value of values) pending.push(value);
    else
      for (let at = 0; at < values.length; at += 2)
        if (values[at + 1] !== undefined) pending.push(values[at], values[at + 1]);
    this.addWord(pending.length - before);
  }
}

/** `report(error.stack)` has other callers in a replay, as the error was decoded there, and other lines after a deploy. */
function withoutFrames(text: string): string {
  return text.includes("\n    at ") ? text.replace(FRAMES, "") : text;
}

function hashOf(data: string | Buffer): string {
  return createHash("sha256").update(data).digest("base64");
}

/** Behaviour rather than data: a client's proxy, a module, a promise, a socket, a validator's schema. */
export function isOpaque(object: object): boolean {
  if (types.isProxy(object)) return true;
  const prototype: unknown = Object.getPrototypeOf(object);
  if (prototype === Array.prototype) return false;
  if (prototype === Object.prototype || prototype === null) return Symbol.toStringTag in object;
  return (
    // The mark of a Standard Schema, such as zod's. One never changes, but for the caches that fill as it is used.
    "~standard" in object ||
    object instanceof EventEmitter ||
    object instanceof EventTarget ||
    types.isPromise(object) ||
    (ArrayBuffer.isView(object) && types.isSharedArrayBuffer(object.buffer))
  );
}

/**
 * What a value object stands for, such as the milliseconds of a luxon time or the digits of a decimal. Its fields are
 * no guide: they hold the machine's zone and caches that fill as it is used, or there are none.
 */
export function meaningOf(instance: object): string | number | bigint | undefined {
  const methods = instance as Record<string, () => unknown>;
  for (const method of Object.keys(instance).length === 0 ? ["valueOf", "toJSON"] : ["valueOf"]) {
    try {
      const meaning = methods[method]?.();
      if (typeof meaning === "string" || typeof meaning === "number" || typeof meaning === "bigint") return meaning;
    } catch {
      // Temporal's classes refuse valueOf().
    }
  }
  return undefined;
}
