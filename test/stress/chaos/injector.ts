import type { Cluster, StoreKind } from "./cluster.js";
import { faults } from "./faults.js";
import { dice } from "./orders.js";

/** Draws faults from a seed and lets them overlap. The seed fixes their order, but not what each one falls on. */
export class Injector {
  /** How many of each kind have taken effect. */
  readonly landed: Record<string, number> = {};
  /** Those that have taken effect or still may. */
  count = 0;
  private readonly underWay = new Set<Promise<void>>();
  private readonly held = new Set<unknown>();
  private readonly deck: string[];
  private readonly roll: (bound: number) => number;

  constructor(
    private readonly cluster: Cluster,
    { store, seed, without }: { store: StoreKind; seed: number; without: string[] },
  ) {
    this.roll = dice(seed, "faults");
    this.deck = Object.entries(faults)
      .filter(([name, fault]) => fault.stores.includes(store) && !without.includes(name))
      .flatMap(([name, fault]) => Array(fault.weight).fill(name));
    if (this.deck.length === 0) throw new Error(`--without leaves no fault for ${store}.`);
  }

  /** Resolves once the next fault has begun. */
  async next() {
    const { cluster, roll } = this;
    const name = this.deck[roll(this.deck.length)];
    const own = dice(roll(2 ** 32));
    const between = (least: number, most: number) => least + own(most - least + 1);
    const first = own(cluster.workers.length);
    const workers = [...cluster.workers.slice(first), ...cluster.workers.slice(0, first)];
    const atClient = own(8) === 0;
    const scenes = workers.map((worker) => {
      const proxy = (atClient ? cluster.clientProxy : worker.proxy)!;
      const { holds } = faults[name];
      return { cluster, worker, proxy, between, needs: holds && { worker, proxy, store: cluster }[holds] };
    });
    let scene;
    while (!(scene = scenes.find(({ needs }) => !this.held.has(needs)))) await Promise.race(this.underWay);

    if (scene.needs) this.held.add(scene.needs);
    this.count++;
    const injection = faults[name].inject(scene).then((landed) => {
      if (landed) this.landed[name] = (this.landed[name] ?? 0) + 1;
      else this.count--;
      this.held.delete(scene.needs);
      this.underWay.delete(injection);
    });
    this.underWay.add(injection);
  }

  async mended() {
    await Promise.all(this.underWay);
  }
}
