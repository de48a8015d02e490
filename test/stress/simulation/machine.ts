import { definitionOf } from "../../../runtime/api/configure.js";
import type { Clock } from "../../../runtime/base/clock.js";
import { contexts } from "../../../runtime/engine/async-context.js";
import { resolveSettings } from "../../../runtime/config/settings.js";
import { Registry } from "../../../runtime/process/workflows/registry.js";
import { Runtime } from "../../../runtime/worker/runtime.js";
import { clearing, credit, transfer } from "./bank.js";
import { applicant, tenant } from "./contests.js";
import { approval, courier, ledger } from "./ledger.js";
import { calling, keyed } from "./limited-work.js";
import { Link } from "./link.js";
import { fleeting, generated, scheduled } from "./workflow.js";
import type { World } from "./world.js";

const defaults = resolveSettings({ database: ":memory:" });

export type Version = "old" | "new";

/** One life of one process: the real runtime, on a clock and a link of its own. */
export class Machine implements Clock {
  gone = false;
  frozenUntil = 0;
  cutOffUntil = 0;
  skew = 0;
  /** A fault has touched it, so it may rightly be taken for dead. */
  troubled = false;
  /** Runs were taken from it while its lease held, so it had no reason to check whether they were still its own. */
  ousted = false;
  leaving = false;
  runtime: Runtime | undefined;
  readonly link: Link;
  readonly whenGone = new Set<() => void>();
  private uuids = 0;

  constructor(
    readonly world: World,
    readonly name: string,
    readonly version: Version,
  ) {
    this.link = new Link(world, this);
  }

  /** The one on which the calling workflow or step runs. */
  static current() {
    return ((contexts.getStore()!.runtime as Runtime).store.database as Link).machine;
  }

  get cutOff() {
    return this.cutOffUntil > this.world.timeline.now;
  }

  get frozen() {
    return this.frozenUntil > this.world.timeline.now;
  }

  now() {
    return this.world.timeline.now + this.skew;
  }

  after(delay: number, callback: () => void) {
    return this.world.timeline.after(delay, callback, this);
  }

  soon(callback: () => void) {
    this.after(0, callback);
  }

  uuid() {
    return `${this.name}:${this.uuids++}`;
  }

  delay(delay: number) {
    return this.world.timeline.delay(delay, this);
  }

  async boot(worker: boolean) {
    const { scenario, record, random } = this.world;
    const log = (message: string) => {
      record.log(this.name, `logs: ${message.slice(0, 200)}`);
      if (message.startsWith("The store refused")) record.violate("stray-error", message);
    };
    const logger = { debug() {}, info() {}, warn: log, error: log };
    const { lease, suspendAfter, retention, recover } = scenario;
    const registry = new Registry();
    const workflows = {
      programs: [generated, scheduled, fleeting],
      forgetting: [transfer, clearing, credit],
      contests: [tenant, applicant],
      limits: [calling, keyed],
      // A client without the code has to ask the workers its queries.
      conversations: worker || scenario.lanes > 1 ? [ledger, courier, approval] : [],
    }[scenario.subject];
    const load = () => workflows.forEach((fn) => registry.add(definitionOf(fn, "the simulation")));
    if (random.chance(0.1)) this.after(random.between(0, 200), load);
    else load();
    const settings = {
      ...defaults,
      worker,
      workerId: this.name,
      appVersion: this.version,
      lease,
      suspendAfter,
      retention,
      defaults: { ...defaults.defaults, workflow: recover === undefined ? {} : { recover } },
      logger,
    };
    this.runtime = await Runtime.on(this.link, settings, registry, this);
    record.log(this.name, `is up, with the ${this.version} code`);
  }

  /** Calls the API as this process's own code would. */
  call<T>(work: () => Promise<T>) {
    return contexts.run({ role: "outside", runtime: this.runtime }, work);
  }

  async shutDown(timeout: number) {
    this.leaving = true;
    await this.runtime!.end(timeout);
    this.vanish();
  }

  /** A crash: not one more line of its code runs. */
  vanish() {
    if (this.gone) return;
    this.gone = true;
    this.runtime?.keepAlive.close();
    for (const listener of this.whenGone) listener();
  }
}
