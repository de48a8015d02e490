import { createHash } from "node:crypto";
import type { Clock } from "../base/clock.js";
import { decode, encodeThrown } from "../codec/index.js";
import type { Execution } from "../engine/execution.js";
import type { Finding } from "../engine/detection/finding-messages.js";
import type { Committable, Host, Listener, Replayed, Subscription } from "../engine/host-interface.js";
import { cancelled } from "../engine/stopping/stopping.js";
import type { Logger } from "../base/logger.js";
import type { ClaimedRun, Departure, ReplayEntry, WaitTarget } from "../store/records.js";
import { beginExecution } from "./begin-execution.js";
import type { Definition } from "../process/workflows/definition.js";
import { PollingLoop } from "../process/polling-loop.js";
import { Metrics } from "../process/telemetry/metrics.js";
import { buildOf, replayAside } from "./replay-only.js";
import type { Services } from "../process/services.js";
import { traceAttempt, traceEnd } from "../process/telemetry/tracing.js";
import { Warnings } from "../process/telemetry/warning-log.js";
import { type LocalRuns, pollInterval } from "../process/wait-poller.js";

const IDLE_CHECK_INTERVAL = 100;
const REMEMBERED_RETRIES = 10_000;

/** The runs that are in this worker's memory, and what their executions need from it. */
export class ActiveRuns implements Host, LocalRuns {
  readonly clock: Clock;
  readonly logger: Logger;
  readonly lease: number;
  readonly suspendAfter: number;
  readonly trace = traceAttempt;
  readonly warnings: Warnings;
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
  /** By run, the places at which it has been let try again since it last got anywhere. */
  private readonly retried = new Map<string, Set<string>>();
  private readonly salt: string;
  private readonly metrics: Metrics;
  private readonly idleChecks: PollingLoop;
  private readonly checking: PollingLoop;
  private resting = true;
  private whenEmpty: (() => void) | undefined;

  constructor(
    readonly runtime: Services,
    private readonly holder: { readonly id: string },
  ) {
    const { clock, settings, hintBus, store } = runtime;
    this.clock = clock;
    this.logger = settings.logger;
    this.lease = settings.lease;
    this.suspendAfter = settings.suspendAfter;
    this.salt = clock.uuid();
    this.warnings = new Warnings(settings.logger, clock);
    this.metrics = new Metrics(store);
    this.idleChecks = new PollingLoop(clock, async () => this.checkIdle());
    this.checking = new PollingLoop(clock, async () => {
      await this.refresh().catch(() => {});
      return pollInterval(store);
    });
    hintBus.on("control", this.checking.wake);
    this.checking.wake();
  }

  /** A stalled run is tried once by each process, and again if that loads other code or registers an object. */
  get stallMark(): string {
    const { loaded, instances } = this.runtime.registry;
    return createHash("sha256")
      .update(this.salt + loaded.version + instances.size)
      .digest("hex")
      .slice(0, 8);
  }

  get worker(): string {
    return this.holder.id;
  }

  get build(): string {
    return buildOf(this.runtime);
  }

  get all(): Execution[] {
    return Array.from(this.executions.values(), (cell) => cell.execution!);
  }

  has(runId: string): boolean {
    return this.executions.has(runId);
  }

  /** How many runs of this queue are here; null stands for no queue. */
  count(queue: string | null): number {
    return this.counts.get(queue) ?? 0;
  }

  /** With `unstored`, the caller is yet to create the run, and to tell its outbox how that went. */
  add(run: ClaimedRun, confirmedAt: number, definition?: Definition, unstored = false): Execution | undefined {
    const earlier = this.executions.get(run.id)?.execution;
    if (earlier && earlier.run.epoch > run.epoch && earlier.run.seed === run.seed) return undefined;
    earlier?.lose();
    this.runtime.keepAlive.add();
    this.metrics.arrived(run);
    this.counts.set(run.queue, this.count(run.queue) + 1);
    const execution = beginExecution(run, this, this.runtime, confirmedAt, definition, unstored);
    this.executions.set(run.id, { execution });
    if (run.lastChance) this.onTrial = execution;
    if (this.whenEmpty) execution.handBack();
    if (this.resting) this.idleChecks.wake();
    this.resting = false;
    return execution;
  }

  async refresh(): Promise<void> {
    const { store, retrier } = this.runtime;
    const open = this.all.filter((execution) => !execution.closed && !execution.outbox.creation);
    if (open.length === 0) return;
    const rows = await retrier.persist(() => store.cancellations.readOwnership(open.map(({ run }) => run.id)));
    const byId = new Map(rows.map((row) => [row.id, row]));
    for (const execution of open) {
      const row = byId.get(execution.run.id);
      if (row?.epoch !== execution.run.epoch || row.seed !== execution.run.seed) execution.lose();
      else if (row.cancelled && !execution.stopping.requested) execution.cancel();
    }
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
    this.metrics.close();
    void this.idleChecks.stop();
    void this.checking.stop();
  }

  commit(outbox: Committable): void {
    this.runtime.committer.commit(outbox);
  }

  readJournal(runId: string, seq: number): Promise<ReplayEntry[]> {
    return this.runtime.retrier.persist(() => this.runtime.store.journals.read(runId, seq));
  }

  watch(target: WaitTarget, listener: Listener): Subscription {
    return this.runtime.waitPoller.subscribe(target, listener);
  }

  async cancelChildren(run: ClaimedRun): Promise<string[]> {
    const { worker } = this;
    const { store, retrier, hintBus } = this.runtime;
    const payload = encodeThrown(cancelled(), "a cancellation");
    const stopping = await retrier.persist(() => store.cancellations.cancelChildren(run, payload, worker));
    hintBus.cancelled();
    return stopping;
  }

  replayAside(run: ClaimedRun, keep: ReadonlySet<string>): Promise<Replayed | undefined> {
    return replayAside(this.runtime, run, (seq) => this.readJournal(run.id, seq), keep);
  }

  warn(run: ClaimedRun, finding: Finding): void {
    this.warnings.add(run, finding);
    this.metrics.warned(run, finding.kind);
  }

  mayRetry(run: ClaimedRun, place: string): boolean {
    if (this.retried.size >= REMEMBERED_RETRIES) this.retried.clear();
    const places = this.retried.get(run.id) ?? new Set();
    this.retried.set(run.id, places);
    return places.size < places.add(place).size;
  }

  retryStalled(run: ClaimedRun): void {
    const { store, retrier, hintBus } = this.runtime;
    const retry = (): Promise<unknown> => retrier.persist(() => store.claims.retryStalled(run.id));
    this.clock.soon(
      () =>
        void retry().then(
          () => hintBus.here("work"),
          () => {},
        ),
    );
  }

  departed(run: ClaimedRun, departure: Departure | undefined): void {
    const { waitPoller, keepAlive } = this.runtime;
    // The same run may have been claimed again before this reply came.
    const cell = this.executions.get(run.id);
    const execution = cell?.execution?.run === run ? cell.execution : undefined;
    if (execution && this.executions.delete(run.id)) cell!.execution = undefined;
    this.counts.set(run.queue, this.count(run.queue) - 1);

    if (this.retried.size > 0 && departure?.kind !== "hand-back" && departure?.kind !== "stall")
      this.retried.delete(run.id);
    this.metrics.departed(run, departure, this.clock.now());
    if (departure?.kind === "finish") {
      traceEnd(run, departure);
      waitPoller.ended(run.id, {
        kind: "end",
        at: this.clock.now(),
        status: departure.status,
        payload: departure.payload,
      });
    } else {
      if (departure?.kind === "stall") this.logger.error((decode(departure.payload) as Error).message);
      if (execution?.defect) waitPoller.disappoint(run.id, execution.defect);
      waitPoller.touch(run.id);
    }
    if (this.onTrial?.run === run) this.endTrial();
    if (run.queue !== null) this.runtime.hintBus.everywhere("work");
    if (departure?.kind === "suspend" && departure.dueAt !== null) this.onSleep(departure.dueAt);
    keepAlive.remove();
    if (this.executions.size === 0) this.whenEmpty?.();
  }

  private endTrial(): void {
    this.onTrial = undefined;
    this.runtime.hintBus.here("work");
  }

  private checkIdle(): number {
    const now = this.clock.now();
    for (const execution of this.all) execution.checkIdle(now);
    if (this.onTrial?.outbox.progressed) this.endTrial();
    this.resting = this.executions.size === 0;
    return this.resting ? Infinity : IDLE_CHECK_INTERVAL;
  }
}
