import { types } from "node:util";
import { isConstant } from "./frozen-data.js";
import { defineField, type Fields } from "./format.js";
import { kindOf } from "./value-kinds.js";

/**
 * Deep copies of plain data, with cycles and shared parts kept. Anything else is passed by reference, and so is data that
 * is frozen all through, unless `copiesConstants`.
 */
export function copyPlain(args: ArrayLike<unknown>, copiesConstants = false): unknown[] {
  const copied = new Array<unknown>(args.length);
  let copier: Copier | undefined;
  for (let index = 0; index < args.length; index++) {
    const value = args[index];
    copied[index] =
      typeof value === "object" && value !== null ? (copier ??= new Copier(copiesConstants)).copy(value) : value;
  }
  copier?.finish();
  return copied;
}

/** Works from a list, not by recursion, so that no depth overflows the stack. */
class Copier {
  private readonly copies = new Map<object, object>();
  /** Originals whose copies don't hold copies yet. */
  private readonly unfilled: object[] = [];
  private readonly copiesConstants: boolean;

  constructor(copiesConstants: boolean) {
    this.copiesConstants = copiesConstants;
  }

  copy(value: unknown): unknown {
    if (typeof value !== "object" || value === null) return value;
    let copy = this.copies.get(value);
    if (copy === undefined) this.copies.set(value, (copy = this.begin(value)));
    return copy;
  }

  finish(): void {
    for (let source = this.unfilled.pop(); source !== undefined; source = this.unfilled.pop()) {
      const copy = this.copies.get(source)!;
      if (Array.isArray(copy)) this.fillArray(source as unknown[], copy);
      else if (copy instanceof Map) (source as typeof copy).forEach((v, k) => copy.set(this.copy(k), this.copy(v)));
      else if (copy instanceof Set) (source as typeof copy).forEach((item) => copy.add(this.copy(item)));
      else this.fillObject(source as Fields, copy as Fields);
    }
  }

  private begin(value: object): object {
    // A proxy is behaviour, such as an RPC client, whatever it claims to be.
    const kind = types.isProxy(value) ? undefined : kindOf(value);
    if (kind === undefined) return value;
    if (typeof kind === "object") return isSharedMemory(value) ? value : kind.copy(value);
    // Modules, `Math` and `globalThis` have a tag.
    if ((kind === "object" || kind === "bare") && Symbol.toStringTag in value) return value;
    if (!this.copiesConstants && isConstant(value)) return value;
    this.unfilled.push(value);
    if (kind === "object") return { ...value };
    if (kind === "bare") return Object.assign(Object.create(null) as object, value);
    return kind === "array" ? [] : kind === "Map" ? new Map() : new Set();
  }

  private fillObject(source: Fields, copy: Fields): void {
    for (const key of Object.getOwnPropertyNames(source)) {
      if (Object.hasOwn(copy, key)) {
        const value = copy[key];
        if (typeof value === "object") copy[key] = this.copy(value);
      } else {
        const hidden = Object.getOwnPropertyDescriptor(source, key)!;
        Object.defineProperty(copy, key, "value" in hidden ? { ...hidden, value: this.copy(hidden.value) } : hidden);
      }
    }
  }

  private fillArray(source: unknown[], copy: unknown[]): void {
    if (Object.values(source).length === source.length && !source.includes(undefined)) {
      for (const item of source) copy.push(this.copy(item));
      return;
    }
    // It may have holes, or named properties as a RegExp's match does.
    copy.length = source.length;
    for (const [key, item] of Object.entries(source)) defineField(copy, key, this.copy(item));
  }
}

function isSharedMemory(value: object): boolean {
  return ArrayBuffer.isView(value) && types.isSharedArrayBuffer(value.buffer);
}
