import { limits } from "../base/limits.js";
import { registrationOf, registry } from "./class-registry.js";
import { hasStateButNoFields } from "./hidden-fields.js";
import { isDecimal } from "./libraries/decimals.js";
import { plainResult, withoutPgInternals } from "./libraries/query-results.js";
import { isSuperjsonClass } from "./libraries/superjson.js";
import { temporalName } from "./libraries/temporal.js";
import type { Registration } from "./registration.js";
import { isError, marksOf } from "./errors/error-classes.js";
import { escapeKey, type Fields, TAGGED } from "./format.js";
import { gettersOf } from "./getters.js";
import { bodyProblem, httpRegistrationNamed } from "./http-messages.js";
import { HttpParts, partsToStore } from "./errors/http-errors.js";
import { binaries, className, type Kind, kindOf, type Leaf } from "./value-kinds.js";
import { namedKeys } from "./array-properties.js";
import { Output, Overflow } from "./text-buffer.js";
import { type Path, Unstorable } from "./unstorable-values.js";

class CycleFound extends Error {}

const BIG_PART = 1024;

interface Mode {
  /** The value was thrown: nothing in it is refused. */
  thrown: boolean;
  /** An object that is met again is written as a reference. Otherwise it is written again. */
  references?: boolean;
  /** The value is known to need no tag, so keys stay as they are. */
  plain?: boolean;
  /** A big part that is met again is only counted, so a value that is huge by repetition is found out at once. */
  skipsRepeats?: boolean;
  /** Named properties and getters are written too. A named property that can't be is left out, and listed here. */
  lost?: Unstorable[];
}

/** Throws Unstorable or Overflow. */
export function write(value: unknown, limit: number, thrown: boolean): string {
  try {
    const writer = new Writer(limit, { thrown, skipsRepeats: true });
    const text = writer.run(value);
    const plain = !writer.tagged;
    return writer.skipped || (plain && writer.escapes > 0) ? new Writer(limit, { thrown, plain }).run(value) : text;
  } catch (error) {
    if (!(error instanceof CycleFound)) throw error;
    // Written as a tree, a few objects that all point at each other would have no end of paths.
    return new Writer(limit, { thrown, references: true }).run(value);
  }
}

/** Also keeps what is shared, named properties and getters, in tags that the first release can't all read. */
export function writeExactly(value: unknown, limit: number): { text: string; lost: Unstorable[] } {
  const lost: Unstorable[] = [];
  const writer = new Writer(limit, { thrown: false, references: true, lost });
  const text = writer.run(value);
  const plain = !writer.tagged && writer.escapes > 0;
  return { text: plain ? new Writer(limit, { thrown: false, plain }).run(value) : text, lost };
}

/** A text that changes when the value does. Nothing in the value is refused. */
export function writeToCompare(value: unknown): string {
  return new Writer(Infinity, { thrown: true, references: true }).run(value);
}

class Writer {
  tagged = false;
  skipped = false;
  escapes = 0;
  private readonly out: Output;
  private readonly mode: Mode;
  private readonly path: Path = [];
  /** The objects being written, or with references all so far, numbered in the order in which the reader meets them. */
  private readonly seen = new Map<object, number>();
  /** Instances that their `decode` has yet to make when the reader is inside them. */
  private readonly unmade = new Set<object>();
  /** Inside an error, what can't be stored is described, because losing the error would be worse. */
  private lenient: boolean;
  private lengths: Map<object, number> | undefined;
  private http: HttpParts | undefined;
  private depth = 0;

  constructor(limit: number, mode: Mode) {
    this.out = new Output(limit);
    this.mode = mode;
    this.lenient = mode.thrown;
  }

  run(value: unknown): string {
    try {
      this.value(value);
    } catch (cause) {
      if (cause instanceof Unstorable || cause instanceof Overflow || cause instanceof CycleFound) throw cause;
      throw new Unstorable("threw", "unreadable", this.path, { cause });
    }
    if (!this.tagged) return this.out.finish();
    const text = this.out.finish();
    this.out.expect(TAGGED.length + this.escapes);
    return TAGGED + text;
  }

  private value(value: unknown): void {
    switch (typeof value) {
      case "string":
        return this.out.addString(value);
      case "boolean":
        return this.out.add(String(value));
      case "number":
        if (Object.is(value, -0)) return this.tag("number", "-0");
        return Number.isFinite(value) ? this.out.add(String(value)) : this.tag("number", String(value));
      case "bigint":
        return this.tag("bigint", String(value));
      case "undefined":
        return this.tag("undefined", 0);
      case "object":
        return value === null ? this.out.add("null") : this.part(value);
      default:
        return this.refuse("type", typeof value);
    }
  }

  private part(value: object): void {
    const length = this.lengths?.get(value);
    if (length !== undefined) {
      this.skipped = true;
      return this.out.count(length);
    }
    const start = this.out.length;
    this.object(value);
    if (this.mode.skipsRepeats && this.out.length - start > BIG_PART) {
      (this.lengths ??= new Map()).set(value, this.out.length - start);
    }
  }

  private object(value: object): void {
    const number = this.seen.get(value);
    if (number !== undefined) {
      if (this.unmade.has(value)) return this.refuse("cycle", nameOf(value));
      if (!this.mode.references) throw new CycleFound();
      return this.tag("ref", number);
    }
    const prototype = Object.getPrototypeOf(value) as object;
    let registration = registry.byPrototype.get(prototype);
    const kind = registration || isError(value) ? undefined : kindOf(value);
    if (!kind && !registration && !isError(value)) registration = this.otherRegistration(value, prototype);
    const named = kind && this.mode.lost && !this.lenient ? this.namedProperties(value, kind) : undefined;
    if (!named) return this.content(value, kind, registration);
    this.wrap("named", () => {
      this.out.add("[");
      this.content(value, kind, registration);
      this.out.add(",");
      this.depth++;
      this.fields(named);
      this.depth--;
      this.out.add("]");
    });
  }

  private otherRegistration(value: object, prototype: object): Registration | undefined {
    try {
      // An error has to be readable in every process, whatever is installed there.
      return registrationOf(value, prototype, !this.lenient);
    } catch (error) {
      if (this.lenient) return undefined;
      throw error;
    }
  }

  /** What an array, a Map, a Date or the like has beside its content. Methods are left out: calling one fails aloud. */
  private namedProperties(object: object, kind: Kind): Fields | undefined {
    if (kind === "object" || kind === "bare" || binaries.includes(kind as Leaf)) return undefined;
    let named: Fields | undefined;
    for (const key of namedKeys(object)) {
      const value = (object as Fields)[key];
      if (typeof value === "function") continue;
      try {
        write(value, limits.payload, false);
        (named ??= Object.create(null) as Fields)[key] = value;
      } catch (error) {
        if (!(error instanceof Unstorable)) throw error;
        this.mode.lost!.push(new Unstorable(error.reason, error.message, [...this.path, key, ...error.path]));
      }
    }
    return named;
  }

  private content(value: object, kind: Kind | undefined, registration: Registration | undefined): void {
    if (typeof kind === "object") return this.leaf(value, kind);
    if (this.depth >= limits.nesting) return this.refuse("depth", "nested too deeply");
    if (registration?.custom) return this.custom(value, registration);
    const asError = !kind && (isError(value) || (!registration && this.mode.thrown && this.depth === 0));
    const plain = kind || asError || registration || this.lenient ? undefined : plainResult(value);
    if (!kind && !asError && !registration && !plain) return this.refuseInstance(value);
    if (registration && !asError && hasStateButNoFields(value)) return this.refuse("hidden", nameOf(value));

    this.enter(value);
    if (kind === "object") this.plainObject(withoutPgInternals(value));
    else if (kind === "array") this.array(value as unknown[]);
    else if (kind === "bare") this.wrap("bare", () => this.fields(value));
    else if (kind === "Map") this.wrap("Map", () => this.map(value as Map<unknown, unknown>));
    else if (kind === "Set") this.wrap("Set", () => this.set(value as Set<unknown>));
    else if (asError) this.wrap("Error", () => this.error(value));
    else if (plain) this.fields(plain);
    else this.instance("fields", registration!.name, () => this.fields(registration!.fields?.(value) ?? value));
    this.leave(value);
  }

  private refuseInstance(value: object): void {
    const prototype = Object.getPrototypeOf(value) as object;
    const known = this.lenient ? undefined : isDecimal(value) ? "Decimal" : temporalName(prototype);
    if (known) return this.refuse("unregistered", known);
    return this.refuse(isSuperjsonClass(value) ? "superjson" : "class", nameOf(value));
  }

  private plainObject(value: object): void {
    const getters = this.mode.lost && !this.lenient ? gettersOf(value) : [];
    if (getters.length === 0) return this.fields(value);
    this.wrap("getters", () => {
      this.out.add("[");
      this.fields(value);
      this.out.add(`,${JSON.stringify(getters)}]`);
    });
  }

  private enter(value: object): void {
    this.seen.set(value, this.seen.size);
    this.depth++;
  }

  private leave(value: object): void {
    if (!this.mode.references) this.seen.delete(value);
    this.depth--;
  }

  private leaf(value: object, leaf: Leaf): void {
    if (binaries.includes(leaf)) this.out.expect(((value as ArrayBuffer).byteLength * 4) / 3);
    if (this.mode.references) this.seen.set(value, this.seen.size);
    this.tag(leaf.name, leaf.write(value));
  }

  private custom(value: object, { name, custom }: Registration): void {
    const problem = httpRegistrationNamed(name) && bodyProblem(value);
    if (problem) return this.refuse(problem, nameOf(value), { cause: value });
    let data: unknown;
    try {
      data = custom!.encode(value);
    } catch (cause) {
      return this.refuse("threw", name, { cause });
    }
    this.enter(value);
    this.unmade.add(value);
    this.instance("class", name, () => {
      this.value(data);
      // An error that `decode` constructs would have the stack of whoever reads it.
      if (!(value instanceof Error) || typeof value.stack !== "string") return;
      this.out.add(",");
      this.out.addString(value.stack);
    });
    this.unmade.delete(value);
    this.leave(value);
  }

  private instance(tag: string, name: string, content: () => void): void {
    this.wrap(tag, () => {
      this.out.add(`[${JSON.stringify(name)},`);
      content();
      this.out.add("]");
    });
  }

  private error(error: object): void {
    const { lineage, hidden, fields } = partsToStore(error);
    const lenient = this.lenient;
    this.lenient = true;
    this.out.add(`{"names":${JSON.stringify(lineage.names)},"base":${JSON.stringify(lineage.base)},"hidden":`);
    this.fields(hidden);
    this.out.add(',"fields":');
    this.fields(fields);
    const marks = marksOf(error);
    this.out.add(marks.length > 0 ? `,"marks":${JSON.stringify(marks)}}` : "}");
    this.lenient = lenient;
  }

  private fields(object: object): void {
    let separator = "";
    this.out.add("{");
    for (const key of Object.keys(object)) {
      this.path.push(key);
      const value = this.field(object, key);
      if (!this.lenient || typeof value !== "function") {
        this.out.add(separator);
        this.key(key);
        this.value(value);
        separator = ",";
      }
      this.path.pop();
    }
    this.out.add("}");
  }

  private key(key: string): void {
    const written = this.mode.plain ? key : escapeKey(key);
    if (written !== key) {
      // Escapes count against the limit only at the end, if the value has tags and so keeps them.
      this.escapes++;
      this.out.count(-1);
    }
    this.out.addString(written);
    this.out.add(":");
  }

  private field(object: object, key: string): unknown {
    try {
      const value = (object as Fields)[key];
      return this.lenient ? (this.http ??= new HttpParts()).standIn(key, value) : value;
    } catch (error) {
      if (this.lenient) return "[unreadable]";
      throw error;
    }
  }

  private array(array: unknown[]): void {
    this.out.expect(array.length * 2);
    this.out.add("[");
    for (let index = 0; index < array.length; index++) {
      if (index > 0) this.out.add(",");
      if (index in array) this.child(index, array[index]);
      else this.tag("hole", 0);
    }
    this.out.add("]");
  }

  private map(map: Map<unknown, unknown>): void {
    let count = 0;
    this.out.add("[");
    for (const [key, value] of map) {
      const index = count++;
      this.out.add(index > 0 ? ",[" : "[");
      this.child(() => `.keys()[${index}]`, key);
      this.out.add(",");
      this.child(() => `.values()[${index}]`, value);
      this.out.add("]");
    }
    this.out.add("]");
  }

  private set(set: Set<unknown>): void {
    let count = 0;
    this.out.add("[");
    for (const value of set) {
      const index = count++;
      if (index > 0) this.out.add(",");
      this.child(() => `.values()[${index}]`, value);
    }
    this.out.add("]");
  }

  private child(segment: Path[number], value: unknown): void {
    this.path.push(segment);
    this.value(value);
    this.path.pop();
  }

  private tag(name: string, content: unknown): void {
    this.wrap(name, () =>
      typeof content === "string" ? this.out.addString(content) : this.out.add(JSON.stringify(content)),
    );
  }

  private wrap(name: string, content: () => void): void {
    this.tagged = true;
    this.out.add(`{"$${name}":`);
    content();
    this.out.add("}");
  }

  private refuse(reason: Unstorable["reason"], subject: string, options?: ErrorOptions): void {
    if (!this.lenient) throw new Unstorable(reason, subject, this.path, options);
    this.out.addString(`[${subject}]`);
  }
}

function nameOf(value: object): string {
  return className(Object.getPrototypeOf(value) as object) || "anonymous";
}
