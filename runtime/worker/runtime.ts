import { type Clock, pause } from "../base/clock.js";
import { PerdureError } from "../base/errors.js";
import type { Settings } from "../config/settings.js";
import type { RuntimeBasics } from "../engine/async-context.js";
import type { Database } from "../store/database.js";
import { type Store, storeOn } from "../store/store.js";
import { Committer } from "../process/committer.js";
import type { AnyFunction } from "../process/workflows/definition.js";
import { HintBus } from "../process/hints.js";
import { KeepAlive } from "../process/keep-alive.js";
import { MessageSender } from "../process/message-sender.js";
import type { Registry } from "../process/workflows/registry.js";
import { Retrier } from "../process/store-retrier.js";
import type { Services } from "../process/services.js";
import { RunStarter } from "./run-starter.js";
import { StoreClock } from "../process/store-clock.js";
import { WaitPoller } from "../process/wait-poller.js";
import { within, Worker } from "./worker.js";

const FLUSH_TIMEOUT = 1000;

/** One process's use of one store. A test or a simulation may have several side by side. */
export class Runtime implements Services {
  readonly store: Store;
  readonly clock: StoreClock;
  readonly keepAlive = new KeepAlive();
  readonly retrier: Retrier;
  readonly hintBus: HintBus;
  readonly waitPoller: WaitPoller;
  readonly committer: Committer;
  readonly worker: Worker | undefined;
  readonly starter: RunStarter;
  readonly messageSender: MessageSender;
  readonly mocks = new Map<string, AnyFunction>();

  private constructor(
    readonly settings: Settings,
    database: Database,
    readonly registry: Registry,
    clock: Clock,
  ) {
    this.store = storeOn(database);
    this.clock = new StoreClock(clock);
    this.retrier = new Retrier(this.clock, settings.logger);
    this.hintBus = new HintBus(database.hints, this.clock);
    this.waitPoller = new WaitPoller(this.store, this.clock, this.retrier, this.hintBus);
    this.committer = new Committer(this);
    this.worker = settings.worker ? new Worker(this) : undefined;
    this.starter = new RunStarter(this, this.worker);
    this.messageSender = new MessageSender(this);
  }

  /** Takes the database over, and closes it if it can't be used. */
  static async on(database: Database, settings: Settings, registry: Registry, clock: Clock): Promise<Runtime> {
    const runtime = new Runtime(settings, database, registry, clock);
    try {
      await runtime.keepAlive.during(runtime.begin());
      return runtime;
    } catch (error) {
      await runtime.halt();
      if (error instanceof PerdureError) throw error;
      const message = `The store at ${database.label} can't be used: ${(error as Error).message}. Check that this process may read and write it.`;
      throw new PerdureError("STORE_UNAVAILABLE", message, { cause: error });
    }
  }

  /** Hands the runs over, and closes the store. */
  async end(timeout: number): Promise<void> {
    this.keepAlive.add();
    await this.worker?.end(timeout);
    await within(this.clock, FLUSH_TIMEOUT, this.flush());
    await this.halt();
  }

  /** Stops at once, as a crash would. */
  async halt(): Promise<void> {
    this.worker?.halt();
    this.retrier.close();
    this.waitPoller.close();
    await within(this.clock, FLUSH_TIMEOUT, this.store.database.close());
    this.keepAlive.close();
  }

  private async begin(): Promise<void> {
    await this.clock.setBy(() => this.store.workers.time(), Number);
    await this.worker?.begin();
  }

  private async flush(): Promise<void> {
    while (!this.committer.idle && !this.retrier.closed) await pause(this.clock, 1);
    await this.hintBus.flush();
  }
}

/** The whole runtime of a run or a step, for a call that is about to use the store. */
export function withStore(basics: RuntimeBasics): Runtime {
  // Not `instanceof`: the run may be on the runtime of another copy of this package.
  if ("store" in basics) return basics as Runtime;
  throw new PerdureError("WRONG_CONTEXT", "This replay only reads a journal, so its code can't use the store.");
}
