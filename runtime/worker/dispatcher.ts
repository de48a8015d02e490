import { quote } from "../base/argument-checks.js";
import {
  type Claim,
  type Claimant,
  type ClaimRequest,
  type Recovering,
  FailedClaim,
  type Survey,
} from "../store/dispatch/claims.js";
import { DEFAULT_MAX_RECOVERIES } from "../store/dispatch/workflow-settings.js";
import { workflowSettings } from "./begin-execution.js";
import { DeadlockChecks } from "./deadlock-checks.js";
import type { WorkerSlots } from "./slots/worker-slots.js";
import type { Lease } from "./lease.js";
import { PollingLoop } from "../process/polling-loop.js";
import { FailedClaims } from "./failed-claims.js";
import type { Loaded } from "../process/workflows/registry.js";
import type { ActiveRuns } from "./active-runs.js";
import { isOutage } from "../process/store-retrier.js";
import { appVersionOf, type Services } from "../process/services.js";
import { pollInterval } from "../process/wait-poller.js";

const RUNS_PER_CLAIM = 500;
/** How many runs a worker takes from one queue, or from among those on none, unless `workerConcurrency` says. */
const MOST_HELD = 2000;
/** For when something is due and could not be had: it is locked, or the worker is full. */
const RETRY_DELAY = 50;
const TIDY_INTERVAL = 60_000;
const NEGLECT_INTERVAL = 3000;
const NEGLECTED_AFTER = 500;

/** Claims the runs that are ready for this worker: when hinted, when a timer is due, and otherwise once in a while. */
export class Dispatcher {
  /** Called when a survey finds that another process is asking about a run. */
  onQuestions: () => void = () => {};
  private readonly loop: PollingLoop;
  private announced: Loaded | undefined;
  /** When the loop will next look by itself. */
  private nextAt = Infinity;
  /** The workflow that filled the last claim of runs on no queue. Those after it go next, so that none is starved. */
  private after: string | undefined;
  private neglectCheckedAt: number;
  private readonly warned = new Set<string>();
  private readonly failedClaims: FailedClaims;
  private readonly deadlocks: DeadlockChecks;
  /** When each queue's old starts were last deleted. */
  private readonly tidiedAt = new Map<string, number>();

  constructor(
    private readonly services: Services,
    private readonly activeRuns: ActiveRuns,
    private readonly lease: Lease,
    private readonly slots: WorkerSlots,
  ) {
    const { clock, hintBus } = services;
    this.neglectCheckedAt = clock.now() - NEGLECT_INTERVAL + NEGLECTED_AFTER;
    this.failedClaims = new FailedClaims(clock, services.retrier);
    this.deadlocks = new DeadlockChecks(services);
    this.loop = new PollingLoop(clock, () => this.pass().catch(() => Infinity));
    hintBus.on("work", this.loop.wake);
    activeRuns.onSleep = (dueAt) => void (dueAt < this.nextAt && this.loop.wake());
  }

  begin(): void {
    this.services.registry.listeners.add(this.loop.wake);
    this.loop.wake();
  }

  stop(): Promise<void> {
    this.services.registry.listeners.delete(this.loop.wake);
    return this.loop.stop();
  }

  private async pass(): Promise<number> {
    const { store, clock, retrier, hintBus } = this.services;
    this.nextAt = Infinity;
    await this.announce();
    const recovering = this.activeRuns.onTrial ? "none" : "ordinary";
    const survey = await retrier.persist(() => store.claims.survey(this.claimant(), recovering));
    for (const { queue, dueAt } of survey.steps) this.slots.lookBy(queue, dueAt);
    if (survey.questionsAt !== null && survey.questionsAt <= clock.now()) this.onQuestions();
    let nextAt = clock.now() + pollInterval(store);
    if (survey.dueAt !== null && survey.dueAt <= clock.now()) {
      if (await this.aside("to wake the runs that are due", () => store.claims.promote(clock.now())))
        hintBus.everywhere("work");
      nextAt = clock.now() + RETRY_DELAY;
    } else if (survey.dueAt !== null) {
      nextAt = Math.min(nextAt, survey.dueAt);
    }
    if (survey.lastChance && !this.activeRuns.onTrial) await this.claimAll(survey, "last-chance");
    nextAt = Math.min(nextAt, await this.claimAll(survey, this.activeRuns.onTrial ? "none" : "ordinary"));
    await this.warnOfNeglect();
    this.nextAt = nextAt;
    return nextAt - clock.now();
  }

  /** One claim from each queue in turn, so that none starves another. Gives the time at which to try again. */
  private async claimAll(survey: Survey, recovering: Recovering): Promise<number> {
    const { activeRuns } = this;
    const trial = recovering === "last-chance";
    const most = trial ? 1 : RUNS_PER_CLAIM;
    let retryAt = Infinity;
    if (survey.unqueued || trial) {
      const room = Math.min(most, MOST_HELD - activeRuns.count(null));
      retryAt =
        room > 0
          ? await this.claim({ recovering, most: room, after: trial ? undefined : this.after })
          : this.services.clock.now() + RETRY_DELAY;
    }
    for (const line of survey.queues) {
      if (!this.serves(line.queue) || (trial && activeRuns.onTrial)) continue;
      const admission = {
        ...line,
        fresh: line.fresh && !trial,
        held: activeRuns.count(line.queue),
        mostHeld: MOST_HELD,
        tidy: this.isUntidy(line.queue),
      };
      retryAt = Math.min(retryAt, await this.claim({ recovering, most, admission }));
    }
    return retryAt;
  }

  private async claim(wanted: Omit<ClaimRequest, "token" | "repeated">): Promise<number> {
    const { store, clock, retrier } = this.services;
    const line = wanted.admission?.queue ?? null;
    const request = { ...wanted, most: this.failedClaims.most(line, wanted.most) };
    if (request.most === 0 || !this.lease.registered) return Infinity;
    const claimant = this.claimant();
    const token = clock.uuid();
    let sentAt = 0;
    let claim: Claim;
    try {
      claim = await retrier.persist((repeated) => {
        sentAt = clock.now();
        return store.claims.claim(claimant, { ...request, token, repeated });
      });
    } catch (error) {
      if (!(error instanceof FailedClaim)) throw error;
      this.failedClaims.refused(line, error);
      return clock.now() + RETRY_DELAY;
    }
    this.failedClaims.granted(line);
    const { runs, retryAt } = claim;
    // Under an id that we have lost since, these runs have been taken from us already.
    if (claimant.worker === this.lease.id) for (const run of runs) this.activeRuns.add(run, sentAt);
    if (!request.admission) this.after = runs.length === request.most ? runs.at(-1)!.workflow : undefined;
    if (runs.length > 0 || request.after !== undefined) this.loop.wake();
    if (claim.exclusive && runs.length === 0) await this.aside("a look for deadlocks", () => this.deadlocks.check());
    if (!claim.stepsFirst) return retryAt ?? Infinity;
    this.slots.lookBy(line!, 0);
    return clock.now() + RETRY_DELAY;
  }

  private isUntidy(queue: string): boolean {
    const now = this.services.clock.now();
    if (Math.abs(now - (this.tidiedAt.get(queue) ?? -Infinity)) < TIDY_INTERVAL) return false;
    this.tidiedAt.set(queue, now);
    return true;
  }

  /** For work that claims can go on without. If the store refuses it, that is logged, and a later pass tries again. */
  private async aside<T>(subject: string, work: () => Promise<T>): Promise<T | undefined> {
    const { retrier } = this.services;
    try {
      return await retrier.repeat(work, isOutage);
    } catch (error) {
      retrier.warn(error, subject);
      return undefined;
    }
  }

  private serves(queue: string): boolean {
    return this.services.settings.queues?.includes(queue) ?? true;
  }

  private claimant(): Claimant {
    const { registry, settings } = this.services;
    return {
      worker: this.lease.id,
      name: settings.workerId,
      appVersion: appVersionOf(this.services),
      workflows: new Map([...registry.loaded.workflows].map(([name, { site }]) => [name, site.fingerprint ?? ""])),
      instances: [...registry.instances.keys()],
      stallMark: this.activeRuns.host.stallMark,
      passedOver: this.failedClaims.passedOver,
    };
  }

  private async announce(): Promise<void> {
    const { store, registry, settings } = this.services;
    const { loaded } = registry;
    if (loaded === this.announced) return;
    for (const { message } of loaded.conflicts.values()) if (this.isNew(message)) settings.logger.error(message);
    const records = [...loaded.workflows].map(([name, definition]) => {
      const {
        queue = null,
        timeout = null,
        maxRecoveries = DEFAULT_MAX_RECOVERIES,
      } = workflowSettings(this.services, definition);
      return { name, queue, timeout, maxRecoveries };
    });
    await this.aside("the list of this worker's workflows", async () => {
      await store.workflows.announce(records);
      this.announced = loaded;
    });
  }

  private async warnOfNeglect(): Promise<void> {
    const { store, clock, registry, settings } = this.services;
    if (clock.now() - this.neglectCheckedAt < NEGLECT_INTERVAL) return;
    this.neglectCheckedAt = clock.now();
    const waiting = await this.aside("a look at the runs that wait", () =>
      store.claims.neglected(clock.now() - NEGLECTED_AFTER),
    );
    for (const { workflow, instance, queue } of waiting ?? []) {
      if (queue !== null && !this.serves(queue)) continue;
      let problem: string | undefined;
      if (!registry.loaded.workflows.has(workflow)) {
        problem = `this process has not loaded that workflow. Import its module in a worker`;
      } else if (instance !== null && !registry.instances.has(instance)) {
        problem = `no object is registered here as ${quote(instance)}. Call registerInstance() in a worker`;
      }
      const message = `Runs of ${quote(workflow)} are waiting, but ${problem}, and they go on.`;
      if (problem && this.isNew(message)) settings.logger.warn(message);
    }
  }

  private isNew(message: string): boolean {
    return this.warned.size < this.warned.add(message).size;
  }
}
