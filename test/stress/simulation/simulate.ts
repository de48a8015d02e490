import { Command, InvalidArgumentError, Option } from "commander";
import { Bundle, range } from "./bundle.js";
import { mutations } from "./mutations.js";
import { CHECKS, subjectOf, SUBJECTS } from "./record.js";
import type { Outcome } from "./simulator.js";

const SEEDS_PER_ORDER = 25;
const PROGRESS_INTERVAL = 10_000;
const FAILURES_SHOWN = 20;

function whole(least: number) {
  return (text: string) => {
    if (/^\d{1,9}$/.test(text) && Number(text) >= least) return Number(text);
    throw new InvalidArgumentError(`Give a whole number of ${least} or more, with at most nine digits.`);
  };
}

function mutationNamed(name: string) {
  const mutation = mutations.find((one) => one.name === name);
  if (mutation) return mutation;
  throw new InvalidArgumentError(`Give one of: ${mutations.map((one) => one.name).join(", ")}.`);
}

const options = new Command("npm run simulate --")
  .description("Runs generated workflows on simulated workers under injected faults, and checks perdure's promise.")
  .option("--seeds <count>", "how many seeds to run", whole(1), 1000)
  .option("--from <seed>", "the first of them", whole(0), 1)
  .option("--processes <count>", "how many processes share them", whole(1), 1)
  .option("--seed <seed>", "run only this one, and print its programs and its trace", whole(0))
  .addOption(new Option("--subject <subject>", "only those of the seeds that are about this").choices(SUBJECTS))
  .option("--mutation <name>", "break the runtime in this way first", mutationNamed)
  .parse()
  .opts();

function describe({ seed, violation }: Outcome) {
  const { check, detail } = violation!;
  return `Seed ${seed} fails "${check}" (${CHECKS[check]}): ${detail}`;
}

async function traceOne(bundle: Bundle, seed: number) {
  const [outcome] = (await bundle.simulate({ seeds: [seed], trace: true })) as [Outcome];
  console.log(outcome.trace!.join("\n"));
  console.log(outcome.violation ? describe(outcome) : `Seed ${seed} passes.`, `Trace ${outcome.digest}.`);
  return !outcome.violation;
}

function isWanted(seed: number) {
  return (options.subject ?? subjectOf(seed)) === subjectOf(seed);
}

async function sweep(bundle: Bundle, from: number, seeds: number, processes: number) {
  const counts = new Map<string, number>();
  let [ordered, done, failed, virtualTime, processorTime] = [0, 0, 0, 0, 0];
  const next = () => {
    const count = Math.min(SEEDS_PER_ORDER, seeds - ordered);
    ordered += count;
    return count > 0 ? { seeds: range(from + ordered - count, count).filter(isWanted) } : undefined;
  };
  const add = (kind: string, count: number) => counts.set(kind, (counts.get(kind) ?? 0) + count);
  const note = (outcome: Outcome) => {
    done++;
    virtualTime += outcome.virtualTime;
    processorTime += outcome.processorTime;
    for (const [kind, count] of outcome.counts) add(kind, count);
    if (!outcome.violation) return;
    add(`violated: ${outcome.violation.check}`, 1);
    if (++failed <= FAILURES_SHOWN) console.log(describe(outcome));
  };
  const progress = setInterval(() => console.error(`${done} of ${seeds} seeds, ${failed} failed`), PROGRESS_INTERVAL);
  await Promise.all(range(0, processes).map(() => bundle.run(next, note))).finally(() => clearInterval(progress));

  printCounts(counts);
  console.log(
    `\nSeeds ${from} to ${from + seeds - 1}: ${done - failed} passed, ${failed} failed. ` +
      `${(virtualTime / 3_600_000).toFixed(1)} hours of virtual time, ${(processorTime / done).toFixed(1)} ms of CPU a seed.`,
  );
  if (failed > 0) console.log("To see what happened in one: npm run simulate -- --seed <seed>");
  return failed === 0;
}

function printCounts(counts: Map<string, number>) {
  let heading;
  for (const kind of [...counts.keys()].sort()) {
    const [group, name] = kind.split(": ");
    if (group !== heading) console.log(`\n${(heading = group)}`);
    console.log(`${counts.get(kind)!.toLocaleString("en-US").padStart(12)}  ${name}`);
  }
}

const bundle = await Bundle.build(options.mutation);
try {
  const { seed, from, seeds, processes } = options;
  const passed = await (seed === undefined ? sweep(bundle, from, seeds, processes) : traceOne(bundle, seed));
  process.exitCode = passed ? 0 : 1;
} finally {
  bundle.remove();
}
