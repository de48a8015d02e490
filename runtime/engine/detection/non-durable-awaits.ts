import type { ClaimedRun } from "../../store/records.js";
import type { TimersAndIo } from "../globals/timer-and-io-tracking.js";
import type { Findings } from "./findings.js";
import type { Host } from "../host-interface.js";
import * as stalls from "../lifecycle/stall-messages.js";
import { turns } from "../turns.js";
import type { WorkflowState } from "../workflow-state.js";

/** How long a run that can't go on waits for an unknown promise to come back. */
const GRACE = 2000;
/** Bun and Deno don't show their I/O, so there any such promise may have had an effect. */
const IS_BLIND = Boolean(process.versions.bun ?? process.versions.deno);

interface Parts {
  run: ClaimedRun;
  host: Host;
  durable: boolean;
  state: WorkflowState;
  activity: TimersAndIo;
  findings: Findings;
  /** With `defect`, no worker with this code could get past it. */
  stall(reason: string, defect: boolean): void;
  /** Lets the run go, to be claimed and replayed at once. */
  restart(): void;
}

/**
 * What becomes of a run that awaits something that no journal records. A timer or a request will be there in every
 * execution, so the run stalls. But a library that loads a module on its first use awaits that only once in a process:
 * if nothing shows what the promise was, the run is replayed once it has come back, and stalls only the second time.
 */
export class NonDurableAwaits {
  /** The run takes no turn, until the promise comes back or the grace is over. */
  private cancelGrace: (() => void) | undefined;
  /** It has stalled, and the promise may still come back. */
  private hopeful = false;

  constructor(private readonly parts: Parts) {}

  get waiting(): boolean {
    return this.cancelGrace !== undefined;
  }

  /** Workflow code runs out of turn. */
  cameBack(location: string | null): void {
    this.close();
    if (this.mayRetry(location)) this.parts.restart();
    else this.stall(location);
  }

  /** The same, after the run has left. */
  cameBackLate(location: string | null): void {
    if (this.hopeful && this.mayRetry(location)) this.parts.host.retryStalled(this.parts.run);
    this.hopeful = false;
  }

  /** A turn has ended with nothing pending, or, with `mismatch`, with nothing that the journal answers next. */
  stuck(mismatch?: string): void {
    const { host, state, activity } = this.parts;
    const { location } = state.awaits;
    const opaque = !state.awaits.onlyOperations;
    const giveUp = (): void => {
      this.close();
      this.hopeful = opaque;
      if (mismatch === undefined) this.stall(location);
      else this.parts.stall(mismatch, false);
    };
    const mayComeBack = opaque && (state.pending.size === 0 || activity.any);
    if (mayComeBack && this.mayBeChance()) this.cancelGrace = host.clock.after(GRACE, giveUp);
    else giveUp();
  }

  close(): void {
    this.cancelGrace?.();
    this.cancelGrace = undefined;
  }

  private mayBeChance(): boolean {
    return !IS_BLIND && this.parts.durable && this.parts.activity.culprit === undefined;
  }

  /** What another run's turn has set going is a promise or a limiter that the two share. */
  private mayRetry(location: string | null): boolean {
    const { run, host, state } = this.parts;
    return !turns.current && this.mayBeChance() && host.mayRetry(run, `${state.length} ${state.asked} ${location}`);
  }

  private stall(location: string | null): void {
    const { state, activity, findings } = this.parts;
    const files = activity.effected?.stack.files ?? (IS_BLIND ? [] : undefined);
    const reason = stalls.notDurable(location ?? state.awaits.home, activity.culprit, files?.length === 0);
    if (files) findings.barBuild(reason, files);
    this.parts.stall(reason, true);
  }
}
