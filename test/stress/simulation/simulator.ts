// The entry of the bundle: a process that simulates the seeds it is asked to, and reports on each.
import type { Violation } from "./record.js";
import { TappedStore } from "./tapped-store.js";
import { BEGINNING } from "./timeline.js";
import { World } from "./world.js";

export interface Order {
  seeds: number[];
  trace?: boolean;
}

export interface Outcome {
  seed: number;
  /** A hash of the trace. */
  digest: string;
  violation: Violation | undefined;
  counts: [kind: string, count: number][];
  /** In milliseconds. */
  virtualTime: number;
  processorTime: number;
  trace: string[] | undefined;
}

const store = await TappedStore.open();

async function simulate(seed: number, traced = false): Promise<Outcome> {
  const before = process.cpuUsage();
  const world = new World(seed, store);
  await world.run();
  const { digest, violation, counts, trace } = world.record;
  const { programs, ...setUp } = world.scenario;
  const { user, system } = process.cpuUsage(before);
  const heading = () => [setUp, ...programs.roots, ...programs.list.entries()].map((part) => JSON.stringify(part));
  return {
    seed,
    digest,
    violation,
    counts: [...counts],
    virtualTime: world.timeline.now - BEGINNING,
    processorTime: (user + system) / 1000,
    trace: traced ? [...heading(), ...trace] : undefined,
  };
}

process.on("message", async ({ seeds, trace }: Order) => {
  // Stacks are slow to take, and only a trace shows them.
  Error.stackTraceLimit = trace ? 10 : 0;
  const outcomes = [];
  for (const seed of seeds) outcomes.push(await simulate(seed, trace));
  process.send!(outcomes);
});
process.on("disconnect", () => process.exit());
process.send!([]);
