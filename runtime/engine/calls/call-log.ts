import { decode, encode } from "../../codec/index.js";
import type { ClaimedRun, Entry } from "../../store/records.js";
import type { Operation, Task, WaitOperation } from "../operation.js";
import type { Outbox } from "../outbox.js";
import { ARGUMENTS, type Identity } from "./inputs.js";

/**
 * Of a task, its identity: a bare number if that is only its arguments, and 0 if it is nothing. Of a wait, its deadline
 * in a list. Of a kept value, its text. Null takes a record back.
 */
type CallRecord = Identity | number | [deadline?: number] | string | null;

/** Holds the id of the fork that has made its origin's records its own. Calls are counted from 1, so none has this id. */
const FORK = "fork#0";

/**
 * What a run has asked for, written down before any of it starts: an entry only comes once an operation is over.
 * The calls of a turn ride on the entry that began that turn. Those of the first turn, which has no entry, and later
 * corrections are kept with the run.
 */
export class CallLog {
  /** Off under the first rules, whose runs a worker that keeps no such log may also execute. */
  readonly on: boolean;
  /** From the journal, for operations that have no entry yet. */
  private readonly records = new Map<string, CallRecord>();
  private readonly withRun: Record<string, CallRecord>;
  private corrected = false;
  private thisTurn: Record<string, CallRecord> | undefined;
  private lastTurn: string[] = [];

  constructor(
    run: ClaimedRun,
    durable: boolean,
    private readonly outbox: Outbox,
  ) {
    this.on = durable && run.rules >= 2;
    this.withRun = this.on && run.calls !== null && !run.fresh ? parse(run.calls) : {};
    this.lastTurn = Object.keys(this.withRun);
  }

  /** What is kept with the run. */
  get text(): string {
    return JSON.stringify(this.withRun);
  }

  /** `text` with the values that this execution has kept since, and none of its other corrections. */
  keptText(text: string | null): string | null {
    const kept = Object.entries(this.withRun).filter(([, record]) => typeof record === "string");
    return kept.length === 0 ? text : JSON.stringify({ ...parse(text ?? "{}"), ...Object.fromEntries(kept) });
  }

  // Replaying.

  /** Takes in the calls of the turn that is about to be replayed. */
  read(calls: string | null | undefined): void {
    const records = calls ? parse(calls) : {};
    this.lastTurn = Object.keys(records);
    for (const id of this.lastTurn) this.records.set(id, records[id]!);
  }

  identityOf({ id }: Operation): Identity | undefined {
    const record = this.get(id);
    if (typeof record === "number") return record === 0 ? {} : { [ARGUMENTS]: record };
    return typeof record === "object" && !Array.isArray(record) ? record : undefined;
  }

  /** Gives a wait the deadline that it had when it was first asked for. */
  restoreDeadline({ id, wait }: WaitOperation): void {
    const record = this.get(id);
    if (Array.isArray(record) && wait.deadline !== undefined) wait.deadline = record[0] ?? wait.deadline;
  }

  has({ id }: Operation): boolean {
    return this.get(id) !== undefined;
  }

  answered({ id }: Operation): void {
    this.records.delete(id);
  }

  /** Operations that were under way, unless they are in `asked`. An older wait may well have lost a race. */
  underWay(asked: (id: string) => boolean): string[] {
    const counts = (id: string): boolean => {
      const record = this.get(id);
      return Array.isArray(record) ? this.lastTurn.includes(id) : record !== undefined && typeof record !== "string";
    };
    return [...new Set([...this.records.keys(), ...Object.keys(this.withRun)])].filter(
      (id) => !asked(id) && counts(id),
    );
  }

  // Recording.

  /** The operation was asked for in a turn that is executed for the first time. */
  add(operation: Operation): void {
    if (!this.on) return;
    this.put(operation.id, recordOf(operation));
    if (operation.isTask) (operation as Task).unstarted = true;
  }

  /** Whether an execution of this fork has recorded its calls. Until then the records are its origin's, and it has begun none. */
  areOf(fork: string): boolean {
    return this.get(FORK) === fork;
  }

  passTo(fork: string): void {
    if (!this.areOf(fork)) this.replace(FORK, fork);
  }

  /** For an operation of a turn that is stored already. */
  correct(operation: Operation, identity?: Identity): void {
    this.replace(operation.id, identity ?? recordOf(operation));
  }

  /** The run is leaving. What this execution recorded and never let start is free to change before the next. */
  takeBackUnstarted(held: Iterable<Task>): void {
    // What a replay that stalled had meant to correct is dropped: the code that fits may yet come back.
    const unstarted = [...held].filter((task) => task.unstarted);
    for (const { id } of unstarted) this.takeBack(id);
    if (unstarted.length > 0) this.flush();
  }

  takeBack(id: string): void {
    this.replace(id, null);
  }

  /** A value that can't be made again: the recorded one, or else this one, which is then recorded. */
  keep(id: string, value: unknown, replaying: boolean): unknown {
    if (!this.on) return value;
    const record = replaying ? this.get(id) : undefined;
    if (typeof record === "string") return decode(record);
    const text = encode(value, `the value of ${id}`);
    if (replaying) this.replace(id, text);
    else this.put(id, text);
    return value;
  }

  /** Ends a turn. Without an entry it is the first. */
  endTurn(entry: Entry | undefined): void {
    const calls = this.thisTurn;
    this.thisTurn = undefined;
    if (calls && entry) this.outbox.amend((entry.calls = JSON.stringify(calls)).length);
    else if (calls) this.corrected = Boolean(Object.assign(this.withRun, calls));
    this.flush();
  }

  /** Writes the corrections, before anything that is released from now on. */
  flush(): void {
    if (this.corrected) this.outbox.recordCalls(this.text);
    this.corrected = false;
  }

  private get(id: string): Exclude<CallRecord, null> | undefined {
    return (Object.hasOwn(this.withRun, id) ? this.withRun[id] : this.records.get(id)) ?? undefined;
  }

  private put(id: string, record: CallRecord): void {
    // A resume may have cut off the turn in which another call had this id.
    if (Object.hasOwn(this.withRun, id)) this.corrected = delete this.withRun[id];
    (this.thisTurn ??= {})[id] = record;
  }

  private replace(id: string, record: CallRecord): void {
    if (!this.on) return;
    this.withRun[id] = record;
    this.corrected = true;
  }
}

function recordOf(operation: Operation): CallRecord {
  if (!operation.isTask) {
    const { deadline } = (operation as WaitOperation).wait;
    return deadline === undefined ? [] : [deadline];
  }
  const identity = operation.inputs?.identity ?? {};
  const parts = Object.keys(identity);
  return parts.length === 0 ? 0 : parts.length === 1 && parts[0] === ARGUMENTS ? identity[ARGUMENTS]! : identity;
}

function parse(text: string): Record<string, CallRecord> {
  return JSON.parse(text) as Record<string, CallRecord>;
}
