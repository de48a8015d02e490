import type { Mark } from "../store/repair/deletions.js";
import { PollingLoop } from "../process/polling-loop.js";
import type { Services } from "../process/services.js";

const START: Mark = { endedAt: -1, num: 0 };
const SHORTEST_REST = 100;
const LONGEST_REST = 60_000;
/** Deleting takes a quarter of the time, unless it needs more to go twice as fast as the runs ended. */
const BATCH_REST_FACTOR = 3;
const CATCH_UP_FACTOR = 2;
/** Looking again at the runs that had to be kept takes at most a hundredth of the time, however many they are. */
const REVIEW_REST_FACTOR = 100;

/**
 * Deletes the runs that ended longer ago than `retention`. It walks them in the order in which they ended, and passes
 * over those that are still needed; now and then it starts from the beginning, to look at those again.
 */
export class Retention {
  private mark = START;
  private reviewedAt = 0;
  /** The time spent on batches in which nothing could be deleted, since the last start from the beginning. */
  private wasted = 0;
  private readonly loop: PollingLoop;

  constructor(
    private readonly services: Services,
    private readonly period: number,
  ) {
    this.loop = new PollingLoop(services.clock, () => this.pass());
  }

  begin(): void {
    this.loop.wake();
  }

  stop(): Promise<void> {
    return this.loop.stop();
  }

  private async pass(): Promise<number> {
    const { store, clock, retrier } = this.services;
    const rest = Math.min(LONGEST_REST, Math.max(SHORTEST_REST, this.period / 2));
    const started = clock.now();
    try {
      const { deleted, reached, more } = await store.deletions.sweep(started - this.period, this.mark);
      const now = clock.now();
      const covered = reached.endedAt - this.mark.endedAt;
      this.mark = reached;
      if (more && deleted.length === 0) this.wasted += now - started;
      if (more) return restAfter(now - started, deleted.length > 0 ? covered : Infinity);
      if (await store.hooks.dropExpired()) return SHORTEST_REST;
      if (now >= this.reviewedAt + REVIEW_REST_FACTOR * this.wasted) {
        [this.mark, this.reviewedAt, this.wasted] = [START, now, 0];
      }
    } catch (error) {
      retrier.warn(error);
    }
    return rest;
  }
}

/** `covered` is the span of time in which the batch's runs had ended. */
function restAfter(took: number, covered: number): number {
  return Math.max(0, Math.min(BATCH_REST_FACTOR * took, covered / CATCH_UP_FACTOR - took));
}
