import type { Clock } from "../base/clock.js";
import { isStaleWorker, type StaleWorkerError } from "../base/stale-worker-error.js";
import { hasCode, PerdureError } from "../base/errors.js";
import type { Logger } from "../base/logger.js";

/** Short, because a worker has about a second to show itself after the database has restarted. */
const LONGEST_PAUSE = 400;
/** A deadlock or one dropped connection is not worth a warning. */
const QUIET_TRIES = 3;
/** How long a call from outside any run waits for the store. */
const PATIENCE = 30_000;
const WARNING_INTERVAL = 60_000;
/** How many different troubles are logged in that time. */
const MOST_WARNINGS = 10;

export type Retry = <T>(work: (repeated: boolean) => Promise<T>) => Promise<T>;

export function shutDown(): PerdureError {
  return new PerdureError(
    "SHUT_DOWN",
    "perdure is not running in this process: it was shut down, or launch() failed. Runs that were stored go on wherever there is a worker; " +
      "call launch() to use it here again.",
  );
}

/** Repeats calls to the store through an outage, and says so once. */
export class Retrier {
  closed = false;
  /** Hears whenever the store doubts this process's worker. */
  onStale: (staleness: StaleWorkerError) => void = () => {};
  /** When each trouble was logged. An outage is one trouble, however it shows. */
  private readonly warned = new Map<string, number>();
  private readonly sleepers = new Set<() => void>();

  constructor(
    private readonly clock: Clock,
    private readonly logger: Logger,
  ) {}

  /** For work on behalf of runs, which must never see the store fail. Only perdure's own refusals come through. */
  readonly persist: Retry = (work) => this.repeat(work, (error) => isOutage(error) || !(error instanceof PerdureError));

  /** For a caller who should hear of an outage, or a lock, that lasts. */
  readonly attempt: Retry = (work) => {
    const giveUpAt = this.clock.now() + PATIENCE;
    const again = (error: unknown): boolean => (isOutage(error) || isLockTimeout(error)) && this.clock.now() < giveUpAt;
    return this.repeat(work, again).catch((error: unknown) => {
      throw isLockTimeout(error) ? locked(error) : error;
    });
  };

  async repeat<T>(
    work: (repeated: boolean) => Promise<T>,
    again: (error: unknown) => boolean,
    subject?: () => string,
  ): Promise<T> {
    for (let tries = 0; !this.closed; tries++) {
      try {
        return await work(tries > 0);
      } catch (error) {
        if (this.closed) break;
        if (isStaleWorker(error)) this.onStale(error);
        if (!again(error)) throw error;
        if (tries >= QUIET_TRIES) this.warn(error, subject?.());
        await this.pause(Math.min(LONGEST_PAUSE, 5 * 3 ** tries));
      }
    }
    throw shutDown();
  }

  /** `subject` is what the store was asked for. */
  warn(error: unknown, subject = "a statement"): void {
    const now = this.clock.now();
    for (const [trouble, at] of this.warned) if (now - at >= WARNING_INTERVAL) this.warned.delete(trouble);
    const problem = isOutage(error) ? error.message : `The store refused ${subject}: ${(error as Error).message}.`;
    const trouble = isOutage(error) ? "outage" : problem;
    if (this.closed || this.warned.has(trouble) || (this.warned.size >= MOST_WARNINGS && !isOutage(error))) return;
    this.warned.set(trouble, now);
    this.logger.warn(`${problem} Runs wait, and go on when it works again.`);
  }

  close(): void {
    this.closed = true;
    for (const wake of this.sleepers) wake();
  }

  private pause(delay: number): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        this.sleepers.delete(wake);
        resolve();
      };
      this.sleepers.add(wake);
      this.clock.after(delay, wake);
    });
  }
}

export function isOutage(error: unknown): error is PerdureError {
  return hasCode(error, "STORE_UNAVAILABLE");
}

export function isLockTimeout(error: unknown): boolean {
  return (error as { code?: string }).code === "55P03";
}

function locked(cause: unknown): PerdureError {
  return new PerdureError(
    "STORE_UNAVAILABLE",
    `Another transaction has kept rows that this call needs locked for ${PATIENCE / 1000} seconds. ` +
      "Look in pg_stat_activity for one that is left open, and make the call again.",
    { cause },
  );
}
