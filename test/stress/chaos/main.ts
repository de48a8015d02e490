// npm run chaos -- --help
import { Command, InvalidArgumentError, Option } from "commander";
import { FORGETFUL, type StoreKind, STORES } from "./cluster.js";
import { faults } from "./faults.js";
import { requirePgBouncer } from "./pgbouncer.js";
import { sabotages } from "./sabotage.js";
import { type Plan, trial } from "./trial.js";

function whole(text: string) {
  if (!/^\d+$/.test(text)) throw new InvalidArgumentError("It must be a whole number.");
  return Number(text);
}

const options = new Command("npm run chaos --")
  .description("Runs a bank on real worker processes through real faults, and checks the promise.")
  .addOption(new Option("--store <stores...>", "the stores, one after another").choices(STORES).default(STORES))
  .option("--runs <count>", "runs in all, shared out among the stores", whole, 6000)
  .option("--faults <count>", "faults in all", whole, 60)
  .option("--seed <number>", "decides the orders and the order of faults", whole, Date.now() % 1e6)
  .option("--minutes <count>", "gives up and fails after this long", whole, 30)
  .addOption(new Option("--without <faults...>", "faults to leave out").choices(Object.keys(faults)).default([]))
  .option("--prove", "instead breaks the engine in several ways, and fails unless the checker notices each")
  .parse()
  .opts<{
    store: StoreKind[];
    runs: number;
    faults: number;
    seed: number;
    minutes: number;
    without: string[];
    prove?: true;
  }>();

const { seed, without } = options;
const deadline = Date.now() + options.minutes * 60_000;
const sum = (numbers: number[]) => numbers.reduce((total, number) => total + number, 0);

async function passes(plan: Plan) {
  const began = Date.now();
  console.log(`${plan.store}: ${plan.runs} runs, ${plan.faults} faults, seed ${seed}`);
  const { violations, figures, landed, workersLog } = await trial(plan);
  const count = sum(Object.values(landed));
  const kinds = Object.entries(landed).map(([name, times]) => `${name} ${times}`);
  console.log(`  ${figures.runs} runs completed in ${Math.round((Date.now() - began) / 1000)} s`);
  console.log(`  ${count} faults: ${kinds.sort().join(", ")}`);
  console.log(`  ${figures.takeovers} times a living worker was taken for dead; ${figures.postings} postings`);
  if (figures.startsOver + figures.forgotten > 0) {
    console.log(`  ${figures.startsOver} times a worker found that commits may be lost`);
    console.log(`  ${figures.forgotten} executions of steps followed an outcome that the store then lost`);
  }
  console.log(`  ${figures.executions} executions of steps, ${figures.repeats} of them repeats`);
  console.log(`  ${figures.stragglers} begun by a superseded worker after its successor had recorded the step`);
  violations["the faults asked for took effect"] = count < plan.faults ? [`only ${count} did`] : [];
  for (const [rule, problems] of Object.entries(violations)) {
    console.log(problems.length === 0 ? `  ok      ${rule}` : `  BROKEN  ${rule} (${problems.length})`);
    for (const problem of problems.slice(0, 5)) console.log(`            ${problem.slice(0, 400)}`);
  }
  const sound = Object.values(violations).every((problems) => problems.length === 0);
  // Each line once, or the many warnings would push a crash out of sight.
  if (!sound) console.log(`  The workers' log:\n${[...new Set(workersLog.split("\n"))].join("\n").slice(-8000)}`);
  return sound;
}

async function isCaught(store: StoreKind, sabotage: string) {
  const { caughtBy } = sabotages[sabotage];
  const { violations } = await trial({ store, runs: 150, faults: 0, seed, deadline, without: ["full-disk"], sabotage });
  const [example] = violations[caughtBy];
  console.log(
    example ? `caught  ${sabotage} on ${store} by "${caughtBy}": ${example}` : `MISSED  ${sabotage} on ${store}`,
  );
  return example !== undefined;
}

// Exiting is what runs the cleaning up.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => process.exit(130));
if (options.prove && options.store.every((store) => FORGETFUL.includes(store)))
  throw new Error("--prove needs a store that loses no commits: sqlite, postgres or pgbouncer.");
if (options.store.includes("pgbouncer")) requirePgBouncer();

const results: boolean[] = [];
for (const store of options.store) {
  const share = (total: number) => Math.ceil(total / options.store.length);
  // The sabotages are judged by rules that hold only where no commit is lost.
  if (options.prove && FORGETFUL.includes(store)) continue;
  if (options.prove) for (const sabotage of Object.keys(sabotages)) results.push(await isCaught(store, sabotage));
  else
    results.push(
      await passes({ store, runs: share(options.runs), faults: share(options.faults), seed, deadline, without }),
    );
}
console.log(results.every(Boolean) ? "Passed." : "FAILED.");
process.exit(results.every(Boolean) ? 0 : 1);
