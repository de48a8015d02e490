import { quote } from "../../base/argument-checks.js";
import type { Clock } from "../../base/clock.js";
import { contexts } from "../../engine/async-context.js";
import type { Finding } from "../../engine/detection/finding-messages.js";
import type { Logger } from "../../base/logger.js";
import type { ClaimedRun } from "../../store/records.js";

const INTERVAL = 60_000;
const MOST_CAUSES = 10_000;

/** Logs what is caught in runs. After a deploy that may be every run, so each cause is logged once a minute. */
export class Warnings {
  /** Hears of every one. */
  listener: ((run: ClaimedRun, finding: Finding) => void) | undefined;
  private readonly loggedAt = new Map<string, number>();

  constructor(
    private readonly logger: Logger,
    private readonly clock: Clock,
  ) {}

  add(run: ClaimedRun, finding: Finding): void {
    this.listener?.(run, finding);
    const cause = JSON.stringify([run.workflow, finding.kind, finding.subject]);
    const now = this.clock.now();
    if (now - (this.loggedAt.get(cause) ?? -Infinity) < INTERVAL) return;
    if (this.loggedAt.size >= MOST_CAUSES) this.loggedAt.clear();
    this.loggedAt.set(cause, now);
    // What the logger does is not the workflow's doing.
    contexts.run(undefined, () => this.logger.warn(`Run ${quote(run.id)} of ${run.workflow}: ${finding.reason}`));
  }
}
