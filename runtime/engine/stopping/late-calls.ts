import type { ClaimedRun, ReplayEntry } from "../../store/records.js";
import { CallStack } from "../detection/call-stack.js";
import type { Findings } from "../detection/findings.js";
import * as findingMessages from "../detection/finding-messages.js";
import type { Host } from "../host-interface.js";
import type { Operation, Task, WaitOperation } from "../operations/operation.js";
import type { SecondReplay } from "../replay/second-replay.js";
import type { WorkflowState } from "../workflow-state.js";
import type { CleanupWait } from "./cleanup-wait.js";
import { isInCleanupCallback } from "./cleanup-callbacks.js";
import { type Cleanup, isShielded } from "./cleanup.js";
import { RepeatedWork } from "./repeated-work.js";
import type { Stopping } from "./stopping.js";

const LIMIT_REACHED = "its `cleanupTimeout` was over";

interface Parts {
  run: ClaimedRun;
  host: Host;
  durable: boolean;
  state: WorkflowState;
  cleanup: Cleanup;
  cleanupWait: CleanupWait;
  stopping: Stopping;
  findings: Findings;
  secondReplay: SecondReplay;
  endStopped(): void;
}

/** Refuses the calls that a run makes after its stop, if they are more of its work. To know that it sees every call, and shows each to `Cleanup`. */
export class LateCalls {
  readonly repeats: RepeatedWork;
  /** To be refused, oldest first. */
  private refused: Operation[] = [];
  private nextRefused = 0;
  /** Every call has come with a stop due, or has been looked at again since. */
  private traced = true;

  constructor(private readonly parts: Parts) {
    this.repeats = new RepeatedWork(parts.cleanup);
  }

  /** Called in the call itself, while its stack and its async context can be seen. */
  trace(operation: Task | WaitOperation): void {
    const { run, host, durable, state, stopping, cleanup, cleanupWait } = this.parts;
    operation.shielded = isShielded(state);
    operation.inCleanupCallback = isInCleanupCallback();
    const stops =
      stopping.requested || stopping.delivered || (run.deadlineAt !== null && stopping.isDue(host.clock.now()));
    const cleans = operation.inCleanupCallback || cleanup.functions.resumed;
    // With no journal, there is no second replay to take the stacks later.
    if (stops || cleans || !durable || (cleanupWait.mayAskAbout(operation) && state.isNearEnd))
      operation.stack = new CallStack();
    this.traced &&= Boolean(stops);
  }

  /**
   * Called while a stop is due. A pending call may be in the middle of a helper that clean-up called some turns ago, when
   * no stacks were taken. A second replay takes them. True if the run has to wait for that.
   */
  looksBack(): boolean {
    const { state, cleanup, secondReplay } = this.parts;
    if (this.traced) return false;
    this.traced = true;
    const pending = [...state.pending.values()].filter(({ isTask, kind }) => isTask || kind === "sleep");
    if (pending.length === 0 || (state.awaits.onlyOperations && !cleanup.sawFailure)) return false;
    secondReplay.consult({ stacks: true }, (second) => {
      if (!second) return;
      cleanup.functions.learn(second.cleanupFunctions);
      for (const operation of pending) operation.inCleanupOf = second.operations.get(operation.id)?.inCleanupOf;
    });
    return secondReplay.underWay;
  }

  /** Called at the end of the turn, when the call's line is known. */
  note(operation: Operation): void {
    const { repeats } = this;
    this.parts.cleanup.noteRetry(operation);
    this.parts.cleanup.functions.note(operation, this.traced);
    if (!this.parts.stopping.delivered) return repeats.note(operation);
    const verdict = repeats.judge(operation);
    if (verdict !== undefined) return this.decide(operation, verdict);
    this.parts.secondReplay.consult({ stacks: true }, (second) => {
      repeats.learn(second?.repeats);
      this.decide(operation, repeats.judge(operation) === true);
    });
  }

  delivered(entry: ReplayEntry, operation: Operation): void {
    const { cleanup, stopping } = this.parts;
    cleanup.delivered(operation, entry.ok);
    this.repeats.refusing = entry.payload === stopping.delivered?.payload;
    if (this.repeats.refusing) this.repeats.reject(operation);
  }

  /** The stop is thrown through these. */
  stopped(pending: readonly Operation[]): void {
    for (const operation of pending) this.repeats.reject(operation);
  }

  /** A refused wait that had lost a race is awaited again. */
  wantedAgain(operation: Operation): void {
    if (operation.refused) this.refused.push(operation);
  }

  /** The stop is about to be thrown. */
  beforeStop(now: number): void {
    const { state, cleanup, cleanupWait, findings } = this.parts;
    if (!cleanupWait.isOver(now)) return;
    const cut = [...state.pending.values()].filter((operation) => cleanup.isCertain(operation));
    if (cut.length > 0) findings.warn(findingMessages.cleanupCutShort(cut, LIMIT_REACHED));
  }

  /** The next call to reject. Instead, it may end a run whose clean-up has gone on for too long. */
  next(now: number): Operation | undefined {
    const { state, stopping, cleanupWait, findings } = this.parts;
    if (!stopping.delivered) return undefined;
    if (cleanupWait.isOver(now)) return this.giveUp(LIMIT_REACHED);
    while (this.nextRefused < this.refused.length) {
      const operation = this.refused[this.nextRefused++]!;
      if (state.pending.get(operation.id) !== operation) continue;
      if (!this.repeats.refuse(operation)) return this.giveUp("a loop kept catching the error that stops the run");
      if (operation.isTask) findings.warn(findingMessages.refusedAfterStop(operation));
      return operation;
    }
    [this.refused, this.nextRefused] = [[], 0];
    return undefined;
  }

  private decide(operation: Operation, refused: boolean): void {
    operation.refused = refused;
    if (refused) this.refused.push(operation);
  }

  private giveUp(why: string): undefined {
    const { state, findings } = this.parts;
    findings.warn(findingMessages.cleanupCutShort([...state.pending.values()].slice(0, 5), why));
    this.parts.endStopped();
    return undefined;
  }
}
