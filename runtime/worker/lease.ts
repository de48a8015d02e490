import { heartbeat } from "../engine/host-interface.js";
import type { Suspect } from "../store/dispatch/workers.js";
import { PollingLoop } from "../process/polling-loop.js";
import { appVersionOf, type Services } from "../process/services.js";

/** How many beats a worker that looks dead has to renew its lease in. */
const GRACE_BEATS = 2.5;

/** Why a worker starts over under a new id. */
const LOSSES = {
  gone:
    "This worker was taken for dead, and its runs have passed to others. It was frozen or cut off from the store for " +
    "longer than its lease, or the database has failed over and forgotten it. If a step blocks the event loop for " +
    "that long, raise the setting `lease`.",
  forgotten:
    "The database may have lost its last commits: it has failed over, was restored, or has restarted with " +
    "synchronous_commit off. This worker has let go of its runs. Each goes on from what the database has, and steps " +
    "that it has no outcome of run again.",
};

/**
 * Keeps this worker alive in the store, and takes the runs of those that are not. After an outage every worker looks
 * dead, so one is only removed if it stays silent for a while during which we ourselves could renew.
 */
export class Lease {
  /** Changes if this worker is taken for dead, or if the store may have forgotten what the worker knows. */
  id: string;
  registered = false;
  private renewals = 0;
  /** A write has found that the store lacks what came before it. */
  private forgotten = false;
  private suspicions = new Map<string, { renewedAt: number; since: number }>();
  /** Removals under way. They can wait long for locks, and our own renewals must not wait with them. */
  private readonly removals = new Map<string, Promise<void>>();
  private holding = false;
  private readonly beat: number;
  private readonly loop: PollingLoop;

  constructor(
    private readonly services: Services,
    private readonly onLost: () => Promise<void>,
  ) {
    this.id = services.clock.uuid();
    this.beat = heartbeat(services.settings.lease);
    this.loop = new PollingLoop(services.clock, () => this.pass());
    services.retrier.onStale = ({ worker, staleness }) => {
      if (worker !== this.id) return;
      this.forgotten ||= staleness === "forgotten";
      this.loop.wake();
    };
  }

  async begin(): Promise<void> {
    await this.register();
    this.hold(true);
    this.loop.wake();
  }

  /** Whatever runs the worker still has are marked as interrupted, at no cost to them. */
  async end(): Promise<void> {
    const { store, hintBus } = this.services;
    await this.loop.stop();
    await Promise.all(this.removals.values());
    this.hold(false);
    const left = await store.workers.remove(this.id, { reason: "shut down", charged: false });
    if (left.length > 0) hintBus.elsewhere("work");
    await store.database.workerSession.unlock(this.id);
  }

  stop(): void {
    void this.loop.stop();
  }

  /** Adds the worker to the store. The test kit does so again, after removing it as a crash would. */
  async register(): Promise<void> {
    const { store, settings, committer } = this.services;
    await store.workers.register({
      id: this.id,
      name: settings.workerId,
      appVersion: appVersionOf(this.services),
      lease: settings.lease,
      // One more, for a renewal whose answer is on its way.
      renewals: this.renewals + 1,
    });
    this.registered = true;
    committer.worker = this.id;
  }

  private async pass(): Promise<number> {
    const { store, clock, retrier, hintBus } = this.services;
    try {
      if (!this.registered) {
        await this.register();
        hintBus.here("work");
      }
      if (this.forgotten) return await this.startOver("forgotten");
      const renewal = await clock.setBy(
        () => store.workers.renew(this.id, appVersionOf(this.services), this.renewals),
        (answer) => (answer.kind === "renewed" ? answer.now : undefined),
      );
      if (renewal.kind !== "renewed") return await this.startOver(renewal.kind);
      this.renewals = renewal.renewals;
      this.judge(await store.workers.suspects(this.id, renewal.now), renewal.now);
    } catch (error) {
      this.suspicions.clear();
      retrier.warn(error);
    }
    // A script that is done should still stay to recover the runs of its own last life.
    this.hold(this.suspicions.size + this.removals.size > 0);
    return this.beat;
  }

  private async startOver(loss: keyof typeof LOSSES): Promise<number> {
    const { store, clock, settings, committer } = this.services;
    const old = this.id;
    this.id = clock.uuid();
    this.registered = this.forgotten = false;
    this.renewals = 0;
    committer.worker = null;
    settings.logger.warn(LOSSES[loss]);
    await this.onLost();
    if (loss === "forgotten") this.track(old, this.giveUp(old));
    await store.database.workerSession.unlock(old);
    return 0;
  }

  /** Interrupts all that the store has under a former id. That includes runs whose departure it has forgotten. */
  private async giveUp(id: string): Promise<void> {
    const { store, hintBus, retrier } = this.services;
    const how = { reason: "found that the database may have lost commits", charged: false };
    await retrier.persist(() => store.workers.remove(id, how)).catch(() => {});
    hintBus.everywhere("work");
  }

  private track(id: string, removal: Promise<void>): void {
    this.removals.set(
      id,
      removal.finally(() => this.removals.delete(id)),
    );
  }

  private judge(suspects: Suspect[], now: number): void {
    const { store } = this.services;
    const earlier = this.suspicions;
    this.suspicions = new Map();
    for (const suspect of suspects) {
      const { id, renewedAt, evidence, lease } = suspect;
      if (this.removals.has(id)) continue;
      const known = earlier.get(id);
      const since = known?.renewedAt === renewedAt ? known.since : now;
      const certain = evidence === "lock" && store.database.workerSession.conclusive;
      if (!certain && now - since < GRACE_BEATS * heartbeat(lease)) {
        this.suspicions.set(id, { renewedAt, since });
      } else {
        this.track(id, this.remove(suspect));
      }
    }
  }

  private async remove({ id, renewedAt, evidence }: Suspect): Promise<void> {
    const { store, hintBus, retrier } = this.services;
    const reason = evidence === "lock" ? "died" : "did not renew its lease";
    try {
      const runs = await store.workers.remove(id, { reason, charged: true, renewedAt });
      if (runs.length > 0) hintBus.everywhere("work");
    } catch (error) {
      retrier.warn(error);
    }
  }

  private hold(wanted: boolean): void {
    if (wanted === this.holding) return;
    this.holding = wanted;
    if (wanted) this.services.keepAlive.add();
    else this.services.keepAlive.remove();
  }
}
