// npm run soak -- --help
import { Command, Option } from "commander";
import { startPostgres } from "../../support/postgres.js";
import { flatness, type Sample } from "./flatness.js";
import { observe, positive } from "./subjects.js";

const ROUNDS = 40;
const STORES = ["sqlite", "postgres"];

const { store, minutes, runs, polls } = new Command("npm run soak --")
  .description("Keeps a worker busy on each store, side by side, and fails if its heap, connections or files grow.")
  .addOption(new Option("--store <stores...>", "the stores").choices(STORES).default(STORES))
  .option("--minutes <count>", "how long the work is spread over; it fails at three times this", positive, 10)
  .option("--runs <count>", "runs to finish on each store", positive, 100_000)
  .option("--polls <count>", "idle polls to make on each store", positive, 100_000)
  .parse()
  .opts<{ store: string[]; minutes: number; runs: number; polls: number }>();

async function staysFlat(kind: string) {
  const server = kind === "postgres" ? await startPostgres() : undefined;
  const began = Date.now();
  let round = 0;
  const progress = ({ runs, heap }: Sample) =>
    ++round % 5 === 0 && console.log(`  … ${kind}: ${runs} runs, heap ${(heap / 2 ** 20).toFixed(2)} MB`);
  const args = [ROUNDS, Math.ceil(runs / ROUNDS), Math.ceil(polls / ROUNDS), (minutes * 60_000) / ROUNDS];
  const { lines, failure } = await observe(
    { file: "soak-subject.ts", args, flags: ["--expose-gc"], postgres: server?.url, timeout: 3 * minutes * 60_000 },
    progress,
  );
  await server?.destroy();
  if (failure) {
    console.log(`${kind}: FAILED, ${failure}`);
    return false;
  }
  const last = lines.at(-1)!;
  console.log(
    `${kind}: ${last.runs} runs and ${last.polls} idle polls in ${Math.round((Date.now() - began) / 1000)} s`,
  );
  const findings = Object.values(flatness(lines));
  for (const { flat, text } of findings) console.log(`  ${flat ? "flat " : "GROWS"}  ${text}`);
  return findings.every(({ flat }) => flat);
}

const passed = (await Promise.all(store.map(staysFlat))).every(Boolean);
console.log(passed ? "Passed." : "FAILED.");
process.exitCode = passed ? 0 : 1;
