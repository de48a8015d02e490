import { decode } from "../codec/index.js";
import type { ClaimedRun, ReplayEntry } from "../store/records.js";
import { Awaits } from "./awaits.js";
import { deriveNumber, deriveUuid } from "./derive.js";
import type { Operation } from "./operation.js";
import { observe, WaitPromise } from "./wait-promise.js";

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
  readonly pending = new Map<string, Operation>();
  readonly awaits: Awaits;
  /** What `patched` has answered. */
  readonly patches = new Map<string, boolean>();
  private readonly counts = new Map<string, number>();
  private turn = -1;
  private randoms = 0;
  private uuids = 0;

  constructor(
    private readonly run: ClaimedRun,
    startedAt: number,
    checkTurn: (location: string | null) => void,
  ) {
    this.time = startedAt;
    this.awaits = new Awaits(checkTurn);
  }

  random(): number {
    return deriveNumber(this.run.seed, "random", this.randoms++);
  }

  uuid(): string {
    return deriveUuid(this.run.seed, "uuid", this.uuids++);
  }

  /** Gives the operation its id and its promise. */
  admit(operation: Operation): void {
    const count = (this.counts.get(operation.name) ?? 0) + 1;
    this.counts.set(operation.name, count);
    operation.id = `${operation.name}#${count}`;
    operation.askedAt = this.time;
    operation.askedAfter = this.turn;
    operation.promise = new (operation.isTask ? Promise : WaitPromise)<unknown>((resolve, reject) => {
      operation.resolve = resolve;
      operation.reject = reject;
    });
    this.pending.set(operation.id, operation);
    this.awaits.asked(operation);
  }

  /** Settles the operations with the entry's outcome. Throws, and changes nothing, if that can't be decoded. */
  deliver(entry: ReplayEntry, operations: readonly Operation[]): void {
    const value = decode(entry.payload);
    this.time = entry.endedAt;
    this.length = entry.seq + 1;
    this.turn = entry.seq;
    for (const operation of operations) {
      operation.settled = true;
      this.pending.delete(operation.id);
      this.awaits.settled(operation);
      if (entry.ok) {
        operation.resolve(value);
      } else {
        observe(operation.promise, ignore, ignore);
        operation.reject(value);
      }
    }
  }
}
