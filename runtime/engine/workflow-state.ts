import { decode } from "../codec/index.js";
import type { ClaimedRun, ReplayEntry } from "../store/records.js";
import { Awaits, type AwaitWatcher } from "./operations/await-tracking.js";
import { deriveNumber, deriveUuid, rootOf } from "./replay/derived-values.js";
import type { Operation } from "./operations/operation.js";
import { TaskPromise } from "./operations/promise-owners.js";
import { observe, WaitPromise } from "./operations/wait-promise.js";

/** Code that reads the clock this often in one turn is waiting for it to move. From then on, so many readings take 1 ms. */
const STILL_READINGS = 100_000;
const READINGS_PER_MS = 100;

/** Further from the end of a journal than this, a replayed call is seldom still pending. */
const RECENT_ENTRIES = 64;

function ignore(): void {}

/**
 * All that workflow code can see or influence. It changes only through what the code asks for and the entries that
 * it is given, so it is the same in a replay as it was live.
 */
export class WorkflowState {
  /** The time of the last entry, which is the workflow's `now()`. */
  time: number;
  /** How many entries the workflow has been given. */
  length = 0;
  /** How many operations it has asked for. */
  asked = 0;
  /** The `seq` of the entry that began this turn; -1 in the first. */
  turn = -1;
  readonly pending = new Map<string, Operation>();
  readonly awaits: Awaits;
  private readonly counts = new Map<string, number>();
  /** By stream, how many values have been drawn: in this turn, or under the first rules in all. */
  private draws: Map<string, number> | undefined;
  /** How often the clock has been read in this turn. */
  readings = 0;

  constructor(
    private readonly run: ClaimedRun,
    startedAt: number,
    watcher: AwaitWatcher,
    home: string | null,
  ) {
    this.time = startedAt;
    this.awaits = new Awaits(watcher, home);
  }

  /** Whether a call that is made now may well outlast the replay, and so is worth a costly look. */
  get isNearEnd(): boolean {
    return this.run.length - this.length < RECENT_ENTRIES;
  }

  now(): number {
    if (++this.readings > STILL_READINGS && this.readings % READINGS_PER_MS === 0) this.time++;
    return this.time;
  }

  random(): number {
    return deriveNumber(rootOf(this.run.seed), "random", ...this.draw("random"));
  }

  uuid(): string {
    return deriveUuid(rootOf(this.run.seed), "uuid", ...this.draw("uuid"));
  }

  /** For helpers and libraries. A stream apart, so that what a logger draws does not shift the workflow's own values. */
  standInRandom(): number {
    return deriveNumber(rootOf(this.run.seed), "ambient random", ...this.draw("ambient random"));
  }

  standInUuid(): string {
    return deriveUuid(rootOf(this.run.seed), "ambient uuid", ...this.draw("ambient uuid"));
  }

  /** The place of a stream's next value. It counts from the turn, so a draw that a deploy adds shifts no later turn's. */
  draw(stream: string): number[] {
    const count = (this.draws ??= new Map()).get(stream) ?? 0;
    this.draws.set(stream, count + 1);
    return this.run.rules >= 2 ? [this.turn, count] : [count];
  }

  /** Gives the operation its id and its promise. */
  register(operation: Operation): void {
    const count = (this.counts.get(operation.name) ?? 0) + 1;
    this.counts.set(operation.name, count);
    this.asked++;
    operation.id = `${operation.name}#${count}`;
    operation.askedAt = this.time;
    operation.askedAfter = this.turn;
    const executor = (resolve: (value: unknown) => void, reject: (error: unknown) => void): void => {
      operation.resolve = resolve;
      operation.reject = reject;
    };
    operation.promise = operation.isTask
      ? new TaskPromise(executor, { runId: this.run.id, operation: operation.id })
      : new WaitPromise(executor);
    this.pending.set(operation.id, operation);
    this.awaits.asked(operation);
  }

  wasAsked(id: string): boolean {
    const mark = id.lastIndexOf("#");
    return Number(id.slice(mark + 1)) <= (this.counts.get(id.slice(0, mark)) ?? 0);
  }

  settle(operation: Operation): void {
    operation.settled = true;
    this.pending.delete(operation.id);
    this.awaits.settled(operation);
  }

  /** Settles the operations with the entry's outcome. Throws, and changes nothing, if that can't be decoded. */
  deliver(entry: ReplayEntry, operations: readonly Operation[]): void {
    const value = decode(entry.payload);
    this.time = entry.endedAt;
    this.length = entry.seq + 1;
    this.turn = entry.seq;
    this.readings = 0;
    if (this.run.rules >= 2) this.draws = undefined;
    for (const operation of operations) {
      this.settle(operation);
      if (entry.ok) {
        operation.resolve(value);
      } else {
        observe(operation.promise, ignore, ignore);
        operation.reject(value);
      }
    }
  }
}
