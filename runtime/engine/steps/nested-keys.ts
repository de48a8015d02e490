import { deriveUuid } from "../replay/derived-values.js";
import { ValueDigest } from "../inputs/value-digest.js";

/** Where the keys of one step's calls are remembered from attempt to attempt. */
export interface KeyStore {
  /** Of the step itself. */
  readonly key: string;
  /** What earlier executions wrote. */
  read(): Iterable<[name: string, value: string]>;
  write(name: string, value: string): void;
  /** The call may be another than the one that had its key before. */
  inDoubt(name: string): void;
}

/** How many calls of each name came before the saved progress, and the name of the last. */
interface Mark {
  counts: [name: string, count: number][];
  last: string | undefined;
}

const MARK = "progress";

/**
 * The idempotency keys of the steps that a step calls. Such calls are not journaled, so they are numbered: the second
 * `transfer` gets the same key on every attempt. Numbers alone fail when an attempt makes its calls in another order,
 * so the arguments that went with each key are noted, and a call with the same ones gets that key again. An attempt
 * that goes on from saved progress skips calls, so it numbers its own from where that was saved.
 */
export class NestedKeys {
  /** By `name#n`, the digest of the arguments that had the key. */
  private slots: Map<string, string> | undefined;
  /** By name and digest, those slots. */
  private readonly byCall = new Map<string, string[]>();
  private mark: Mark = { counts: [], last: undefined };
  private attempt = { counts: new Map<string, number>(), taken: new Set<string>(), resumed: false, last: "" };

  constructor(private readonly store: KeyStore) {}

  beginAttempt(): void {
    this.attempt = { counts: new Map(), taken: new Set(), resumed: false, last: "" };
  }

  /** The attempt has read the progress of an earlier one. */
  resume(): void {
    this.load();
    const { attempt } = this;
    if (attempt.resumed) return;
    attempt.resumed = true;
    for (const [name, count] of this.mark.counts)
      attempt.counts.set(name, Math.max(count, attempt.counts.get(name) ?? 0));
  }

  progressSaved(): void {
    const { counts, last } = this.attempt;
    if (counts.size === 0) return;
    this.load();
    this.mark = { counts: [...counts], last: last || this.mark.last };
    this.store.write(MARK, JSON.stringify(this.mark));
  }

  /** Numbers a call, and gives what makes its key. Most calls never ask for that. */
  add(name: string, args: ArrayLike<unknown>): () => string {
    const { attempt } = this;
    const number = (attempt.counts.get(name) ?? 0) + 1;
    attempt.counts.set(name, number);
    let key: string | undefined;
    return () => (key ??= deriveUuid(this.store.key, this.take(attempt, name, number, Array.from(args))));
  }

  private take(attempt: NestedKeys["attempt"], name: string, number: number, args: unknown[]): string {
    const slots = this.load();
    const digest = String(
      new ValueDigest({ instance: () => false, content: () => true, function() {} }).add(args).value,
    );
    // A loop that has resumed may well pay the same amount again. A call of another name is one that is always made.
    const done = attempt.resumed && name === this.mark.last ? (new Map(this.mark.counts).get(name) ?? 0) : 0;
    const isFree = (slot: string): boolean => !attempt.taken.has(slot) && Number(slot.slice(name.length + 1)) > done;
    let slot = `${name}#${number}`;
    const same = slots.get(slot) === digest && isFree(slot) ? slot : this.byCall.get(`${digest} ${name}`)?.find(isFree);
    if (same) slot = same;
    else while (attempt.taken.has(slot)) slot = `${name}#${++number}`;
    if (!same && slots.has(slot)) this.store.inDoubt(name);
    if (!slots.has(slot)) this.store.write(slot, this.remember(slot, digest));
    attempt.taken.add(slot);
    attempt.last = name;
    return slot;
  }

  private remember(slot: string, digest: string): string {
    const call = `${digest} ${slot.slice(0, slot.lastIndexOf("#"))}`;
    this.slots!.set(slot, digest);
    if (!this.byCall.get(call)?.push(slot)) this.byCall.set(call, [slot]);
    return digest;
  }

  private load(): Map<string, string> {
    if (this.slots) return this.slots;
    this.slots = new Map();
    for (const [name, value] of this.store.read()) {
      if (name === MARK) this.mark = JSON.parse(value) as Mark;
      else this.remember(name, value);
    }
    return this.slots;
  }
}
