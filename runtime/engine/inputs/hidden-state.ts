// State that is in no public field: `#private` fields, a closure's variables, where a generator is, an emitter's
// listeners, what a value object stands for. It can be read, so a change is caught, but it can't be put back.
import { EventEmitter } from "node:events";
import { Stream } from "node:stream";
import { types } from "node:util";
import { classOf, prototypesOf } from "../../codec/value-kinds.js";
import { capturesOf } from "./captures.js";
import { inspect, type Scope } from "./v8-inspector.js";
import { Content, isSame, type Snapshot } from "./value-snapshots.js";

type Reader = (owner: never) => unknown[] | undefined;

/** What one object or function hides directly. */
export class HiddenState implements Snapshot {
  private constructor(
    readonly owner: object,
    readonly values: unknown[],
    private readonly read: Reader,
  ) {}

  static of(owner: object, read = readerOf(owner)): HiddenState | undefined {
    const values = read?.(owner as never);
    return values && new HiddenState(owner, values, read!);
  }

  changed(): boolean {
    return !isSame(this.read(this.owner as never) ?? this.values, this.values);
  }

  rollBack(): () => void {
    throw new Error("Hidden state can't be put back.");
  }
}

/** Quick, and does not use the inspector. */
export function mayHideState(object: object): boolean {
  return readerOf(object) !== undefined;
}

/**
 * Code that makes promises by hand keeps track of work that is under way, as a limiter, a pool or a batcher does.
 * Its state changes in every step that uses it, and no result depends on that.
 */
const COORDINATES = /\bnew [\w$.]*Promise\b|\.withResolvers\(/;
const USES_PRIVATE_FIELD = /\.#[\p{ID_Start}_$]/u;

const readers = new WeakMap<object, Reader | null>();

function readerOf(object: object): Reader | undefined {
  // A workflow's callback is a proxy, and has captures.
  if (capturesOf(object)) return COORDINATES.test(textOf(object)) ? undefined : ofCaptures;
  if (types.isProxy(object)) return undefined;
  if (typeof object === "function") return stateless.has(object) ? undefined : ofFunction;
  const prototype = Object.getPrototypeOf(object) as object | null;
  if (prototype === null) return undefined;
  if (!readers.has(prototype)) readers.set(prototype, chooseReader(object));
  return readers.get(prototype) ?? undefined;
}

function chooseReader(object: object): Reader | null {
  if (types.isGeneratorObject(object)) return ofGenerator;
  if (types.isMapIterator(object) || types.isSetIterator(object)) return ofIterator;
  if (object instanceof Stream || object instanceof EventTarget) return null;
  const classes = [...prototypesOf(object)].map(classOf).filter((Class) => Class && Class !== EventEmitter);
  const text = classes.map((Class) => textOf(Class!)).join("\n");
  if (COORDINATES.test(text)) return null;
  const isPrivate = USES_PRIVATE_FIELD.test(text);
  if (!(object instanceof EventEmitter)) return isPrivate ? ofPrivateFields : null;
  return (emitter: EventEmitter) => [...ofEmitter(emitter), ...((isPrivate && ofPrivateFields(emitter)) || [])];
}

function textOf(fn: object): string {
  return Function.prototype.toString.call(fn);
}

function ofPrivateFields(instance: object): unknown[] | undefined {
  return inspect(instance)?.flat();
}

function ofIterator(iterator: object): unknown[] | undefined {
  return inspect(iterator, ["[[IteratorIndex]]"])?.flat();
}

/** Its listeners, and the fields of a subclass. */
function ofEmitter(emitter: EventEmitter): unknown[] {
  const { prototype } = EventEmitter;
  const fields = new Content(emitter).values;
  return [
    ...fields.filter((_, at) => !/^(_events|_maxListeners$|domain$)/.test(fields[at - (at % 2)] as string)),
    ...prototype.eventNames.call(emitter).flatMap((name) => [name, ...prototype.listeners.call(emitter, name)]),
  ];
}

function ofCaptures(fn: object): unknown[] {
  return capturesOf(fn)!().map((capture) => {
    try {
      return capture.get();
    } catch {
      // The variable is declared further down, and has no value yet.
      return undefined;
    }
  });
}

/** Functions that were found to use no variable of a function around them. */
const stateless = new WeakSet<object>();

function ofFunction(fn: object): unknown[] | undefined {
  const text = textOf(fn);
  const slots = new Map(
    COORDINATES.test(text) ? [] : inspect(fn, ["[[Scopes]]", "[[TargetFunction]]", "[[BoundThis]]", "[[BoundArgs]]"]),
  );
  const bound = slots.get("[[BoundArgs]]") as unknown[] | undefined;
  const values = bound
    ? [slots.get("[[TargetFunction]]"), slots.get("[[BoundThis]]"), ...bound]
    : variablesIn(slots.get("[[Scopes]]"), text);
  if (values.length > 0) return values;
  stateless.add(fn);
  return undefined;
}

function ofGenerator(generator: object): unknown[] | undefined {
  const found = inspect(generator, [
    "[[GeneratorState]]",
    "[[GeneratorLocation]]",
    "[[GeneratorFunction]]",
    "[[Scopes]]",
  ]);
  if (!found) return undefined;
  const slots = new Map(found);
  return [
    slots.get("[[GeneratorState]]"),
    JSON.stringify(slots.get("[[GeneratorLocation]]")),
    ...variablesIn(slots.get("[[Scopes]]"), textOf(slots.get("[[GeneratorFunction]]") as object)),
  ];
}

/**
 * The names and values, in turn, of the variables that this text mentions. V8 gives a function those of its siblings
 * too. A module's variables are left out: they are the process's.
 */
function variablesIn(list: unknown, text: string): unknown[] {
  const all = Array.from((list ?? []) as ArrayLike<Scope>);
  const scopes = all.filter(({ description }) => !/^(Module|Script|Global)/.test(description));
  // In CommonJS, and under a test runner, a module is a function without a name.
  if (!all.some(({ description }) => description.startsWith("Module")))
    while (scopes.length > 0 && !scopes.at(-1)!.description.includes("(")) scopes.pop();
  if (scopes.length === 0) return [];
  const mentioned = new Set(text.match(/(?<![\p{ID_Continue}$]|[^.]\.)[\p{ID_Start}_$][\p{ID_Continue}$]*/gu));
  const values: unknown[] = [];
  // From the inside out, so a name is taken once: where it is not shadowed.
  for (const { object } of scopes)
    for (const name of Object.keys(object))
      if (mentioned.delete(name) && !name.startsWith("_perdure")) values.push(name, object[name]);
  return values;
}
