import { createHash } from "node:crypto";
import type { Clock } from "../base/clock.js";
import type { Logger } from "../base/logger.js";
import { encodeThrown } from "../codec/index.js";
import type { Finding } from "../engine/detection/finding-messages.js";
import type { Committable, Host, Listener, Replayed, Subscription } from "../engine/host-interface.js";
import type { Slots } from "../engine/steps/slots/slot-interface.js";
import { cancelled } from "../engine/stopping/stopping.js";
import type { Services } from "../process/services.js";
import { traceAttempt } from "../process/telemetry/tracing.js";
import type { ClaimedRun, Departure, ReplayEntry, WaitTarget } from "../store/records.js";
import { BegunAttempts } from "./begun-attempts.js";
import { buildOf, replayAside } from "./replay-only.js";
import type { RunReports } from "./run-reports.js";

const REMEMBERED_RETRIES = 10_000;

/** What a worker's executions need from outside: the store, the poller and the log. */
export class ExecutionHost implements Host {
  readonly clock: Clock;
  readonly logger: Logger;
  readonly lease: number;
  readonly suspendAfter: number;
  readonly trace = traceAttempt;
  readonly begunAttempts: BegunAttempts;
  /** By run, the places at which it has been let try again since it last got anywhere. */
  private readonly retried = new Map<string, Set<string>>();
  private readonly salt: string;

  constructor(
    readonly runtime: Services,
    private readonly holder: { readonly id: string },
    private readonly reports: RunReports,
    readonly slots: Slots,
    private readonly onDeparture: Host["departed"],
  ) {
    const { clock, settings } = runtime;
    this.clock = clock;
    this.logger = settings.logger;
    this.lease = settings.lease;
    this.suspendAfter = settings.suspendAfter;
    this.salt = clock.uuid();
    this.begunAttempts = new BegunAttempts(runtime);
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

  noteBegun(run: ClaimedRun, operation: string, note: string | undefined): void {
    this.begunAttempts.remember(run, operation, note);
  }

  warn(run: ClaimedRun, finding: Finding): void {
    this.reports.warned(run, finding);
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
    if (this.retried.size > 0 && departure?.kind !== "hand-back" && departure?.kind !== "stall")
      this.retried.delete(run.id);
    this.onDeparture(run, departure);
  }
}
