import type { PerdureError } from "../errors.js";
import { limits } from "../limits.js";
import type { ClaimedRun, Departure, Entry, OperationKind, Outcome, ReplayEntry } from "../store/records.js";
import { CarryOver } from "./carry-over.js";
import { type Context, contexts } from "./context.js";
import { departureFor, encodeError, type Ending, runEnded, startUnwanted, tooLong, windDown } from "./endings.js";
import type { Host } from "./host.js";
import type { Move } from "./moved-calls.js";
import type { Operation, Settlement, Task, Wait, WaitOperation } from "./operation.js";
import { Outbox } from "./outbox.js";
import { Replay } from "./replay.js";
import { Residence } from "./residence.js";
import * as stalls from "./stalls.js";
import { Stopping } from "./stopping.js";
import { Tasks } from "./tasks.js";
import { type Player, turns } from "./turns.js";
import { Interest, type WaitPromise } from "./wait-promise.js";
import { Waits } from "./waits.js";
import { WorkflowState } from "./workflow-state.js";

/** Tasks start when no wait is due, and once in this many entries regardless: a loop of `sleep(0)` is always due. */
const RELEASE_EVERY = 64;

/**
 * One run on one worker, from its claim to its departure. It gives the workflow one outcome each turn: first those in
 * the journal, then new ones, which it journals as it gives them. It does not wait for their commit; effects do.
 */
export class Execution implements Context, Player {
  readonly role = "workflow";
  readonly runtime: object;
  readonly state: WorkflowState;
  readonly outbox: Outbox;
  readonly carryOver: CarryOver;
  readonly stopping: Stopping;
  readonly residence: Residence;
  scheduled = false;
  /** Set if the run stalled on an `await` that no worker with this code could get past. */
  defect: PerdureError | undefined;
  /** `ending`: the function is over, and firm tasks are being seen through. */
  private phase: "new" | "replaying" | "live" | "ending" | "closed" = "new";
  private readonly replay: Replay;
  private readonly tasks: Tasks;
  private readonly waits: Waits;
  /** Waits that were asked for, and that replay may yet answer. */
  private readonly unarmed = new Set<WaitOperation>();
  private enter: (() => unknown) | undefined;
  private ending: Ending | undefined;

  /** `confirmedAt` is when the claim was sent. */
  constructor(
    readonly run: ClaimedRun,
    readonly host: Host,
    readonly durable: boolean,
    confirmedAt: number,
  ) {
    this.runtime = host.runtime;
    const startedAt = durable ? run.startedAt : host.clock.now();
    this.state = new WorkflowState(run, startedAt, (location) => void this.inTurn(location));
    this.outbox = new Outbox(run, host, confirmedAt, () => this.lose());
    this.carryOver = new CarryOver(run);
    this.tasks = new Tasks(this.outbox);
    this.waits = new Waits(host, this.outbox, this.wake);
    this.replay = new Replay(run, host, (found) => (found ? this.wake() : this.stall("its journal has a gap.")));
    this.stopping = new Stopping(run, host, this.tasks, this.wake);
    const { state, outbox, tasks, waits, stopping, wake } = this;
    const isCleaningUp = (): boolean => this.isCleaningUp();
    this.residence = new Residence({ run, host, durable, state, outbox, tasks, waits, stopping, wake, isCleaningUp });
  }

  get closed(): boolean {
    return this.phase === "closed";
  }

  /** Whether the code that is running now has run before. */
  get replaying(): boolean {
    return this.replay.marks !== undefined;
  }

  // What the worker calls.

  /** `enter` calls the workflow function. */
  begin(enter: () => unknown): void {
    this.enter = enter;
    this.wake();
  }

  /** Ends the run with an error, without a word to the workflow. */
  fail(error: unknown): void {
    this.depart(departureFor(this.run, { error }));
  }

  cancel(): void {
    this.stopping.requested = true;
    this.wake();
  }

  /** Lets the run go once the tasks at work are done. */
  drain(): void {
    this.residence.draining = this.durable;
    this.wake();
  }

  /** Lets the run go now. */
  release(): void {
    const begun = this.phase === "live" || this.phase === "ending";
    const cutOff = begun && (!this.durable || !this.tasks.idle);
    this.depart({ kind: "release", interrupted: cutOff || (Boolean(this.run.interrupted) && !this.residence.rested) });
  }

  /** The run has changed hands. */
  lose(): void {
    if (this.close()) this.host.departed(this.run, undefined);
  }

  someBusy(test: (task: Task) => boolean): boolean {
    return this.tasks.someBusy(test);
  }

  /** Called a few times a second. */
  tend(now: number): void {
    if (this.phase === "live" && !this.scheduled) this.depart(this.residence.tend(now));
  }

  // What workflow code calls, through the API.

  /** False if the run is over, or if its code is running out of turn, which stalls it. */
  inTurn(location: string | null = null): boolean {
    if (this.ending || this.closed) return false;
    if (turns.current !== this) this.stallOnAwait(location ?? this.state.awaits.location);
    return !this.closed;
  }

  ask<T>(operation: Task | WaitOperation): Promise<T> {
    // In a replay the entries exist already, whatever the limit is now.
    const full = this.durable && !this.replay.upcoming && this.state.length + this.state.pending.size >= limits.entries;
    if (full && this.inTurn()) this.fail(tooLong(this.run));
    if (!this.inTurn()) return new Promise(() => {});
    this.state.admit(operation);
    if (this.phase === "live") this.stallIfMoved(this.replay.repeats(operation));
    if (operation.isTask) {
      this.tasks.hold(operation);
    } else {
      this.unarmed.add(operation);
      (operation.promise as WaitPromise<unknown>).interest = new Interest((wanted) => this.want(operation, wanted));
    }
    return operation.promise as Promise<T>;
  }

  /** True unless this turn was first executed by code that did not ask. */
  patched(name: string, retired: boolean): boolean {
    const { patches } = this.state;
    if (!this.inTurn() || patches.has(name)) return patches.get(name) ?? true;
    const operation = `patched:${name}#1`;
    if (!this.replaying && !retired) this.record(operation, "patch", { ok: true, payload: "true" }, this.state.time);
    patches.set(name, this.replay.claimMark(operation) || !this.replaying || retired);
    return patches.get(name)!;
  }

  end(ending: Ending): void {
    if (this.inTurn()) this.ending = ending;
  }

  // What tasks call.

  settle(task: Task, settlement: Settlement): void {
    if (!this.tasks.rest(task)) return;
    this.tasks.enqueue(task, settlement);
    this.wake();
  }

  park(task: Task, wait: Wait): void {
    if (!this.tasks.rest(task)) return;
    if (this.phase === "live") this.waits.add(task, wait);
    this.wake();
  }

  // Turns.

  readonly wake = (): void => turns.request(this);

  beginTurn(): boolean {
    if (this.phase === "live") return this.liveTurn();
    if (this.phase === "replaying") return this.replay.prepare(true) && this.replayTurn();
    if (this.phase === "ending") this.conclude();
    return this.phase === "new" && this.enter !== undefined && this.replay.prepare(false) && this.firstTurn(this.enter);
  }

  endTurn(): void {
    if (this.closed) return;
    this.state.awaits.place();
    const unasked = this.replay.marks?.[0];
    const { upcoming } = this.replay;
    if (unasked) return this.stallOnEntry(unasked);
    if (this.ending && upcoming) {
      return this.stall(stalls.endedEarly(upcoming, this.ending));
    }
    if (upcoming) return;
    if (this.phase === "replaying") this.endReplay();
    if (this.closed) return;
    this.phase = this.ending ? "ending" : "live";
    if (!this.ending && this.state.pending.size === 0) this.stallOnAwait(this.state.awaits.location);
    else if (this.host.rehearsal) this.depart({ kind: "release", interrupted: false });
  }

  broke(error: unknown): void {
    this.stall(stalls.internal(error));
  }

  private firstTurn(enter: () => unknown): boolean {
    this.phase = "replaying";
    this.enter = undefined;
    if (this.run.length > 0 || (this.durable && !this.run.fresh)) this.state.length += this.replay.offerMarks();
    contexts.run(this, () => {
      new Promise((resolve) => resolve(enter())).then(
        (value) => this.end({ value }),
        (error: unknown) => this.end({ error }),
      );
    });
    return true;
  }

  private replayTurn(): boolean {
    const entry = this.replay.take();
    const operation = this.state.pending.get(entry.operation);
    if (entry.kind === "cancel" || entry.kind === "timeout") this.deliverStop(entry, entry.kind);
    else if (operation?.kind === entry.kind) this.answer(operation, entry);
    else this.stallOnEntry(entry);
    this.state.length += this.replay.offerMarks();
    return !this.closed;
  }

  /** What is pending now has no entry, and an earlier execution may have begun it. */
  private endReplay(): void {
    for (const operation of this.state.pending.values()) this.stallIfMoved(this.replay.repeats(operation));
    for (const task of this.replaying ? this.tasks.holding : []) {
      const objection = task.objection();
      if (objection) this.stall(stalls.refused(task, objection));
    }
    this.stopping.inherit();
  }

  private answer(operation: Operation, entry: ReplayEntry): void {
    this.stallIfMoved(this.replay.compare(entry, operation));
    if (!this.closed) this.deliver(entry, [operation]);
  }

  private liveTurn(): boolean {
    this.replay.marks = undefined;
    if (this.outbox.congested) {
      this.outbox.after(this.wake);
      return false;
    }
    this.outbox.divide();
    const now = Math.max(this.state.time, this.host.clock.now());
    const ready = this.tasks.dequeue();
    if (ready) {
      const { operation, settlement } = ready;
      return this.journal(operation, typeof settlement === "function" ? settlement() : settlement, now);
    }
    if (this.residence.draining) {
      if (this.tasks.idle) this.release();
      return false;
    }
    if (this.stopping.isDue(now) && !this.isCleaningUp()) return this.stopTurn(now);
    return this.waitTurn(now);
  }

  private waitTurn(now: number): boolean {
    for (const operation of this.unarmed) this.waits.add(operation, operation.wait);
    this.unarmed.clear();
    if (this.state.length % RELEASE_EVERY === 0) this.releaseTasks(now);
    for (let fired; (fired = this.waits.next(now));) {
      const outcome = fired.wait.fire(fired.sighting);
      if (outcome) return this.journal(fired.operation, outcome, now);
      // An empty write checks that no other worker has made this attempt meanwhile.
      this.outbox.draft();
      this.tasks.hold(fired.operation as Task);
    }
    this.releaseTasks(now);
    this.depart(this.residence.rest(now));
    return false;
  }

  /** A stop that waits for one branch's clean-up lets no other branch start more work. */
  private releaseTasks(now: number): void {
    this.tasks.release(this.stopping.isDue(now) ? (task) => this.state.awaits.servesCleanup(task) : undefined);
  }

  private stopTurn(now: number): boolean {
    if (!this.stopping.prepare(now)) {
      this.residence.alarm(this.stopping.deadline, now);
      return false;
    }
    const { kind } = this.stopping;
    const outcome = { ok: false, payload: encodeError(this.run, this.stopping.error()) };
    // Calls are counted from 1, so no call can have this id.
    this.deliverStop(this.record(`${kind}#0`, kind, outcome, now), kind);
    return true;
  }

  /** Work that a `catch` or a `finally` awaits is not what a cancellation is meant to stop. */
  private isCleaningUp(): boolean {
    if (!this.state.awaits.inCleanup) return false;
    for (const operation of this.state.pending.values())
      if (operation.isTask && !(operation as Task).abandoned && this.state.awaits.servesCleanup(operation)) return true;
    return false;
  }

  private journal(operation: Operation, outcome: Outcome, now: number): boolean {
    this.deliver(this.record(operation.id, operation.kind, outcome, now, operation), [operation]);
    this.residence.stir(now);
    return !this.closed;
  }

  private record(id: string, kind: OperationKind, { ok, payload }: Outcome, now: number, source?: Operation): Entry {
    const entry: Entry = {
      seq: this.state.length++,
      operation: id,
      kind,
      ok,
      payload,
      attempts: source?.attempts ?? 1,
      startedAt: source?.startedAt ?? source?.askedAt ?? now,
      endedAt: now,
      location: source ? source.location : this.state.awaits.location,
      digest: source?.digest ?? null,
    };
    if (this.durable) this.outbox.append(entry);
    return entry;
  }

  private deliverStop(entry: ReplayEntry, kind: "cancel" | "timeout"): void {
    this.stopping.delivered = { kind, payload: entry.payload };
    this.waits.clear();
    this.deliver(entry, [...this.state.pending.values()]);
  }

  private deliver(entry: ReplayEntry, operations: Operation[]): void {
    try {
      this.state.deliver(entry, operations);
    } catch (error) {
      return this.stall(stalls.unreadable(entry, error));
    }
    for (const operation of operations) {
      if (operation.isTask) this.tasks.forget(operation as Task);
      else this.unarmed.delete(operation as WaitOperation);
    }
  }

  /** A wait has lost a race, or is awaited again. */
  private want(operation: WaitOperation, wanted: boolean): void {
    if (operation.settled || !this.inTurn()) return;
    if (wanted) {
      this.state.pending.set(operation.id, operation);
      this.unarmed.add(operation);
    } else {
      this.state.pending.delete(operation.id);
      this.unarmed.delete(operation);
      this.waits.remove(operation);
    }
  }

  // Leaving.

  private conclude(): void {
    this.waits.clear();
    if (!windDown(this, this.tasks)) return;
    const departure = departureFor(this.run, this.ending!, this.stopping.delivered);
    const unstarted = departure.kind === "finish" && departure.status !== "completed" ? [] : [...this.tasks.holding];
    this.depart(departure);
    if (unstarted.length > 0) this.outbox.after((owned) => owned && startUnwanted(unstarted));
  }

  private stallOnEntry(entry: ReplayEntry): void {
    this.stall(stalls.mismatch(entry, [...this.state.pending.values()], this.state.awaits.location));
  }

  private stallIfMoved(move: Move | undefined): void {
    if (move) this.stall(stalls.moved(move));
  }

  private stallOnAwait(location: string | null): void {
    const reason = stalls.notDurable(location);
    this.defect = stalls.error(this.run, reason);
    this.stall(reason);
  }

  private stall(reason: string): void {
    if (this.closed) return;
    this.residence.report();
    this.depart(stalls.departure(this.run, reason, this.host.refusal));
  }

  private depart(departure: Departure | undefined): void {
    if (!departure || !this.close()) return;
    this.outbox.depart(departure);
    this.outbox.after((owned) => this.host.departed(this.run, owned ? departure : undefined));
  }

  private close(): boolean {
    if (this.closed) return false;
    this.phase = "closed";
    this.residence.alarm(undefined, 0);
    this.waits.clear();
    this.tasks.abandon(runEnded);
    return true;
  }
}
