import { quote } from "../base/argument-checks.js";
import { hasCode, PerdureError } from "../base/errors.js";
import { registrationNamed } from "./class-registry.js";
import { addMarks, blankError } from "./errors/error-classes.js";
import {
  asArray,
  asFields,
  asString,
  asTag,
  defineField,
  type Fields,
  TAGGED,
  UNDEFINED,
  unescapeKey,
} from "./format.js";
import { watchGetter } from "./getters.js";
import { addHeaderMethods } from "./errors/response-headers.js";
import { leaves } from "./value-kinds.js";
import { writeToCompare } from "./value-to-text.js";

const NUMBERS = ["NaN", "Infinity", "-Infinity", "-0"];
const UNMADE = Symbol();

/** No limit applies here: lowering one must not make what is stored unreadable. */
export function decode(text: string): unknown {
  if (text === UNDEFINED) return undefined;
  try {
    return text.startsWith(TAGGED) ? new Reader().read(JSON.parse(text.slice(1))) : JSON.parse(text);
  } catch (cause) {
    if (hasCode(cause, "UNREADABLE_VALUE")) throw cause;
    throw new PerdureError(
      "UNREADABLE_VALUE",
      `A stored value can't be read: ${reason(cause)}. Its text is damaged, or a newer perdure wrote it.`,
      { cause },
    );
  }
}

function reason(cause: unknown): string {
  return quote(cause instanceof Error ? String(cause.message) : "an error");
}

class Reader {
  /** Every object so far, each added before what it holds. A reference is an index into this. */
  private readonly objects: unknown[] = [];
  /** Left until every object is whole, as a getter's fields may lead back to what holds it. */
  private readonly getters: [object: Fields, key: string, reads: string[]][] = [];

  read(node: unknown): unknown {
    const value = this.value(node);
    for (const getter of this.getters) watchGetter(...getter, writeToCompare);
    return value;
  }

  private value(node: unknown): unknown {
    if (typeof node !== "object" || node === null) return node;
    if (Array.isArray(node)) return this.array(node);
    const tag = asTag(node as Fields);
    return tag === undefined ? this.fields(node, this.add({})) : this.tag(...tag);
  }

  private add<T>(object: T): T {
    this.objects.push(object);
    return object;
  }

  private array(nodes: unknown[]): unknown[] {
    const array = this.add<unknown[]>([]);
    for (const node of nodes) {
      if ((node as Fields | null)?.$hole === 0 && asTag(node as Fields)) array.length++;
      else array.push(this.value(node));
    }
    return array;
  }

  private fields(node: unknown, target: object, enumerable = true): object {
    const source = asFields(node);
    for (const stored of Object.keys(source)) {
      const key = unescapeKey(stored);
      const value = this.value(source[stored]);
      if (enumerable && !(key in target)) (target as Fields)[key] = value;
      else defineField(target, key, value, enumerable);
    }
    return target;
  }

  private tag(name: string, content: unknown): unknown {
    const leaf = leaves.get(name);
    if (leaf !== undefined) return this.add(leaf.read(content));
    if (name === "undefined" && content === 0) return undefined;
    if (name === "number" && NUMBERS.includes(asString(content))) return Number(content);
    if (name === "bigint" && /^-?\d+$/.test(asString(content))) return BigInt(content as string);
    if (name === "bare") return this.fields(content, this.add(Object.create(null) as object));
    if (name === "Map") return this.map(asArray(content));
    if (name === "Set") return this.set(asArray(content));
    if (name === "Error") return this.error(asFields(content));
    if (name === "fields") return this.instance(asArray(content, 2));
    if (name === "class") return this.custom(asArray(content));
    if (name === "named") return this.named(asArray(content, 2));
    if (name === "getters") return this.withGetters(asArray(content, 2));
    if (name === "ref") return this.reference(content);
    throw new Error(`the tag $${name} is unknown or has the wrong content`);
  }

  private named([node, properties]: unknown[]): object {
    const object = this.value(node);
    if (typeof object !== "object" || object === null) throw new Error("an object is missing");
    return this.fields(properties, object);
  }

  private withGetters([fields, getters]: unknown[]): object {
    const object = this.fields(fields, this.add({})) as Fields;
    for (const getter of asArray(getters)) {
      const [key, reads] = asArray(getter, 2);
      this.getters.push([object, asString(key), asArray(reads).map(asString)]);
    }
    return object;
  }

  private reference(index: unknown): unknown {
    const object = typeof index === "number" ? this.objects[index] : undefined;
    if (object === undefined || object === UNMADE) throw new Error("a reference leads nowhere");
    return object;
  }

  private map(entries: unknown[]): Map<unknown, unknown> {
    const map = this.add(new Map<unknown, unknown>());
    for (const entry of entries) {
      const [key, value] = asArray(entry, 2);
      map.set(this.value(key), this.value(value));
    }
    return map;
  }

  private set(items: unknown[]): Set<unknown> {
    const set = this.add(new Set<unknown>());
    for (const item of items) set.add(this.value(item));
    return set;
  }

  private error({ names, base, hidden, fields, marks = [] }: Fields): object {
    const lineage = { names: asArray(names).map(asString), base: asString(base) };
    const error = this.add(blankError(lineage));
    this.fields(hidden, error, false);
    this.fields(fields, error);
    addMarks(error, asArray(marks).map(asString));
    addHeaderMethods(error, lineage);
    return error;
  }

  private instance([name, fields]: unknown[]): object {
    const { prototype, custom } = registrationNamed(asString(name));
    if (custom) throw changedCoding(name as string, "without");
    return this.fields(fields, this.add(Object.create(prototype) as object));
  }

  private custom(content: unknown[]): unknown {
    const [name, node, stack] = content.length === 3 ? content : asArray(content, 2);
    const { custom } = registrationNamed(asString(name));
    if (!custom) throw changedCoding(name as string, "with");
    const index = this.objects.push(UNMADE) - 1;
    const data = this.value(node);
    let instance: unknown;
    try {
      instance = custom.decode(data);
    } catch (cause) {
      const problem = `decode() of the class ${quote(name as string)} threw ${reason(cause)}`;
      throw new PerdureError("UNREADABLE_VALUE", `A stored value can't be read: ${problem}.`, { cause });
    }
    if (stack !== undefined && instance instanceof Error) Reflect.set(instance, "stack", asString(stack));
    return (this.objects[index] = instance);
  }
}

function changedCoding(name: string, stored: "with" | "without"): PerdureError {
  return new PerdureError(
    "UNREADABLE_VALUE",
    `A stored instance of the class ${quote(name)} was written ${stored} an encode(), unlike what is registered now. ` +
      "Keep the old registerClass() call, and add the new one after it under another name.",
  );
}
