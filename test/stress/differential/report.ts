// What a sweep prints.
import { format } from "prettier";
import type { Failure } from "./trial.js";
import type { Reply } from "./worker.js";

class Tally extends Map<string, number> {
  add(name: string, count = 1) {
    this.set(name, (this.get(name) ?? 0) + count);
  }
}

function printTable(title: string, tally: Tally, remark = (_name: string) => "") {
  if (tally.size > 0) console.log(`\n${title}`);
  for (const name of [...tally.keys()].sort()) {
    console.log(`${tally.get(name)!.toLocaleString("en").padStart(10)}  ${name}${remark(name)}`);
  }
}

export class Report {
  programs = 0;
  failed = 0;
  /** For each kind of failure, the seeds that have it. */
  readonly failures = new Map<string, { seed: number; failure: Failure }[]>();
  private processorTime = 0;
  private readonly outcomes = new Tally();
  private readonly counts = new Tally();
  private readonly features = new Tally();
  private readonly failingFeatures = new Tally();

  add({ seed, features, hazard, caught, failures, counts, processorTime }: Reply) {
    const fails = failures.length > 0;
    this.programs++;
    this.failed += Number(fails);
    this.processorTime += processorTime;
    this.outcomes.add(`${hazard ? "with a" : "with no"} hazard: ${fails ? "FAIL" : caught ? "caught" : "agree"}`);
    for (const [name, count] of Object.entries(counts)) this.counts.add(name, count);
    for (const feature of features) {
      const name = feature === hazard ? `hazard: ${feature}` : feature;
      this.features.add(name);
      if (fails) this.failingFeatures.add(name);
    }
    for (const failure of failures) {
      if (!this.failures.has(failure.kind)) this.failures.set(failure.kind, []);
      this.failures.get(failure.kind)!.push({ seed, failure });
    }
  }

  print() {
    const failing = (name: string) =>
      this.failingFeatures.has(name) ? ` (${this.failingFeatures.get(name)} fail)` : "";
    const seeds = (kind: string) => this.failures.get(kind)!.map(({ seed }) => seed);
    const kinds = new Tally([...this.failures].map(([kind, { length }]) => [kind, length]));
    printTable("Programs by feature", this.features, failing);
    printTable("Executions", this.counts);
    printTable("Programs by outcome", this.outcomes);
    printTable("Failing programs by kind", kinds, (kind) => ` (seeds ${seeds(kind).slice(0, 8).join(", ")})`);
    const each = Math.round(this.processorTime / this.programs);
    console.log(`\n${this.failed} of ${this.programs} programs fail. Each took ${each} ms of its worker's CPU.`);
  }
}

export async function printProgram({ seed, files, failures, hazard }: Reply) {
  console.log(`\n=== Seed ${seed}${hazard ? `, with the hazard "${hazard}"` : ""}`);
  for (const { kind, mode, detail } of failures) console.log(`FAILS, ${mode}: ${kind}: ${detail}`);
  for (const [name, text] of files) {
    console.log(`--- ${name}\n${(await format(text, { parser: "typescript", printWidth: 120 })).trimEnd()}`);
  }
}
