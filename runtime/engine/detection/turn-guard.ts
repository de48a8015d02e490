import { TimersAndIo, type Started } from "../globals/timer-and-io-tracking.js";
import { fetchLoan } from "../globals/stand-ins.js";
import { Watchdog } from "../globals/endless-loop-watchdog.js";
import type { PromiseMaker } from "../globals/calling-workflow.js";
import type { AwaitWatcher } from "../operations/await-tracking.js";
import { CallStack } from "./call-stack.js";
import type { ClaimedRun } from "../../store/records.js";
import type { Findings } from "./findings.js";
import * as findingMessages from "./finding-messages.js";
import type { Host } from "../host-interface.js";
import { derivedPromises, TaskPromise } from "../operations/promise-owners.js";
import * as stalls from "../lifecycle/stall-messages.js";
import { turns } from "../turns.js";
import type { WorkflowState } from "../workflow-state.js";

/** A turn may take this long, or a sixth of the lease if that is longer. */
const LONGEST_TURN = 5000;

const prolongTurn = (): void => turns.prolong();

interface Parts {
  run: ClaimedRun;
  host: Host;
  durable: boolean;
  state: WorkflowState;
  findings: Findings;
  readonly closed: boolean;
  readonly hasTurn: boolean;
  inTurn(location: string | null): boolean;
  stall(reason: string, defect: boolean): void;
}

/** Watches what workflow code does in its turns beside asking for operations, and catches what a replay would not repeat. */
export class TurnGuard implements AwaitWatcher {
  readonly watchdog: Watchdog;
  readonly activity: TimersAndIo;

  constructor(private readonly parts: Parts) {
    const { host } = parts;
    const limit = Number.isFinite(host.lease) ? Math.max(LONGEST_TURN, host.lease / 6) : LONGEST_TURN;
    this.watchdog = new Watchdog(limit, () => this.stopLoop(limit));
    this.activity = new TimersAndIo({
      now: () => host.clock.now(),
      hasTurn: () => parts.hasTurn,
      prolongTurn,
      onEffect: (...args) => this.onEffect(...args),
    });
  }

  beginTurn(): void {
    this.watchdog.beginTurn();
    this.activity.beginTurn();
  }

  endTurn(): void {
    if (!fetchLoan.replaced) return;
    const { findings, state, host } = this.parts;
    const stands = findings.raise(findingMessages.replacedFetch(state.awaits.location));
    fetchLoan.settle(!stands || host.replayOnly === true);
  }

  awaiting(promise: Promise<unknown>, location: string | null): () => void {
    const { run, state } = this.parts;
    // A task's own promise knows its maker.
    if (promise instanceof TaskPromise) return () => void this.parts.inTurn(location);
    const maker = derivedPromises.get(promise);
    if (maker) this.uses(maker, location);
    const { turn } = state;
    return () => {
      if (this.parts.inTurn(location) && state.turn !== turn && !maker) derivedPromises.set(promise, { runId: run.id });
    };
  }

  uses(maker: PromiseMaker, location?: string | null): void {
    const { run, durable, findings } = this.parts;
    if (maker.runId !== run.id && durable)
      findings.raise(findingMessages.sharedPromise(maker, location ?? new CallStack().location));
  }

  private onEffect(effect: Started, preventable: boolean): boolean {
    const { host, durable, findings, closed } = this.parts;
    // A run with no journal is never replayed. Once a run has left, this is a timer or a listener that it left behind.
    if (!durable || (closed && !host.replayOnly)) return true;
    const finding = findingMessages.effect(effect);
    return findings.raise({ ...finding, lasting: !preventable }) && !host.replayOnly;
  }

  private stopLoop(limit: number): void {
    const { state, findings } = this.parts;
    const stack = new CallStack();
    const reason = stalls.neverYields(stack.location ?? state.awaits.location, limit);
    if (this.parts.closed) return;
    findings.barBuild(reason, stack.files);
    this.parts.stall(reason, true);
  }
}
