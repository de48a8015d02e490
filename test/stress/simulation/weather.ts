import type { Machine } from "./machine.js";
import type { World } from "./world.js";

/** What becomes of a call to the store. A `late` one is reported as failed, and takes effect some time after that. */
export type Fate = "fine" | "refused" | "rolled back" | "unacknowledged" | "late";

export const STRIKES = ["crash", "restart", "freeze", "cut-off", "outage", "clock jump"] as const;
export type Strike = (typeof STRIKES)[number];

/** Injects the faults of a scenario, until the storm is over. */
export class Weather {
  stormy = false;

  constructor(private readonly world: World) {}

  begin() {
    const { timeline, random, scenario, fleet } = this.world;
    const { strikes, storm, deploys } = scenario;
    this.stormy = true;
    for (const strike of strikes) {
      timeline.after(storm * random.next() ** 2, () => this.strike(strike, random.pick(fleet.workers)));
    }
    for (let place = 0; deploys && place < scenario.workers; place++) {
      timeline.after(random.between(0, storm / 3), () => this.deploy(place, "new"));
    }
    timeline.after(storm, () => {
      this.stormy = false;
      // A journal that only the old code fits needs a worker with the old code.
      if (deploys) this.deploy(0, "old");
    });
  }

  latency(machine: Machine) {
    const { random, scenario, record } = this.world;
    if (!this.stormy || !random.chance(scenario.slowRate)) return random.between(0, scenario.latency);
    machine.troubled = true;
    record.count("injected: slow request or reply");
    return random.between(10, random.pick([50, 300, scenario.lease * 2]));
  }

  fateOfCall(machine: Machine, single: boolean): Fate {
    const { random, scenario, record } = this.world;
    if (machine.cutOff) return "refused";
    if (!this.stormy || !random.chance(scenario.failureRate)) return "fine";
    machine.troubled = true;
    const fate = random.pick<Fate>(["refused", "unacknowledged", "unacknowledged", single ? "late" : "rolled back"]);
    if (fate === "refused" || fate === "rolled back") record.inject(machine.name, `call ${fate}`);
    return fate;
  }

  /** The moment between a commit and its reply is the worst one for a fault, and too short to be hit by chance. */
  afterCommit(machine: Machine, fate: Fate) {
    const { random, scenario, record } = this.world;
    if (fate !== "fine") record.inject(machine.name, `commit ${fate}`);
    if (this.stormy && random.chance(scenario.ambushRate)) this.strike(random.pick(scenario.strikes), machine);
  }

  losesHint(machine: Machine) {
    const lost = machine.cutOff || (this.stormy && this.world.random.chance(this.world.scenario.hintLossRate));
    if (lost) this.world.record.count("injected: lost notification");
    return lost;
  }

  skewAtBoot(machine: Machine) {
    const { random, scenario, record } = this.world;
    if (!scenario.skewed) return 0;
    const skew = random.between(-1, 1) * random.pick([15, 400, 3_600_000]);
    if (skew !== 0) record.inject(machine.name, "clock skew", `${skew} ms`);
    return skew;
  }

  private deploy(place: number, version: "old" | "new") {
    this.world.record.inject(`place ${place}`, version === "new" ? "deploy" : "rollback");
    this.world.fleet.deploy(place, version);
  }

  private strike(strike: Strike, machine: Machine) {
    const { random, scenario, timeline, record, fleet } = this.world;
    if (!machine.runtime || machine.gone || machine.frozen || machine === fleet.client) return;
    if (strike === "restart" && machine.leaving) return;
    const length = random.between(20, scenario.lease * random.pick([1, 3, 4]));
    record.inject(machine.name, strike, strike === "crash" || strike === "restart" ? "" : `${length} ms`);
    for (const victim of strike === "outage" ? fleet.living : [machine]) {
      victim.troubled ||= strike !== "clock jump";
      if (strike === "outage" || strike === "cut-off") victim.cutOffUntil = timeline.now + length;
    }
    if (strike === "crash") machine.vanish();
    if (strike === "restart") void machine.shutDown(random.pick([0, 20, 500]));
    if (strike === "freeze") machine.frozenUntil = timeline.now + length;
    // A pause of the whole machine may cost it its connections too.
    if (strike === "freeze" && random.chance(0.3)) machine.cutOffUntil = machine.frozenUntil;
    if (strike === "clock jump") machine.skew += random.pick([-length, length]);
  }
}
