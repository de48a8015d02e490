import { inEmptyContext } from "../base/empty-async-context.js";
import { limits } from "../base/limits.js";
import { withItem } from "../base/short-lists.js";
import { UNDEFINED } from "../codec/format.js";
import type { WorkflowSettings } from "../config/step-and-workflow-options.js";
import type { ClaimedRun, Entry, OperationKind, Outcome, ReplayEntry } from "../store/records.js";
import type { TimersAndIo } from "./globals/timer-and-io-tracking.js";
import type { Watchdog } from "./globals/endless-loop-watchdog.js";
import type { PromiseMaker, WorkflowCode } from "./globals/calling-workflow.js";
import { CallLog } from "./replay/call-log.js";
import { newViewer } from "./inputs/object-ownership.js";
import { SavedNotes } from "./replay/saved-notes.js";
import { contexts, type RuntimeBasics } from "./async-context.js";
import { departureFor, encodeError, type Ending, startUnwanted, tooLong, windDown } from "./lifecycle/run-endings.js";
import { Findings } from "./detection/findings.js";
import { NonDurableAwaits } from "./detection/non-durable-awaits.js";
import * as findingMessages from "./detection/finding-messages.js";
import { LastAttempts } from "./lifecycle/last-attempts.js";
import { Leaving } from "./lifecycle/leaving.js";
import type { Host } from "./host-interface.js";
import type { Conditions } from "./messaging/conditions.js";
import { HeldEnding } from "./messaging/held-ending.js";
import type { HookList } from "./messaging/hooks.js";
import type { Requests } from "./messaging/requests.js";
import { nextOutcome } from "./operations/next-outcome.js";
import { type Operation, type Settlement, type Task, type Wait, WaitOperation } from "./operations/operation.js";
import { Outbox } from "./outbox.js";
import { Replayer } from "./replay/replayer.js";
import { Suspension } from "./lifecycle/suspension.js";
import { SecondReplay } from "./replay/second-replay.js";
import { SlotWaits } from "./steps/slots/slot-waits.js";
import * as stalls from "./lifecycle/stall-messages.js";
import { Cleanup } from "./stopping/cleanup.js";
import { CleanupWait } from "./stopping/cleanup-wait.js";
import { LateCalls } from "./stopping/late-calls.js";
import { Stopping } from "./stopping/stopping.js";
import { Tasks } from "./operations/task-list.js";
import { TurnGuard } from "./detection/turn-guard.js";
import { type TurnTaker, turns } from "./turns.js";
import { Interest, type WaitPromise } from "./operations/wait-promise.js";
import { Waits } from "./operations/wait-list.js";
import { WorkflowState } from "./workflow-state.js";

/**
 * One run on one worker, from its claim to its departure. It gives the workflow one outcome each turn: first those in
 * the journal, then new ones, which it journals as it gives them. It does not wait for their commit; effects do.
 */
export class Execution implements WorkflowCode, TurnTaker {
  readonly role = "workflow";
  readonly runtime: RuntimeBasics;
  readonly durable: boolean;
  readonly strict: boolean;
  readonly hasSchemas: boolean;
  readonly cleanupTimeout: number | undefined;
  /** Tells this execution from others in inputs/object-ownership.ts. */
  readonly viewer = newViewer();
  readonly state: WorkflowState;
  readonly outbox: Outbox;
  readonly savedNotes: SavedNotes;
  readonly calls: CallLog;
  readonly findings: Findings;
  readonly secondReplay: SecondReplay;
  readonly watchdog: Watchdog;
  readonly activity: TimersAndIo;
  readonly cleanup: Cleanup;
  readonly cleanupWait: CleanupWait;
  readonly stopping: Stopping;
  readonly lateCalls: LateCalls;
  readonly suspension: Suspension;
  readonly tasks: Tasks;
  readonly waits: Waits;
  readonly nonDurableAwaits: NonDurableAwaits;
  readonly leaving: Leaving;
  /** Undefined until a step on a queue is started. */
  slotWaits: SlotWaits | undefined;
  /** Undefined until an attempt begins that the run's end may wait for. */
  lastAttempts: LastAttempts | undefined;
  // The API makes these when the workflow first needs them.
  hooks: HookList | undefined;
  requests: Requests | undefined;
  conditions: Conditions | undefined;
  heldEnding: HeldEnding | undefined;
  queries: Map<string, (...args: never[]) => unknown> | undefined;
  scheduled = false;
  /** The worker is shutting down. */
  draining = false;
  /** `ending`: the function is over, and the tasks that must finish are being seen through. */
  private phase: "new" | "replaying" | "live" | "ending" = "new";
  private readonly guard: TurnGuard;
  private readonly replayer: Replayer;
  /** What `patched` has answered. */
  private patches: Map<string, boolean> | undefined;
  private onFirstTurn: (() => void) | undefined;
  private enter: (() => unknown) | undefined;
  private ending: Ending | undefined;
  /** How the function of a stopped run has ended. It becomes `ending` once no other branch is still cleaning up. */
  private lateEnding: Ending | undefined;
  /** The entry that began this turn, if it is a new one, and what the turn has asked for. */
  private entry: Entry | undefined;
  private asked: Operation[] = [];

  /** `home` is the workflow function's line, and `confirmedAt` is when the claim was sent. */
  constructor(
    readonly run: ClaimedRun,
    readonly host: Host,
    settings: WorkflowSettings,
    home: string | null,
    confirmedAt: number,
  ) {
    this.runtime = host.runtime;
    this.durable = settings.durable ?? true;
    this.strict = settings.strict ?? false;
    this.hasSchemas = settings.input !== undefined;
    this.cleanupTimeout = settings.cleanupTimeout;
    this.guard = new TurnGuard(this);
    this.watchdog = this.guard.watchdog;
    this.activity = this.guard.activity;
    this.state = new WorkflowState(run, this.durable ? run.startedAt : host.clock.now(), this.guard, home);
    this.outbox = new Outbox(run, host, confirmedAt, () => this.lose());
    this.savedNotes = new SavedNotes(run);
    this.calls = new CallLog(run, this.durable, this.outbox);
    this.tasks = new Tasks(this.outbox, host.clock);
    this.waits = new Waits(host, this.outbox, this.wake);
    // Each of these declares the parts of an execution that it uses.
    this.replayer = new Replayer(this);
    this.findings = new Findings(this);
    this.secondReplay = new SecondReplay(this);
    this.nonDurableAwaits = new NonDurableAwaits(this);
    this.cleanup = new Cleanup(this.state);
    this.cleanupWait = new CleanupWait(this);
    this.stopping = new Stopping(this);
    this.lateCalls = new LateCalls(this);
    this.suspension = new Suspension(this);
    this.leaving = new Leaving(this);
  }

  get hasTurn(): boolean {
    return turns.current === this;
  }

  get isLive(): boolean {
    return this.phase === "live" && !this.halted;
  }

  get closed(): boolean {
    return this.leaving.closed;
  }

  /** The workflow takes no more turns here. */
  get halted(): boolean {
    return this.leaving.begun;
  }

  /** Whether the code that is running now has run before. */
  get replaying(): boolean {
    return this.replayer.journal.marks !== undefined;
  }

  // What the worker calls.

  /** `enter` calls the workflow function. */
  begin(enter: () => unknown): void {
    const objection = this.findings.standing;
    if (objection !== undefined) return this.stall(objection);
    this.enter = enter;
    this.wake();
  }

  /** Resolves when the first turn is over, or will never come. */
  firstTurnTaken(): Promise<void> {
    return new Promise((resolve) => (this.closed ? resolve() : (this.onFirstTurn = resolve)));
  }

  /** Ends the run with an error, without a word to the workflow. */
  fail(error: unknown): void {
    this.leaving.depart(departureFor(this.run, { error }));
  }

  cancel(): void {
    this.stopping.request();
    this.wake();
  }

  /** Lets the run go once the tasks at work are done. */
  drain(): void {
    this.draining = this.durable;
    if (this.draining) this.slotWaits?.drain();
    this.wake();
  }

  /** Lets the run go now. */
  handBack(): void {
    const begun = this.phase === "live" || this.phase === "ending" || this.halted;
    this.leaving.handBack(begun && (!this.durable || !this.tasks.idle));
  }

  /** Lets the run go once its steps at work are done, to be claimed and replayed. */
  restart(): void {
    this.leaving.restart();
  }

  /** The run has changed hands. */
  lose(): void {
    this.leaving.lose();
  }

  someBusy(test: (task: Task) => boolean): boolean {
    return this.tasks.someBusy(test);
  }

  /** Called a few times a second. */
  checkIdle(now: number): void {
    if (this.isLive && !this.scheduled && !this.paused) this.leaving.depart(this.suspension.checkIdle(now));
  }

  // What workflow code calls, through the API.

  /** False if the run is over, or if its code is running out of turn, after which it takes no more. */
  inTurn(location: string | null = null): boolean {
    if (this.ending) return false;
    if (!this.hasTurn) {
      const place = location ?? this.state.awaits.location;
      if (this.halted) this.nonDurableAwaits.cameBackLate(place);
      else this.nonDurableAwaits.cameBack(place);
    }
    return !this.halted;
  }

  uses(maker: PromiseMaker): void {
    this.guard.uses(maker);
  }

  ask<T>(operation: Task | WaitOperation): Promise<T> {
    // In a replay the entries exist already, whatever the limit is now.
    const full =
      this.durable && !this.replayer.journal.upcoming && this.state.length + this.state.pending.size >= limits.entries;
    if (full && this.inTurn()) this.fail(tooLong(this.run));
    if (!this.inTurn()) return new Promise(() => {});
    this.state.register(operation);
    this.lateCalls.trace(operation);
    this.asked = withItem(this.asked, operation);
    this.requests?.noteCall(operation);
    this.hooks?.loops.noteCall(operation);
    if (operation.isTask) {
      this.tasks.hold(operation);
    } else {
      this.waits.hold(operation);
      (operation.promise as WaitPromise<unknown>).interest = new Interest((wanted) => this.want(operation, wanted));
    }
    return operation.promise as Promise<T>;
  }

  sleep(name: string, deadline: number): Promise<void> {
    return this.ask(new WaitOperation("sleep", name, { deadline, fire: () => ({ ok: true, payload: UNDEFINED }) }));
  }

  /** Ends a wait with no entry, which is right if every replay does so at this point. The caller settles its promise. */
  dismiss(operation: WaitOperation): void {
    this.state.settle(operation);
    this.waits.remove(operation);
  }

  /** The workflow asks for a child. */
  addChild(onOwnQueue: boolean): void {
    this.stopping.addChild();
    if (onOwnQueue) this.suspension.noteChildOnOwnQueue();
  }

  /** True unless this turn was first executed by code that did not ask. */
  patched(name: string, retired: boolean): boolean {
    const patches = (this.patches ??= new Map<string, boolean>());
    if (!this.inTurn() || patches.has(name)) return patches.get(name) ?? true;
    const operation = `patched:${name}#1`;
    if (!this.replaying && !retired) this.record(operation, "patch", { ok: true, payload: "true" }, this.state.time);
    patches.set(name, this.replayer.journal.claimMark(operation) || !this.replaying || retired);
    return patches.get(name)!;
  }

  end(ending: Ending): void {
    if (!this.inTurn()) return;
    if (this.requests?.atWork.size && !("error" in ending)) {
      const later = "value" in ending ? this.requests.resultAfterwards(ending.value) : () => ending;
      HeldEnding.hold(this, false, () => this.end(later()));
    } else if (this.stopping.delivered && !("input" in ending)) this.lateEnding = ending;
    else this.ending = ending;
  }

  // What tasks call.

  settle(task: Task, settlement: Settlement): void {
    if (!this.tasks.stopWorking(task)) return;
    this.calls.flush();
    this.tasks.enqueue(task, settlement);
    this.wake();
  }

  park(task: Task, wait: Wait): void {
    if (!this.tasks.stopWorking(task)) return;
    if (this.isLive) this.waits.add(task, wait);
    this.wake();
  }

  /** The task has stopped working, with no outcome, in a run that is stalling. */
  drop(task: Task): void {
    if (this.tasks.stopWorking(task)) this.wake();
  }

  /** The same in a run that is being handed back. Its next execution makes the attempt again. */
  cutOff(task: Task): void {
    this.leaving.noteLostWork();
    this.drop(task);
  }

  madeSlotWaits(): SlotWaits {
    return (this.slotWaits ??= new SlotWaits(this));
  }

  madeLastAttempts(): LastAttempts {
    return (this.lastAttempts ??= new LastAttempts(this));
  }

  armWaits(): void {
    this.waits.arm(this.calls);
  }

  // Turns.

  readonly wake = (): void => turns.request(this);

  beginTurn(): boolean {
    if (this.halted) this.leaving.proceed();
    if (this.halted || this.paused) return false;
    this.guard.beginTurn();
    if (this.phase === "replaying") return this.replayer.journal.prepare(true) && this.replayTurn();
    if (this.phase === "new")
      return this.enter !== undefined && this.replayer.journal.prepare(false) && this.firstTurn(this.enter);
    if (this.host.replayOnly) this.leaving.handBack(false);
    else if (this.phase === "ending") this.conclude();
    return this.isLive && this.liveTurn();
  }

  extendTurn(): boolean {
    if (!(this.conditions ?? this.heldEnding) || this.halted || this.ending) return false;
    this.state.awaits.place();
    this.hooks?.loops.resume(undefined);
    return contexts.run(this, () => Boolean(this.conditions?.answerOne() || this.heldEnding?.release()));
  }

  endTurn(): void {
    this.guard.endTurn();
    if (!this.halted) this.takeCalls();
    if (!this.halted) this.checkProgress();
    this.leaveFirstTurn();
  }

  private takeCalls(): void {
    const { asked, replaying } = this;
    this.state.awaits.place();
    if (asked.length > 0) this.asked = [];
    for (const operation of asked) {
      if (this.isLive) this.replayer.checkNewCall(operation);
      operation.inputs?.endTurn();
      this.host.asked?.(operation);
      this.lateCalls.note(operation);
    }
    if (this.halted) return;
    if (!replaying) for (const operation of asked) this.calls.add(operation);
    if (!replaying) this.writeHooksAndAnswers(false);
    this.calls.endTurn(this.entry);
    this.entry = undefined;
  }

  private checkProgress(): void {
    if (!this.replayer.endTurn(this.ending)) return;
    if (this.lateEnding && !this.cleanupWait.defersEnd) this.ending = this.lateEnding;
    if (!this.ending && this.state.pending.size === 0) return this.goneQuiet();
    this.phase = this.ending ? "ending" : "live";
    if (!this.replaying || !this.replayer.finish()) return;
    this.stopping.inherit();
    if (!this.halted) this.requests?.compareAnswers();
    if (this.halted) return;
    this.writeHooksAndAnswers(true);
    if (this.requests) this.calls.flush();
  }

  private writeHooksAndAnswers(replayed: boolean): void {
    this.hooks?.write(this.ending ?? this.lateEnding, replayed);
    this.requests?.write(replayed);
  }

  /** The workflow waits, and for no operation. */
  private goneQuiet(): void {
    const { stopping, state, activity } = this;
    if (!stopping.delivered || activity.culprit) return this.nonDurableAwaits.stuck();
    // As in `new Promise((open) => receive().then(open))`: the stop was thrown, and nobody was there to catch it.
    this.findings.warn(findingMessages.stopNotHeard(state.awaits.location));
    this.endStopped();
  }

  /** Ends a run that has been stopped, without waiting for its code to. */
  endStopped(): void {
    this.ending = this.lateEnding ?? { value: undefined };
    this.phase = "ending";
    this.wake();
  }

  broke(error: unknown): void {
    this.stall(stalls.internal(error));
  }

  private firstTurn(enter: () => unknown): boolean {
    this.phase = "replaying";
    this.enter = undefined;
    this.replayer.beginFirstTurn();
    turns.lend();
    const call = (): void => {
      new Promise((resolve) => resolve(enter())).then(
        (value) => this.end({ value }),
        (error: unknown) => this.end({ error }),
      );
    };
    inEmptyContext(() => contexts.run(this, call));
    return true;
  }

  private replayTurn(): boolean {
    this.replayer.beginTurn();
    return !this.halted && !this.paused;
  }

  private liveTurn(): boolean {
    this.replayer.journal.leaveReplay();
    if (this.outbox.congested) {
      this.outbox.after(this.wake);
      return false;
    }
    this.outbox.divide();
    const now = Math.max(this.state.time, this.host.clock.now());
    const next = nextOutcome(this, now);
    if (next === "stop") {
      const { kind } = this.stopping;
      this.lateCalls.beforeStop(now);
      const outcome = { ok: false, payload: encodeError(this.run, this.stopping.error()) };
      // Calls are counted from 1, so no call can have this id.
      this.deliverStop((this.entry = this.record(`${kind}#0`, kind, outcome, now)), kind);
    } else if (typeof next === "object" && "outcome" in next) {
      const { operation, outcome } = next;
      this.deliverOne((this.entry = this.record(operation.id, operation.kind, outcome, now, operation)), operation);
      this.suspension.noteProgress(now);
    } else {
      if (next === "drained") this.handBack();
      else this.leaving.depart(next);
      return false;
    }
    return !this.halted;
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

  deliverStop(entry: ReplayEntry, kind: "cancel" | "timeout"): void {
    this.stopping.deliver(entry, kind);
    this.waits.clear();
    this.slotWaits?.clear();
    const pending = [...this.state.pending.values()];
    this.lateCalls.stopped(pending);
    this.deliver(entry, pending);
  }

  deliverOne(entry: ReplayEntry, operation: Operation): void {
    this.lateCalls.delivered(entry, operation);
    this.deliver(entry, [operation]);
  }

  private deliver(entry: ReplayEntry, operations: Operation[]): void {
    try {
      this.state.deliver(entry, operations);
    } catch (error) {
      return this.stall(stalls.unreadable(entry, error));
    }
    for (const operation of operations) {
      if (operation.isTask) this.tasks.forget(operation as Task);
      else this.waits.forget(operation as WaitOperation);
    }
  }

  /** A wait has lost a race, or is awaited again. */
  private want(operation: WaitOperation, wanted: boolean): void {
    if (operation.settled || !this.inTurn()) return;
    if (wanted) {
      this.state.pending.set(operation.id, operation);
      this.waits.hold(operation);
      this.lateCalls.wantedAgain(operation);
      this.conditions?.wantedAgain(operation);
    } else {
      this.state.pending.delete(operation.id);
      this.waits.remove(operation);
    }
  }

  // Leaving.

  private conclude(): void {
    const { state, ending, stopping } = this;
    if ("error" in ending! && !stopping.delivered && state.awaits.branches > 0 && state.pending.size > 0) {
      this.findings.warn(findingMessages.branchesCutOff([...state.pending.values()].slice(0, 5)));
    }
    this.waits.clear();
    const fails = "error" in ending! && !stopping.delivered;
    const dropped = this.slotWaits?.end();
    if (dropped?.length && !fails && !stopping.delivered) this.findings.warn(findingMessages.neverGotSlot(dropped));
    if (!windDown(this, this.tasks, fails)) return;
    const departure = departureFor(this.run, this.ending!, this.stopping.delivered);
    const unstarted = departure.kind === "finish" && departure.status !== "completed" ? [] : [...this.tasks.holding];
    this.leaving.depart(departure);
    if (unstarted.length > 0) this.outbox.after((owned) => owned && startUnwanted(unstarted));
  }

  /** With `defect`, no worker with this code could get past it, so the callers in this process are told. */
  stall(reason: string, defect = false): void {
    this.leaving.stall(reason, defect);
  }

  onClosed(): void {
    this.leaveFirstTurn();
  }

  private get paused(): boolean {
    return this.secondReplay.underWay || this.nonDurableAwaits.waiting;
  }

  private leaveFirstTurn(): void {
    this.onFirstTurn?.();
    this.onFirstTurn = undefined;
  }
}
