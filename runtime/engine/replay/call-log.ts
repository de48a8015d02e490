import { withItem } from "../../base/short-lists.js";
import { decode, encode } from "../../codec/index.js";
import type { ClaimedRun, Entry } from "../../store/records.js";
import type { Operation, Task, WaitOperation } from "../operations/operation.js";
import type { Outbox } from "../outbox.js";
import { TEXT, textDigestOf } from "./function-text.js";
import { ARGUMENTS, type Identity } from "../inputs/call-inputs.js";

/**
 * Of a task, its identity: a bare number if that is only its arguments, and 0 if it is nothing. Of a wait, its deadline
 * in a list. Of a kept value, its text. Null takes a record back.
 */
type CallRecord = Identity | number | [deadline?: number] | string | null;

type Records = Map<string, CallRecord>;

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
  private records: Records | undefined;
  private readonly withRun: Records;
  private corrected = false;
  private thisTurn: [id: string, record: CallRecord][] = [];
  private lastTurn: string[] = [];

  constructor(
    run: ClaimedRun,
    durable: boolean,
    private readonly outbox: Outbox,
  ) {
    this.on = durable && run.rules >= 2;
    this.withRun = this.on && run.calls !== null && !run.fresh ? new Map(parse(run.calls)) : new Map();
    this.lastTurn = [...this.withRun.keys()];
  }

  /** What is kept with the run. */
  get text(): string {
    return toText(this.withRun);
  }

  /** `text` with the values that this execution has kept since, and none of its other corrections. */
  keptText(text: string | null): string | null {
    const kept = [...this.withRun].filter(([, record]) => typeof record === "string");
    return kept.length === 0 ? text : toText(new Map([...parse(text ?? "{}"), ...kept]));
  }

  // Replaying.

  /** Takes in the calls of the turn that is about to be replayed. */
  read(calls: string | null | undefined): void {
    this.lastTurn = [];
    for (const [id, record] of calls ? parse(calls) : []) {
      this.lastTurn.push(id);
      (this.records ??= new Map()).set(id, record);
    }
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

  has({ id }: { id: string }): boolean {
    return this.get(id) !== undefined;
  }

  answered({ id }: Operation): void {
    this.records?.delete(id);
  }

  /** Operations that were under way, unless they are in `asked`. An older wait may well have lost a race. */
  underWay(asked: (id: string) => boolean): string[] {
    const counts = (id: string): boolean => {
      const record = this.get(id);
      return Array.isArray(record) ? this.lastTurn.includes(id) : record !== undefined && typeof record !== "string";
    };
    return [...new Set([...(this.records?.keys() ?? []), ...this.withRun.keys()])].filter(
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
    const unstarted = [...held].filter((task) => task.unstarted);
    for (const { id } of unstarted) this.takeBack(id);
    // Only then: a replay that stalled may have noted corrections, which must not be written, since the deploy may be undone.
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
    if (calls.length > 0) {
      this.thisTurn = [];
      if (entry) this.outbox.amend((entry.calls = toText(calls)).length);
      else for (const [id, record] of calls) this.replace(id, record);
    }
    this.flush();
  }

  /** Writes the corrections, before anything that is released from now on. */
  flush(): void {
    if (this.corrected) this.outbox.recordCalls(this.text);
    this.corrected = false;
  }

  private get(id: string): Exclude<CallRecord, null> | undefined {
    return (this.withRun.has(id) ? this.withRun : this.records)?.get(id) ?? undefined;
  }

  private put(id: string, record: CallRecord): void {
    // A resume may have cut off the turn in which another call had this id.
    if (this.withRun.delete(id)) this.corrected = true;
    this.thisTurn = withItem(this.thisTurn, [id, record]);
  }

  private replace(id: string, record: CallRecord): void {
    if (!this.on) return;
    this.withRun.set(id, record);
    this.corrected = true;
  }
}

function recordOf(operation: Operation): CallRecord {
  if (!operation.isTask) {
    const { deadline } = (operation as WaitOperation).wait;
    return deadline === undefined ? [] : [deadline];
  }
  const identity = operation.inputs?.identity ?? {};
  if (operation.inlineBody)
    return { ...identity, [TEXT]: textDigestOf(operation.inlineBody, operation.inputs?.editable) };
  for (const part in identity) if (part !== ARGUMENTS) return identity;
  return identity[ARGUMENTS] ?? 0;
}

/** A JSON object. It is put together as text, since an object whose keys are all new is slow to make. */
function toText(records: Iterable<[string, CallRecord]>): string {
  let text = "";
  for (const pair of records) text += `${text ? "," : "{"}${JSON.stringify(pair[0])}:${JSON.stringify(pair[1])}`;
  return text ? `${text}}` : "{}";
}

function parse(text: string): [string, CallRecord][] {
  return Object.entries(JSON.parse(text) as Record<string, CallRecord>);
}
