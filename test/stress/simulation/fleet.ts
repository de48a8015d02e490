import { isOutage } from "../../../runtime/process/store-retrier.js";
import { Machine, type Version } from "./machine.js";
import type { World } from "./world.js";

/** The processes: a client, and workers that a supervisor starts again whenever they end. */
export class Fleet {
  readonly client: Machine;
  /** The process in each worker's place. */
  readonly workers: Machine[] = [];
  private readonly versions: Version[] = [];
  private readonly all: Machine[] = [];

  constructor(private readonly world: World) {
    this.client = new Machine(world, "client", "old");
    this.all.push(this.client);
  }

  get living() {
    return this.all.filter((machine) => !machine.gone);
  }

  /** The workers that are up, and neither frozen nor shutting down. */
  get serving() {
    return this.workers.filter((machine) => machine.runtime && !machine.gone && !machine.leaving && !machine.frozen);
  }

  /** Whether no process is starting, stopping or frozen. */
  get steady() {
    return this.living.every((machine) => machine.runtime && !machine.leaving && !machine.frozen);
  }

  holderOf(worker: string) {
    return this.all.find((machine) => machine.link.workers.has(worker));
  }

  async begin() {
    await this.client.boot(false);
    for (let place = 0; place < this.world.scenario.workers; place++) this.spawn(place);
  }

  /** Replaces the worker in this place by one with this code, as soon as it can be asked to stop. */
  deploy(place: number, version: Version) {
    this.versions[place] = version;
    const replace = () => {
      const machine = this.workers[place]!;
      if (machine.version === this.versions[place]) return;
      if (this.serving.includes(machine)) void machine.shutDown(this.world.random.pick([0, 20, 500]));
      this.world.timeline.after(100, replace);
    };
    replace();
  }

  end() {
    for (const machine of this.all) machine.runtime?.keepAlive.close();
  }

  private spawn(place: number) {
    const { random, timeline, weather, record } = this.world;
    const machine = new Machine(this.world, `w${this.all.length}`, (this.versions[place] ??= "old"));
    this.all.push((this.workers[place] = machine));
    machine.skew = weather.skewAtBoot(machine);
    machine.whenGone.add(() => {
      record.log(machine.name, "is gone");
      timeline.after(random.pick([1, 20, 300]), () => this.spawn(place));
    });
    machine.boot(true).catch((error) => {
      if (!isOutage(error)) record.violate("stray-error", `${machine.name} could not start: ${error}`);
      machine.vanish();
    });
  }
}
