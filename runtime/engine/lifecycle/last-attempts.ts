import type { ClaimedRun } from "../../store/records.js";
import type { Host } from "../host-interface.js";
import type { Task } from "../operations/operation.js";
import type { Suspension } from "./suspension.js";

const OUTCOME_PATIENCE = 10_000;
const EXCLUSIVE_PATIENCE = 60_000;

interface Parts {
  run: ClaimedRun;
  host: Host;
  suspension: Suspension;
  readonly wake: () => void;
}

/**
 * The attempts that a run waits for though its function has ended, each for a while:
 * - those with `atMostOnce`, if the run fails. Cut off, they would be in doubt when it is resumed.
 * - on an exclusive queue all, even those that were told to stop. The key's next run would overlap them.
 */
export class LastAttempts {
  private atWork = 0;
  private endedAt: number | undefined;

  constructor(private readonly parts: Parts) {}

  /** A step's function has been called. */
  add(work: Promise<unknown>): void {
    this.atWork++;
    const ended = (): void => {
      if (--this.atWork === 0 && this.endedAt !== undefined) this.parts.wake();
    };
    work.then(ended, ended);
  }

  /** Whether a run that fails still waits for this task's outcome. */
  awaitsOutcome(task: Task): boolean {
    return task.atMostOnce && this.waits(OUTCOME_PATIENCE);
  }

  get keepsSlot(): boolean {
    return this.atWork > 0 && this.parts.run.exclusive === true && this.waits(EXCLUSIVE_PATIENCE);
  }

  private waits(patience: number): boolean {
    const now = this.parts.host.clock.now();
    const until = (this.endedAt ??= now) + patience;
    this.parts.suspension.alarm(until, now);
    return now < until;
  }
}
