import { quote } from "../../base/argument-checks.js";
import { encodeThrown } from "../../codec/index.js";
import { cancelled } from "../../engine/stopping/stopping.js";
import type { ScheduleRecord } from "../../store/dispatch/schedules.js";
import { lastTick, nextTick } from "./cron.js";
import { PollingLoop } from "../../process/polling-loop.js";
import { isOutage } from "../../process/store-retrier.js";
import type { Services } from "../../process/services.js";
import { RunStarter, unknownQueue } from "../run-starter.js";
import { prepareTicks } from "./ticks.js";
import { traceStart } from "../../process/telemetry/tracing.js";

const POLL_INTERVAL = 1000;
const SCHEDULES_PER_PASS = 50;
/** Without `backfill`, a tick that is later than this is missed. */
const GRACE = 60_000;

/** Fires the ticks of all schedules. Every worker does, and the store lets one of them through for each tick. */
export class Scheduler {
  private readonly loop: PollingLoop;
  private readonly starter: RunStarter;
  /** Schedules that could not be fired. They are set aside for a moment, so that they hold up no others. */
  private readonly troubled = new Map<string, { retryAt: number; problem: string }>();

  constructor(private readonly services: Services) {
    // With no worker: a tick's run is claimed like any other.
    this.starter = new RunStarter(services, undefined);
    this.loop = new PollingLoop(services.clock, () => this.pass().catch(() => Infinity));
  }

  begin(): void {
    this.services.hintBus.on("control", this.loop.wake);
    this.loop.wake();
  }

  stop(): Promise<void> {
    return this.loop.stop();
  }

  private async pass(): Promise<number> {
    const { store, clock, retrier } = this.services;
    const resting = [...this.troubled].filter(([, { retryAt }]) => retryAt > clock.now()).map(([name]) => name);
    const upcoming = await retrier.persist(() => store.schedules.upcoming(resting, SCHEDULES_PER_PASS));
    const due = upcoming.filter(({ nextAt }) => nextAt <= clock.now());
    if (due.length === 0) return Math.min(POLL_INTERVAL, (upcoming[0]?.nextAt ?? Infinity) - clock.now());
    for (const { name } of due) {
      try {
        const [schedule] = await store.schedules.list(name);
        if (schedule && schedule.nextAt <= clock.now()) await this.fire(schedule);
        this.troubled.delete(name);
      } catch (error) {
        this.setAside(name, error);
      }
    }
    return 0;
  }

  private async fire(schedule: ScheduleRecord): Promise<void> {
    const { store, clock, hintBus, registry } = this.services;
    const now = clock.now();
    const maker = { starter: this.starter, registry };
    const { ticks, nextAt } = await prepareTicks(maker, schedule, firstWanted(schedule, now), now);
    const cancellation = encodeThrown(cancelled(), "a cancellation");
    const spans = new Map(ticks.map(({ run }) => [run, traceStart(run, undefined)]));
    const verdict = await store.schedules.fire({ schedule, ticks, nextAt, now, cancellation });
    if (verdict.blocker?.kind === "no-queue") throw unknownQueue(verdict.blocker.queue);
    if (verdict.blocker || verdict.done.length === 0) return;
    for (const run of verdict.done) spans.get(run)?.end();
    if (schedule.overlap === "cancel") hintBus.cancelled();
    else hintBus.everywhere("work");
  }

  private setAside(name: string, error: unknown): void {
    const { clock, retrier, settings } = this.services;
    const problem = error instanceof Error ? error.message : String(error);
    if (isOutage(error) || retrier.closed) retrier.warn(error);
    else if (this.troubled.get(name)?.problem !== problem) {
      settings.logger.error(`Schedule ${quote(name)} can't start its run, and keeps trying. ${problem}`);
    }
    this.troubled.set(name, { retryAt: clock.now() + POLL_INTERVAL / 2, problem });
  }
}

/** The first tick to fire, which is in the future if all that are due have been missed. */
function firstWanted({ cron, timezone, backfill, nextAt }: ScheduleRecord, now: number): number {
  if (backfill) return nextAt;
  const latest = Math.max(nextAt, lastTick(cron, timezone, now) ?? nextAt);
  return now - latest < GRACE ? latest : nextTick(cron, timezone, now);
}
