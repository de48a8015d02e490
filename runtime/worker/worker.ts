import type { Clock } from "../base/clock.js";
import { guardProcessEvents } from "../engine/detection/uncaught-errors.js";
import { Dispatcher } from "./dispatcher.js";
import { Lease } from "./lease.js";
import { ActiveRuns } from "./active-runs.js";
import { OwnershipPoller } from "./ownership-poller.js";
import { QuestionAnswerer } from "./questions/question-answerer.js";
import { Retention } from "./retention.js";
import { RunReports } from "./run-reports.js";
import { Scheduler } from "./schedules/scheduler.js";
import { WorkerSlots } from "./slots/worker-slots.js";
import type { Services } from "../process/services.js";

/** How long a shutdown waits for the store to take the runs back. After that they pass on as after a crash. */
const HANDOVER_TIMEOUT = 3000;

/** The part of a process that executes runs. */
export class Worker {
  readonly activeRuns: ActiveRuns;
  readonly lease: Lease;
  readonly ownership: OwnershipPoller;
  readonly reports: RunReports;
  readonly slots: WorkerSlots;
  shuttingDown = false;
  private readonly dispatcher: Dispatcher;
  private readonly answerer: QuestionAnswerer;
  private readonly scheduler: Scheduler;
  private readonly retention: Retention | undefined;

  constructor(private readonly services: Services) {
    this.lease = new Lease(services, () => {
      this.activeRuns.loseAll();
      return this.activeRuns.host.begunAttempts.restore();
    });
    this.reports = new RunReports(services);
    this.slots = new WorkerSlots(services, this.lease, this.reports);
    this.activeRuns = new ActiveRuns(services, this.lease, this.reports, this.slots);
    this.ownership = new OwnershipPoller(services, this.activeRuns);
    this.dispatcher = new Dispatcher(services, this.activeRuns, this.lease, this.slots);
    this.answerer = new QuestionAnswerer(services);
    this.dispatcher.onQuestions = this.answerer.loop.wake;
    this.scheduler = new Scheduler(services);
    const { retention } = services.settings;
    this.retention = retention === undefined ? undefined : new Retention(services, retention);
    services.waitPoller.local = {
      has: (runId) => this.activeRuns.has(runId),
      hasYetToWrite: (runId, stream, from) => this.activeRuns.get(runId)?.outbox.hasYetToWrite(stream, from) ?? false,
      refresh: () => this.ownership.poll(),
    };
  }

  async begin(): Promise<void> {
    guardProcessEvents();
    await this.lease.begin();
    this.slots.begin();
    this.dispatcher.begin();
    this.scheduler.begin();
    this.retention?.begin();
  }

  /** Gives steps in flight until `timeout` to finish, and hands every run back. */
  async end(timeout: number): Promise<void> {
    const { clock } = this.services;
    this.shuttingDown = true;
    const loops = this.stopLoops();
    await within(clock, timeout, this.activeRuns.drain());
    this.activeRuns.handBackAll();
    const handOver = async (): Promise<void> => {
      await loops;
      await this.activeRuns.drain();
      await this.slots.end();
      await this.lease.end();
    };
    await within(clock, HANDOVER_TIMEOUT, handOver());
  }

  /** Stops at once, and writes nothing more. */
  halt(): void {
    this.shuttingDown = true;
    void this.stopLoops();
    this.lease.stop();
    this.activeRuns.stop();
    this.slots.stop();
    this.ownership.stop();
    this.reports.close();
  }

  private stopLoops(): Promise<unknown> {
    return Promise.all([
      this.dispatcher.stop(),
      this.answerer.loop.stop(),
      this.scheduler.stop(),
      this.retention?.stop(),
    ]);
  }
}

/** Waits for the work, but no longer than this, and whether it fails or not. */
export function within(clock: Clock, timeout: number, work: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const cancel = clock.after(timeout, resolve);
    const done = (): void => {
      cancel();
      resolve();
    };
    work.then(done, done);
  });
}
