import type { Execution } from "../engine/execution.js";
import { PollingLoop } from "../process/polling-loop.js";
import type { Services } from "../process/services.js";
import type { Definition } from "../process/workflows/definition.js";
import type { ClaimedRun, Departure } from "../store/records.js";
import { beginExecution } from "./begin-execution.js";
import { ExecutionHost } from "./execution-host.js";
import type { RunReports } from "./run-reports.js";
import type { WorkerSlots } from "./slots/worker-slots.js";

const IDLE_CHECK_INTERVAL = 100;
/** Children that began here count for no more than this, so that a fan-out leaves the worker room to claim other runs. */
const MOST_CHILDREN_COUNTED = 1000;

/** The runs that are in this worker's memory. */
export class ActiveRuns {
  readonly host: ExecutionHost;
  /** A run on its last recovery, until it makes progress. No other is recovered meanwhile, so a crash is its own. */
  onTrial: Execution | undefined;
  /** Called with the time at which a run that has just been suspended is due. */
  onSleep: (dueAt: number) => void = () => {};
  /**
   * Each in a cell that is emptied when it leaves. A Map's outgrown tables keep their values until the next full
   * collection, which would carry nearly every run into the old generation.
   */
  private readonly executions = new Map<string, { execution?: Execution }>();
  private readonly counts = new Map<string | null, number>();
  private readonly begunAsChildren = new Set<ClaimedRun>();
  private readonly idleChecks: PollingLoop;
  private resting = true;
  private whenEmpty: (() => void) | undefined;

  constructor(
    private readonly services: Services,
    holder: { readonly id: string },
    private readonly reports: RunReports,
    private readonly slots: WorkerSlots,
  ) {
    this.host = new ExecutionHost(services, holder, reports, slots, (run, departure) => this.remove(run, departure));
    this.idleChecks = new PollingLoop(services.clock, async () => this.checkIdle());
  }

  get all(): Execution[] {
    return Array.from(this.executions.values(), (cell) => cell.execution!);
  }

  get(runId: string): Execution | undefined {
    return this.executions.get(runId)?.execution;
  }

  has(runId: string): boolean {
    return this.executions.has(runId);
  }

  /** How many runs of this queue count as being here; null stands for no queue. */
  count(queue: string | null): number {
    const children = queue === null ? Math.min(this.begunAsChildren.size, MOST_CHILDREN_COUNTED) : 0;
    return (this.counts.get(queue) ?? 0) + children;
  }

  /** `definition` comes with a run that was started here, and not claimed. With `unstored`, the caller is yet to create the run, and to tell its outbox how that went. */
  add(run: ClaimedRun, confirmedAt: number, definition?: Definition, unstored = false): Execution | undefined {
    const earlier = this.get(run.id);
    if (earlier && earlier.run.epoch > run.epoch && earlier.run.seed === run.seed) return undefined;
    earlier?.lose();
    this.services.keepAlive.add();
    this.reports.arrived(run);
    if (definition && run.parent !== null) this.begunAsChildren.add(run);
    else this.counts.set(run.queue, (this.counts.get(run.queue) ?? 0) + 1);
    const execution = beginExecution(run, this.host, this.services, confirmedAt, definition, unstored);
    this.executions.set(run.id, { execution });
    if (run.lastChance) this.onTrial = execution;
    if (this.whenEmpty) execution.handBack();
    if (this.resting) this.idleChecks.wake();
    this.resting = false;
    return execution;
  }

  /** Resolves when every run has left. Each stays until its steps in flight are done. */
  drain(): Promise<void> {
    return new Promise((resolve) => {
      this.whenEmpty = resolve;
      if (this.executions.size === 0) resolve();
      for (const execution of this.all) execution.drain();
    });
  }

  handBackAll(): void {
    for (const execution of this.all) execution.handBack();
  }

  loseAll(): void {
    for (const execution of this.all) execution.lose();
  }

  stop(): void {
    this.loseAll();
    void this.idleChecks.stop();
  }

  private remove(run: ClaimedRun, departure: Departure | undefined): void {
    const { hintBus, keepAlive } = this.services;
    // The same run may have been claimed again before this reply came.
    const cell = this.executions.get(run.id);
    const execution = cell?.execution?.run === run ? cell.execution : undefined;
    if (execution && this.executions.delete(run.id)) cell!.execution = undefined;
    if (run.parent === null || !this.begunAsChildren.delete(run))
      this.counts.set(run.queue, this.counts.get(run.queue)! - 1);
    this.reports.departed(run, departure, execution?.leaving.defect);
    if (this.onTrial?.run === run) this.endTrial();
    if (run.queue !== null) {
      this.slots.freed(run.queue);
      hintBus.everywhere("work");
    }
    if (departure?.kind === "suspend" && departure.dueAt !== null) this.onSleep(departure.dueAt);
    keepAlive.remove();
    if (this.executions.size === 0) this.whenEmpty?.();
  }

  private endTrial(): void {
    this.onTrial = undefined;
    this.services.hintBus.here("work");
  }

  private checkIdle(): number {
    const now = this.services.clock.now();
    for (const execution of this.all) execution.checkIdle(now);
    if (this.onTrial?.outbox.progressed) this.endTrial();
    this.resting = this.executions.size === 0;
    return this.resting ? Infinity : IDLE_CHECK_INTERVAL;
  }
}
