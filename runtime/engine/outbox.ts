import { withItem } from "../base/short-lists.js";
import type {
  Answer,
  Chunk,
  ClaimedRun,
  Departure,
  Entry,
  HookChange,
  Note,
  RunWrite,
  StreamState,
  Waiting,
} from "../store/records.js";
import { type Committable, heartbeat, type Host } from "./host-interface.js";

const WRITE_BYTES = 4 * 1024 * 1024;
/** What a row counts for besides its payload, so that many small ones fill a write too. */
const ROW_BYTES = 1024;

/** Called with true once all that came before is committed, or with false if the run has changed hands. */
type Gate = (owned: boolean) => void;

interface Draft {
  write: RunWrite;
  size: number;
  gates: Gate[];
}

/** What one run has yet to write, in order, and the effects that are held back until it is written. */
export class Outbox implements Committable {
  readonly worker: string;
  /** How many of the run's entries are committed. */
  length: number;
  /** Whether an entry has been committed. */
  progressed = false;
  /** Set until the run is stored. */
  creation: "open" | "sent" | undefined;
  private readonly drafts: Draft[] = [];
  private sent: Draft | undefined;
  private sentAt = 0;
  private lost = false;
  private version = 0;
  private streams: Map<string, StreamState> | undefined;

  /** `confirmedAt` is a time at which the run was known to be ours. */
  constructor(
    private readonly run: ClaimedRun,
    private readonly host: Host,
    private confirmedAt: number,
    private readonly onLost: () => void,
  ) {
    this.worker = host.worker ?? "";
    this.length = run.length;
  }

  get parent(): string | null {
    return this.run.parent;
  }

  get size(): number {
    return this.drafts[0]!.size;
  }

  get congested(): boolean {
    return this.drafts.length > 1;
  }

  /** Begins a new write if the current one is full. What is added between two calls is committed together. */
  divide(): void {
    if ((this.drafts.at(-1)?.size ?? 0) >= WRITE_BYTES) this.begin();
  }

  /** Makes sure that a write is on its way, if only an empty one. It fails if the run has changed hands. */
  ensureWrite(): void {
    this.draft();
  }

  append(entry: Entry): void {
    const write = this.draft(entry.payload.length);
    write.entries = withItem(write.entries, entry);
  }

  /** Something that is in the write already has grown. */
  amend(bytes: number): void {
    const draft = this.drafts.at(-1);
    if (draft) draft.size += bytes;
  }

  /** The run's creation has yet to be committed. All else waits for that, which `acknowledge` reports. */
  awaitCreation(): void {
    const { id, epoch, seed } = this.run;
    this.sent = { write: { id, epoch, seed, entries: [] }, size: ROW_BYTES, gates: [] };
    this.sentAt = this.confirmedAt;
    this.creation = "open";
  }

  /** Replaces what is kept with the run of its calls. */
  recordCalls(calls: string): void {
    // Say the first turn asked `patched("fix")` and called the new step. The mark is an entry, in a later write. If the
    // call went with the creation and the process died, a replay would find no mark, take the old branch, and stall.
    const withCreation = this.creation === "open" && this.drafts.length === 0;
    (withCreation ? this.sent!.write : this.draft(calls.length)).calls = calls;
  }

  /** The calls that go with the creation, which is sent now. */
  takeCreation(): string | undefined {
    this.creation &&= "sent";
    return this.sent?.write.calls;
  }

  /** The arguments as the workflow's schema has converted them. */
  replaceInput(input: string): void {
    this.draft(input.length).input = input;
  }

  /** The message is taken in the same commit as the entry `seq`. */
  takeMessage(num: number, seq: number): void {
    (this.draft().taken ??= []).push({ num, seq });
  }

  answer(answer: Answer): void {
    (this.draft(answer.outcome.payload.length).answers ??= []).push(answer);
  }

  dropValue(num: number): void {
    (this.draft().dropped ??= []).push(num);
  }

  changeHooks(changes: readonly HookChange[], whole: boolean): void {
    const hooks = (this.draft().hooks ??= { changes: [], whole });
    for (const change of changes) hooks.changes.push(change);
  }

  reportWaiting(waiting: Waiting): void {
    this.draft().waiting = waiting;
  }

  warn(key: string, detail: string): void {
    (this.draft(detail.length).warnings ??= []).push({ key, detail });
  }

  /** The note that has just been added must not be lost or overlooked. */
  secureNote(): void {
    this.draft().atMostOnce = true;
  }

  depart(departure: Departure): void {
    const text = "payload" in departure ? departure.payload : "input" in departure ? departure.input : "";
    this.draft(text.length).departure = departure;
  }

  note(kind: Note["kind"], key: string, value: string): void {
    const notes = (this.draft(value.length).notes ??= []);
    const earlier = notes.findIndex((note) => note.kind === kind && note.key === key);
    notes[earlier < 0 ? notes.length : earlier] = { kind, key, value, version: ++this.version };
  }

  /** Appends to a stream, or closes it. False if it is closed already. */
  chunk(chunk: Omit<Chunk, "position" | "epoch">): boolean {
    this.streams ??= new Map(this.run.streams.map((stream) => [stream.key, stream]));
    let stream = this.streams.get(chunk.key);
    if (!stream) this.streams.set(chunk.key, (stream = { key: chunk.key, length: 0, closed: false }));
    if (stream.closed) return false;
    stream.closed = chunk.payload === null;
    (this.draft(chunk.payload?.length).chunks ??= []).push({
      ...chunk,
      position: stream.length++,
      epoch: this.run.epoch,
    });
    return true;
  }

  /** Whether no chunk from this offset on is committed, nor the stream's close. */
  hasYetToWrite(key: string, from: number): boolean {
    const stream = this.streams?.get(key) ?? this.run.streams.find((one) => one.key === key);
    const next = [this.sent, ...this.drafts]
      .flatMap((draft) => draft?.write.chunks ?? [])
      .find((one) => one.key === key);
    return !this.lost && (next ? next.position <= from : !stream || (!stream.closed && stream.length <= from));
  }

  /** Holds an effect back. If the run may have changed hands since it was last known to be ours, an empty write checks the epoch first. */
  after(gate: Gate): void {
    if (this.lost) return gate(false);
    const last =
      this.drafts.at(-1) ?? this.sent ?? (this.isOlderThan(heartbeat(this.host.lease)) ? this.begin() : undefined);
    if (last) last.gates = withItem(last.gates, gate);
    else gate(true);
  }

  take(): RunWrite {
    this.sent = this.drafts.shift()!;
    this.sentAt = this.host.clock.now();
    const { write } = this.sent;
    write.version = ++this.version;
    write.length = this.length;
    return write;
  }

  acknowledge(owned: boolean): void {
    const { write, gates, size } = this.sent!;
    this.sent = this.creation = undefined;
    if (!owned) {
      this.lost = true;
      this.onLost();
      for (const gate of [...gates, ...this.drafts.splice(0).flatMap((draft) => draft.gates)]) gate(false);
      return;
    }
    this.confirmedAt = this.sentAt;
    this.length += write.entries.length;
    this.progressed ||= write.entries.length > 0;
    if (this.drafts.length > 0) this.host.commit(this);
    // The reply says that the run was ours when the write was sent. If the process froze for a minute in between,
    // another worker has the run by now, and a step that is let out here would run twice. So after a late reply an
    // empty write asks again. That one may take as long as the lease: on a store that needs a second for every
    // commit, each reply would be late, and no step would ever start.
    const recheck = !write.departure && this.isOlderThan(size === 0 ? this.host.lease : heartbeat(this.host.lease));
    for (const gate of gates) {
      if (recheck) this.after(gate);
      else gate(true);
    }
  }

  /** The write that is being put together. */
  private draft(bytes = 0): RunWrite {
    const draft = this.drafts.at(-1) ?? this.begin();
    draft.size += ROW_BYTES + bytes;
    return draft.write;
  }

  private isOlderThan(age: number): boolean {
    return this.host.clock.now() - this.confirmedAt > age;
  }

  private begin(): Draft {
    const { id, epoch, seed } = this.run;
    const draft: Draft = { write: { id, epoch, seed, version: 0, length: 0, entries: [] }, size: 0, gates: [] };
    if (!this.lost && this.drafts.push(draft) === 1 && !this.sent) this.host.commit(this);
    return draft;
  }
}
