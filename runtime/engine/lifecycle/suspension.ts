import { type ClaimedRun, type Departure, HOOK_TOPIC, type WaitTarget, type Waiting } from "../../store/records.js";
import type { TimersAndIo } from "../globals/timer-and-io-tracking.js";
import type { Host } from "../host-interface.js";
import type { WaitOperation } from "../operations/operation.js";
import type { Outbox } from "../outbox.js";
import type { SlotWaits } from "../steps/slots/slot-waits.js";
import type { Stopping } from "../stopping/stopping.js";
import type { Tasks } from "../operations/task-list.js";
import type { Waits } from "../operations/wait-list.js";
import type { WorkflowState } from "../workflow-state.js";

/** A run that has been here this long has where it waits written down for people to see. */
const REPORT_AFTER = 200;
/** Not if it has only just moved: that would be out of date at once, and cost a quick run round trips. */
const REPORT_STILL = 50;
const REPORTED_OPERATIONS = 100;
/** Waking costs a replay, so a run stays this many milliseconds longer for each entry. */
const PATIENCE_PER_ENTRY = 1;
/** How long a run that steps aside stays away, so that another gets its slot first. */
const STEP_ASIDE = 100;

interface Parts {
  run: ClaimedRun;
  host: Host;
  durable: boolean;
  state: WorkflowState;
  outbox: Outbox;
  tasks: Tasks;
  waits: Waits;
  readonly slotWaits: SlotWaits | undefined;
  stopping: Stopping;
  wake: () => void;
  activity: TimersAndIo;
}

/** What a run does between turns: it keeps an alarm set, says where it waits, and leaves memory if that takes long. */
export class Suspension {
  /** It has got as far as starting what was pending after the replay. */
  hasBeenIdle = false;
  /** It has started a run on its own queue, which may need its slot. */
  private blocksChild = false;
  private readonly arrivedAt: number;
  private progressedAt: number;
  private reportedLength = -1;
  private alarmAt: number | undefined;
  private cancelAlarm: (() => void) | undefined;

  constructor(private readonly parts: Parts) {
    this.arrivedAt = this.progressedAt = parts.host.clock.now();
  }

  noteChildOnOwnQueue(): void {
    this.blocksChild = true;
  }

  noteProgress(now: number): void {
    this.progressedAt = now;
  }

  /** There is no turn to take. Gives a departure if the run should not stay for the next. */
  onIdle(now: number): Departure | undefined {
    const { waits, state, slotWaits } = this.parts;
    this.hasBeenIdle = true;
    this.alarm(this.dueAt(now), now);
    // A slot may come at any moment.
    if (slotWaits?.any && !slotWaits.inTheWay && !this.blocksChild) return undefined;
    if (!this.isIdle(now)) return undefined;
    // Behind an opaque await may be a promise that is not durable: staying a while is what finds that out.
    const onlyTimers = !waits.watching && !state.awaits.opaque;
    const inTheWay = this.blocksChild && this.targets.some((target) => target.kind === "end");
    const unneeded = slotWaits?.any ? slotWaits.inTheWay : onlyTimers;
    if ((unneeded && this.isDueLate(now)) || inTheWay) return this.departure(now);
    return this.blocksChild && this.isPolling(now) ? this.departure(now, now + STEP_ASIDE) : undefined;
  }

  checkIdle(now: number): Departure | undefined {
    if (now - this.progressedAt >= this.patience() && this.isIdle(now) && this.isDueLate(now))
      return this.departure(now);
    const settled = now - this.arrivedAt >= REPORT_AFTER && now - this.progressedAt >= REPORT_STILL;
    if (settled && this.reportedLength !== this.parts.state.length) this.report();
    return undefined;
  }

  /** Wakes the run at this time, in place of any other. */
  alarm(at: number | undefined, now: number): void {
    if (at !== undefined && (at <= now || at === Infinity)) at = undefined;
    if (at === this.alarmAt) return;
    this.cancelAlarm?.();
    this.alarmAt = at;
    this.cancelAlarm = at === undefined ? undefined : this.parts.host.clock.after(at - now, this.ring, "deadline");
  }

  report(): void {
    const { state, waits, slotWaits, outbox, durable } = this.parts;
    if (!durable) return;
    const operations: Waiting["operations"] = [];
    for (const operation of state.pending.values()) {
      const { id, kind, location, startedAt = operation.askedAt } = operation;
      const [until, queue] = [waits.deadlineOf(operation), slotWaits?.queueOf(operation)];
      const topic = kind === "wait" ? (operation as WaitOperation).wait.target?.key : undefined;
      const token = topic?.startsWith(HOOK_TOPIC) ? topic.slice(HOOK_TOPIC.length) : undefined;
      if (operations.push({ id, kind, location, startedAt, until, queue, token }) === REPORTED_OPERATIONS) break;
    }
    this.reportedLength = state.length;
    outbox.reportWaiting({ length: state.length, location: state.awaits.location ?? state.awaits.home, operations });
  }

  private readonly ring = (): void => {
    this.alarmAt = this.cancelAlarm = undefined;
    this.parts.wake();
  };

  /** A run that is only waiting for its children to stop would be woken in vain by anything else. */
  private get targets(): WaitTarget[] {
    return this.parts.stopping.awaitedChildren ?? this.parts.waits.targets;
  }

  private dueAt(now: number): number | undefined {
    const { waits, stopping } = this.parts;
    const due = Math.min((stopping.awaitedChildren ? undefined : waits.deadline) ?? Infinity, stopping.nextTime(now));
    return due === Infinity ? undefined : due;
  }

  private patience(): number {
    return this.parts.host.suspendAfter + this.parts.state.length * PATIENCE_PER_ENTRY;
  }

  private isIdle(now: number): boolean {
    const { durable, state, tasks, waits, outbox, stopping, activity } = this.parts;
    if (!durable || !tasks.idle || waits.looking || outbox.congested) return false;
    if (this.parts.slotWaits?.placed === false) return false;
    // A helper's timer would be lost, and the timeout that it stands for would never come.
    if (!state.awaits.onlyOperations && activity.isUnderWay(now)) return false;
    if (stopping.awaitedChildren) return true;
    return tasks.holding.size === 0 && !stopping.isImminent(now);
  }

  private isDueLate(now: number): boolean {
    return (this.dueAt(now) ?? Infinity) - now > this.patience();
  }

  /** Short timers have kept it here for as long as one wait would be allowed to. */
  private isPolling(now: number): boolean {
    const { host, run } = this.parts;
    const stay = Math.max(STEP_ASIDE, host.suspendAfter + run.length * PATIENCE_PER_ENTRY);
    return now - this.arrivedAt >= stay && !this.isDueLate(now);
  }

  private departure(now: number, earliest = -Infinity): Departure {
    const { stopping } = this.parts;
    const due = this.dueAt(now);
    this.report();
    const cancelSeen = stopping.requested || stopping.delivered !== undefined;
    return {
      kind: "suspend",
      dueAt: due === undefined ? null : Math.max(due, earliest),
      targets: this.targets,
      cancelSeen,
    };
  }
}
