import { Audit } from "./audits/runs.js";
import { Clients } from "./clients.js";
import { Contests } from "./contests.js";
import { Conversations } from "./conversations.js";
import { Failovers } from "./failovers.js";
import { Fleet } from "./fleet.js";
import { Limits } from "./limits.js";
import { Random } from "./random.js";
import { Record, subjectOf } from "./record.js";
import { makeScenario, type Scenario } from "./scenario.js";
import { StepAudit } from "./audits/steps.js";
import type { TappedStore } from "./tapped-store.js";
import { BEGINNING, Timeline } from "./timeline.js";
import { Weather } from "./weather.js";

/** No program takes a third of this, in virtual milliseconds, and no storm a tenth. */
const PATIENCE = 120_000;
/** More than this many events is a loop that takes no time. */
const MOST_EVENTS = 200_000;
/** How long to watch for stray writes after the last run has ended. */
const AFTERMATH = 100;

/** One simulation. All that happens in it follows from the seed. */
export class World {
  readonly random: Random;
  readonly scenario: Scenario;
  readonly timeline: Timeline;
  readonly record: Record;
  readonly fleet: Fleet;
  readonly weather = new Weather(this);
  readonly audit = new Audit(this);
  readonly steps = new StepAudit(this);
  private readonly clients = new Clients(this);
  readonly failovers = new Failovers(this);
  readonly limits = new Limits(this);
  /** What a seed runs in place of the generated programs, and judges by itself. */
  readonly special: Failovers | Contests | Limits | Conversations | undefined;
  private begun = false;
  private quietSince = Infinity;

  constructor(
    seed: number,
    readonly store: TappedStore,
  ) {
    this.random = new Random(seed);
    this.scenario = makeScenario(this.random, subjectOf(seed));
    const { subject } = this.scenario;
    if (subject === "contests") this.special = new Contests(this);
    else if (subject === "conversations") this.special = new Conversations(this, this.clients);
    else if (subject !== "programs") this.special = subject === "limits" ? this.limits : this.failovers;
    this.timeline = new Timeline(this.random);
    this.record = new Record(this.timeline);
    this.fleet = new Fleet(this);
  }

  async run() {
    const stray = (error: unknown) => this.record.violate("stray-error", `uncaught: ${(error as Error)?.stack}`);
    process.on("unhandledRejection", stray).on("uncaughtException", stray);
    this.store.reset(() => this.timeline.now);
    this.timeline.after(0, () => void this.begin());
    await this.timeline.runUntil(() => this.isOver(), stray);
    process.off("unhandledRejection", stray).off("uncaughtException", stray);
    this.fleet.end();
    if (!this.record.violation) this.special?.check();
  }

  private async begin() {
    await this.fleet.begin();
    await (this.special ? this.special.begin() : this.clients.defineQueue());
    this.weather.begin();
    if (!this.special) this.clients.begin();
    this.begun = true;
  }

  private isOver() {
    const { timeline, record, audit, clients, fleet } = this;
    if (record.violation || record.cutShort) return true;
    if (timeline.now - BEGINNING > PATIENCE || timeline.count > MOST_EVENTS) {
      const runs = audit.stored
        .filter((run) => !run.ended || audit.unfinished === 0)
        .map((run) => `${run.name} is ${run.status}`);
      const calls = [...clients.pending].map(({ what }) => `the call to ${what} has not returned`);
      record.violate("liveness", [`after ${timeline.now - BEGINNING} ms`, ...runs, ...calls].join("; "));
      return true;
    }
    const idle =
      this.begun && (this.special ? this.special.over : audit.unfinished === 0 && clients.pending.size === 0);
    const quiet = idle && fleet.steady && !audit.deletions.outstanding;
    this.quietSince = quiet ? Math.min(this.quietSince, timeline.now) : Infinity;
    return timeline.now - this.quietSince >= AFTERMATH;
  }
}
