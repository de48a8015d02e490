import { types } from "node:util";
import { isError } from "../../codec/errors/error-classes.js";
import { kindOf } from "../../codec/value-kinds.js";
import { type Capture, capturesOf } from "./captures.js";
import { HiddenState, mayHideState } from "./hidden-state.js";
import { isChanging, isSeenByAnother, isShared } from "./object-ownership.js";
import { Content, ofSlot, ofVariable, type Snapshot } from "./value-snapshots.js";
import { isOpaque, meaningOf, ValueDigest, type Visitor } from "./value-digest.js";

/**
 * What tells a call from the others of its name: a digest for each part of what it reads. The arguments are one part,
 * and each captured variable another, under its name. So an edit that makes a step use one more variable leaves the
 * other parts comparable. A part's plain data is under its name, and instances of classes under two more.
 */
export type Identity = Record<string, number>;

export const ARGUMENTS = "";
/**
 * Follows a part's name: all that its instances hold, but for those known to be the process's. After it comes how many
 * those are, since a process that knows of more can't compare its digest with ours.
 */
const DEEP = "+";
/** Follows a part's name: the simple fields of its instances, whosever they are. Only good for finding a moved call. */
export const SHALLOW = "*";
/** Follows a part's name, with a count as for `DEEP`: its hidden state. Never stored, since not every process can read it. */
const HIDDEN = "#";
const STORES = "AsyncLocalStorage.getStore()";

/** An instance may lead to all of a process, through an ORM or a container. Past this many objects no more are entered. */
const MOST_IN_INSTANCES = 20_000;
/** The same for the objects and functions of one part whose hidden state is read, which is far slower. */
const MOST_HIDING = 200;

export interface Source {
  body?: object;
  self?: unknown;
  /** Plain data in these is the call's own copy. */
  args: readonly unknown[];
  /** What the call's async context holds. */
  stores?: object[] | undefined;
  /** Without it, no hidden state is read but the meaning of value objects. */
  budget?: { allows(): boolean };
}

export interface Input {
  part: string;
  snapshot: Snapshot;
  /** The step's own text writes to it, so it is watched, and never rolled back. */
  written: boolean;
  /** The workflow is what changes it. */
  own: boolean;
  /** It is hidden state, or is reached through some. It is never rolled back. */
  hidden: boolean;
}

/** Objects and functions that may hide state, and for each whether it is a value object. */
type Hiding = Map<object, boolean>;

type Use = Pick<Capture, "written" | "outer">;

/** All that one call reads, as of one moment: its arguments, the variables that it captures, and its `this`. */
export class Inputs {
  readonly identity: Identity = {};
  readonly inputs: Input[] = [];
  /** The first instance among them. */
  subject: object | undefined;
  /** The value of the function's `editable` capture. */
  editable: unknown;
  /** Of how many objects the hidden state was read. */
  looks = 0;
  /** Parts that are watched, and don't tell calls apart. */
  private others: Identity | undefined;
  /** Instances that were found to be the process's. */
  private unread: object[] | undefined;
  private followed: Set<object> | undefined;
  /** For a part such as `this.send`, which ends at a method and so is all of an object: that object's name. */
  private wholes: Map<string, string> | undefined;

  constructor(
    private readonly source: Source,
    private readonly viewer: number,
  ) {
    const { args, body, stores } = source;
    let count = args.length;
    while (count > 0 && args[count - 1] === undefined) count--;
    if (count > 0) this.read(ARGUMENTS, count === args.length ? args : args.slice(0, count), {});
    if (body && capturesOf(body)) this.follow(body, "");
    if (stores) this.readStores(stores);
  }

  /** The same parts as they are now. */
  reread(args = this.source.args): Inputs {
    return new Inputs({ ...this.source, args }, this.viewer);
  }

  /** Nothing else runs during a turn, so what has changed by the end of the call's own is the workflow's doing. */
  endTurn(): void {
    for (const input of this.inputs) input.own ||= !input.hidden && input.snapshot.changed();
  }

  /** Every object that was met, read or not. */
  objects(): Set<object | undefined> {
    return new Set([...this.inputs.map(({ snapshot }) => snapshot.owner), ...(this.unread ?? [])]);
  }

  /**
   * A part that both have, and that differs: the one that says best what has changed. Hidden state may hold a serial
   * number or the real time, and so differ in any replay. It counts only in the parts that were seen to have `changed`.
   */
  differenceFrom(other: Inputs, changed: readonly Input[]): string | undefined {
    const [ours, theirs] = [this, other].map(({ identity, others }) => ({ ...identity, ...others }));
    const parts = differences(ours!, theirs!).filter((part) =>
      /#\d+$/.test(part) ? changed.some((input) => input.part === baseOf(part)) : !part.endsWith(SHALLOW),
    );
    const part = parts.find((part) => !this.wholes?.has(baseOf(part))) ?? parts[0];
    return part === undefined ? undefined : this.subjectOf(part);
  }

  /** The part, or the object whose method it names. */
  subjectOf(part: string): string {
    return this.wholes?.get(baseOf(part)) ?? part;
  }

  /** A function that a step calls sees the workflow's variables as much as the step does. */
  private follow(fn: object, prefix: string, use: Use = {}): void {
    const captures = capturesOf(fn);
    if (!captures || (this.followed ??= new Set()).has(fn)) return;
    this.followed.add(fn);
    for (const capture of captures()) {
      if (capture.editable) {
        this.editable = capture.get();
        continue;
      }
      try {
        // In an arrow, nothing says whose `#field` it is.
        const unowned = capture.name.startsWith("this.#") && (prefix !== "" || !isObject(this.source.self));
        this.capture(prefix + capture.name, { ...capture, outer: unowned || (capture.outer ?? use.outer) }, !unowned);
      } catch {
        // The variable is declared further down, and has no value yet.
      }
    }
  }

  private capture(part: string, capture: Capture, ofSelf: boolean): void {
    const { name, get, set, path = [], outer } = capture;
    const isPrivate = name.startsWith("this.#");
    let value = get();
    // Whatever is read through an instance, or through `this`, is that object's state.
    let holder: unknown = /^this\b/.test(name) ? (isPrivate ? ofSelf && this.source.self : value) : undefined;
    const snapshots: Snapshot[] = [];
    if (isPrivate && isObject(holder)) snapshots.push(ofVariable(get, set, holder));
    else if (set) snapshots.push(ofVariable(get, set));
    let index = 0;
    for (; index < path.length && isObject(value) && !isOpaque(value) && !isError(value); index++) {
      const step = stepInto(value, keyOf(path[index]), () => keyOf(path[++index]), index + 1 < path.length);
      if (!step) break;
      if (kindOf(value) === undefined) holder ||= value;
      snapshots.push(step.snapshot);
      value = step.value;
    }
    if (index === path.length - 1 && isObject(value))
      (this.wholes ??= new Map()).set(part, part.replace(/\??\.[\w$]+$/, ""));
    if (snapshots.some(({ owner }) => owner && isChanging(owner))) return;
    if (!this.read(part, [value], capture, isObject(holder) ? holder : undefined)) return;
    for (const snapshot of snapshots) {
      // Nothing can tell whose a factory's variable is, unless the workflow changes it in the turn of the call.
      if (snapshot.owner || !outer || !capture.written) this.keep(part, snapshot, capture, !snapshot.owner && !outer);
    }
  }

  /** False if the values are in an object of the process's, which is left alone. */
  private read(part: string, values: readonly unknown[], use: Use, holder?: object): boolean {
    if (holder || !values.every(isSimple)) return this.readObjects(part, values, use, holder);
    this.put(part, digestOf(values, NOTHING), use);
    return true;
  }

  private readObjects(part: string, values: readonly unknown[], use: Use, holder: object | undefined): boolean {
    const [instances, functions]: [object[], object[]] = [holder ? [holder] : [], []];
    const contents: Content[] = [];
    let hiding: Hiding | undefined;
    let skipped = 0;
    const skips = (shared: boolean): boolean => shared && ++skipped > 0;
    const visitor = (deep: boolean): Visitor => ({
      instance: (object) =>
        deep ? !skips(contents.length > MOST_IN_INSTANCES || this.isShared(object)) : !instances.push(object),
      function: (fn) => void functions.push(fn),
      hiding: (object, valued) => void ((valued || mayHideState(object)) && (hiding ??= new Map()).set(object, valued)),
      content: (content) =>
        (part === ARGUMENTS && !deep) || (!skips(isChanging(content.owner)) && contents.push(content) > 0),
    });
    if (!holder) {
      const plain = digestOf(values, visitor(false));
      this.put(part, plain, skipped > 0 ? { outer: true } : use);
    }
    const foreign = holder !== undefined && this.isShared(holder);
    if (instances.length > 0) {
      this.subject ??= instances[0];
      if (!instances.some(isChanging)) this.put(part + SHALLOW, shallowDigest(holder ? values : instances), use);
      const deep = foreign ? undefined : digestOf(holder ? values : instances, visitor(true));
      if (deep !== undefined) this.put(`${part}${DEEP}${skipped}`, deep, use);
    }
    for (const content of contents) this.keep(part, content, use, false);
    for (const fn of functions) {
      this.follow(fn, `${part}>`, use);
      // The captures say all, unless the function writes to a factory's variable: nothing in them says whose that is.
      if (capturesOf(fn)?.().some(({ outer, written }) => outer && written) ?? true)
        (hiding ??= new Map()).set(fn, false);
    }
    if (hiding) this.readHidden(part, hiding, use);
    return !foreign;
  }

  /** Watches what these hide, and all that it leads to. What is known to be the process's is not looked into. */
  private readHidden(part: string, hiding: Hiding, { written }: Use): void {
    const snapshots: Snapshot[] = [];
    let [skipped, looks] = [0, 0];
    const skips = (shared: boolean): boolean => shared && ++skipped > 0;
    const digest = new ValueDigest({
      instance: (object) => !skips(this.isShared(object)),
      function: (fn) => void hiding.set(fn, false),
      hiding: (object, valued) => void ((valued || mayHideState(object)) && hiding.set(object, valued)),
      content: (content) =>
        !skips(snapshots.length > MOST_IN_INSTANCES || isChanging(content.owner)) && snapshots.push(content) > 0,
    });
    // The map grows as it is gone through.
    for (const [object, valued] of hiding) {
      if (!valued && !(mayHideState(object) && this.source.budget?.allows())) continue;
      if (skips(this.isShared(object, isSeenByAnother) || (!valued && ++looks > MOST_HIDING))) continue;
      this.looks += Number(!valued);
      const state = valued ? HiddenState.of(object, () => [meaningOf(object)]) : HiddenState.of(object);
      if (!state) continue;
      snapshots.push(state);
      for (const value of state.values) digest.add(value);
    }
    if (snapshots.length > 0) this.put(`${part}${HIDDEN}${skipped}`, digest.value, { outer: true });
    for (const snapshot of snapshots)
      this.inputs.push({ part, snapshot, written: written === true, own: false, hidden: true });
  }

  /** Only their plain data: a tracer keeps its span in one. */
  private readStores(stores: object[]): void {
    const content = (content: Content): boolean => {
      if (isChanging(content.owner)) return false;
      this.keep(STORES, content, {}, false);
      return true;
    };
    this.put(`${STORES}${HIDDEN}0`, digestOf(stores, { ...NOTHING, content }), { outer: true });
  }

  private isShared(object: object, test = isShared): boolean {
    return test(object, this.viewer) && (this.unread ??= []).push(object) > 0;
  }

  private put(part: string, digest: number, { written, outer }: Use): void {
    const parts = written || outer ? (this.others ??= {}) : this.identity;
    // Closures that one function made all have the same names.
    parts[part] = Object.hasOwn(parts, part) ? digestOf([parts[part], digest], NOTHING) : digest;
  }

  private keep(part: string, snapshot: Snapshot, { written }: Use, own: boolean): void {
    this.inputs.push({ part, snapshot, written: written === true, own, hidden: false });
  }
}

/** The parts that both have, and that differ. */
export function differences(one: Identity, other: Identity): string[] {
  return Object.keys(one).filter((part) => Object.hasOwn(other, part) && one[part] !== other[part]);
}

/** Whether a part with this digest is that number. */
export function isNumber(digest: number, number: number): boolean {
  return digest === digestOf([number], NOTHING);
}

export function isDeep(part: string): boolean {
  return /\+\d+$/.test(part);
}

/** A part's name for people. */
export function describePart(part: string): string {
  const name = baseOf(part).replace(/^.*>/, "");
  return name === ARGUMENTS ? "arguments" : `\`${name}\``;
}

function baseOf(part: string): string {
  return part.replace(/([+#]\d+|\*)$/, "");
}

const NOTHING: Visitor = { instance: () => false, content: () => false, function() {} };

function digestOf(values: readonly unknown[], visitor: Visitor): number {
  const digest = new ValueDigest(visitor);
  for (const value of values) digest.add(value);
  return digest.value;
}

function shallowDigest(values: readonly unknown[]): number {
  const simple = (value: unknown): unknown[] =>
    isObject(value) && !isOpaque(value) ? [meaningOf(value), ...new Content(value).values.filter(isSimple)] : [value];
  return digestOf(values.flatMap(simple), NOTHING);
}

function isObject(value: unknown): value is object {
  return Object(value) === value;
}

export function isSimple(value: unknown): boolean {
  return value === null || (typeof value !== "object" && typeof value !== "function");
}

function keyOf(step: string | (() => unknown) | undefined): unknown {
  return typeof step === "function" ? step() : step;
}

/** Follows one key, unless what is there is a method or a getter: those may read all of the object. */
function stepInto(
  object: object,
  key: unknown,
  nextKey: () => unknown,
  hasNext: boolean,
): { value: unknown; snapshot: Snapshot } | undefined {
  if (types.isMap(object)) {
    if (!hasNext || (key !== "get" && key !== "has")) return undefined;
    const entry = nextKey();
    return { value: key === "get" ? object.get(entry) : object.has(entry), snapshot: ofSlot(object, entry) };
  }
  if (!isSimple(key) || ArrayBuffer.isView(object)) return undefined;
  if (Array.isArray(object) && key === "length") return { value: object.length, snapshot: new Content(object) };
  const property = Object.getOwnPropertyDescriptor(object, key as PropertyKey);
  const isData = property ? "value" in property && typeof property.value !== "function" : !((key as string) in object);
  return isData ? { value: property?.value, snapshot: ofSlot(object, key) } : undefined;
}
